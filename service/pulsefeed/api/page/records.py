"""From the store's rows to the record that the views draw."""

from collections import defaultdict
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import Row

from pulsefeed.cycle.decisions import Flag, ReactorDecision
from pulsefeed.experiment.records import Series
from pulsefeed.models import model_named
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.readouts import Readout, Scope, unpack_series
from pulsefeed.views import plate, wording
from pulsefeed.views.page import View
from pulsefeed.views.record import (
    AlarmRecord,
    LogEntry,
    PulseRecord,
    ReactorRecord,
    RunRecord,
)
from pulsefeed.views.track import PastEstimate, Track

_ESTIMATES = TypeAdapter(list[PastEstimate])


def whole_run(stored: StoredExperiment) -> Scope:
    channels = model_named(stored.settings.model).channels
    return Scope(stored.settings.reactors, channels, cleared_alarms=True, log=True)


def scope_of(stored: StoredExperiment, view: View, reactor: str | None) -> Scope:
    """No more than the view shows, so that the plate reads as little at hour 72 as at hour 3."""
    experiment, channels = stored.settings, whole_run(stored).channels
    match view:
        case "plate":
            from_min = max(shown_min(stored) - plate.trace_span_min(experiment), 0)
            return Scope(experiment.reactors, ["dot"], from_min)
        case "reactor":
            return Scope([reactor] if reactor else [], channels)
        case "conditions":
            return Scope(experiment.reactors, [c for c in channels if c not in ("dot", "ph")])
        case "alarms":
            return Scope(cleared_alarms=True)
        case "log":
            return Scope(log=True)


def shown_min(stored: StoredExperiment) -> float:
    """The experiment's clock, stopped at its end."""
    return stored.timetable.minutes_at(min(stored.now, stored.ends_at))


def run_record(readout: Readout) -> RunRecord:
    stored, minutes_at = readout.stored, readout.stored.timetable.minutes_at
    measurements: defaultdict[str, dict[str, Series]] = defaultdict(dict)
    for name, channel, packed in readout.measurements:
        measurements[name][channel] = unpack_series(packed)
    tracks = {
        name: Track.of(_ESTIMATES.validate_json(listed)) for name, listed in readout.estimates
    }
    pulses = defaultdict(list)
    for name, slot, *rest in readout.pulses:
        pulses[name].append(PulseRecord(stored.timetable.due_min(slot), *rest))
    flags = defaultdict(list)
    for row in readout.flags:
        flags[row.reactor].append(Flag(row.channel, minutes_at(row.time), row.value, row.reason))
    reactors = {
        name: ReactorRecord(
            condition,
            readout.standings[name],
            readout.decisions.get(name) or ReactorDecision(name),
            measurements[name],
            tracks.get(name) or Track(),
            sorted(pulses[name]),
            flags[name],
        )
        for condition in stored.settings.conditions
        for name in condition.reactors
    }
    alarms = [
        AlarmRecord(
            a.reactor, a.code, a.message, minutes_at(a.raised), a.cleared and minutes_at(a.cleared)
        )
        for a in readout.alarms
    ]
    log = [
        LogEntry(minutes_at(row.time), row.who, _deed(stored, row), row.reason)
        for row in readout.log
    ]
    return RunRecord(
        stored.settings, shown_min(stored), stored.finished, reactors, alarms, log, readout.versions
    )


def _deed(stored: StoredExperiment, entry: Row[Any]) -> str:
    """Such as "override B2: 12 µL at 7 h 10"."""
    every = len(entry.reactors) == len(stored.settings.reactors) > 1
    subject = "all reactors" if every else ", ".join(entry.reactors)
    if entry.action == "override":
        due = wording.elapsed(stored.timetable.due_min(entry.details["slot"]))
        details = f"{entry.details['volume_ul']:g} µL at {due}"
    else:
        details = ", ".join(f"{key} = {value}" for key, value in entry.details.items())
    return f"{entry.action} {subject}".strip() + (f": {details}" if details else "")
