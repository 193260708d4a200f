"""The part of a lab's data that belongs to an experiment, and each reactor's history."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np

from pulsefeed.experiment.records import Event, History, Series
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.files.errors import FileError, listed, quoted
from pulsefeed.files.records import LabData
from pulsefeed.files.writing import time_text
from pulsefeed.models import model_named

_SUSPICIOUS_GAP = timedelta(minutes=55)  # a wrong zone is off by an hour or more


def histories(data: LabData, experiment: Experiment) -> tuple[dict[str, History], list[str]]:
    """The history of each reactor that has data, and remarks on what was left out.

    Pulses are `glucose` events. Raises `FileError` if nothing belongs to the experiment.
    """
    own = part_for(data, experiment, match_lone_reactor=True)
    minutes_at = Timetable.of(experiment).minutes_at
    points: dict[str, dict[str, set[tuple[float, float]]]] = defaultdict(lambda: defaultdict(set))
    for reactor, channel, time, value in own.measurements:
        points[reactor][channel].add((minutes_at(time), value))  # a repeated row counts once
    events: dict[str, set[Event]] = defaultdict(set)
    for reactor, time, kind, volume_ul, rpm in own.events:
        events[reactor].add(Event(minutes_at(time), kind, volume_ul or 0.0, rpm))
    by_reactor = {
        reactor: History(
            {channel: _series(pairs) for channel, pairs in points[reactor].items()},
            tuple(sorted(events[reactor])),
        )
        for reactor in experiment.reactors
        if reactor in points or reactor in events
    }
    return by_reactor, own.remarks


def part_for(data: LabData, experiment: Experiment, *, match_lone_reactor: bool = False) -> LabData:
    """The rows of the experiment's reactors, channels and time, with remarks on the rest alone."""
    remarks: list[str] = []
    ours = _match_reactors(data.reactors, experiment.reactors, match_lone_reactor, remarks)
    channels = model_named(experiment.model).channels
    if foreign := {row.channel for row in data.measurements}.difference(channels):
        remarks.append(f"the model has no channel {listed(sorted(foreign))}: left out")
    measurements = [m for m in data.measurements if m.reactor in ours and m.channel in channels]
    events = [event for event in data.events if event.reactor in ours]
    start, end = experiment.start, Timetable.of(experiment).time_at(experiment.duration_min)
    _check_times([m.time for m in measurements] + [e.time for e in events], start, end, remarks)
    if any(theirs != name for theirs, name in ours.items()):
        measurements = [row._replace(reactor=ours[row.reactor]) for row in measurements]
        events = [row._replace(reactor=ours[row.reactor]) for row in events]
    return LabData(
        [row for row in measurements if start <= row.time <= end],
        [row for row in events if start <= row.time <= end],
        remarks,
    )


def _match_reactors(
    found: list[str], expected: Collection[str], match_lone: bool, remarks: list[str]
) -> dict[str, str]:
    ours = {name: name for name in found if name in expected}
    if match_lone and not ours and len(found) == len(expected) == 1:
        (only,) = expected
        remarks.append(f"{quoted(found[0])} is taken to be the only reactor, {quoted(only)}")
        return {found[0]: only}
    if not ours:
        raise FileError(
            f"the data are of {listed(found)}, but the experiment's reactors are "
            f"{listed(expected)}. Change its `reactors`, or set `reactors` in the map."
        )
    if others := [name for name in found if name not in ours]:
        remarks.append(f"not among the experiment's reactors, so left out: {listed(others)}")
    return ours


def _check_times(times: list[datetime], start: datetime, end: datetime, remarks: list[str]) -> None:
    if not times:
        raise FileError("the data have none of the channels of the experiment's model")
    early, late = sum(time < start for time in times), sum(time > end for time in times)
    advice = "Check `start` and `duration_min` in the experiment, and `timezone` in the map."
    if early + late == len(times):
        raise FileError(
            f"the data run from {time_text(min(times))} to {time_text(max(times))}, but the "
            f"experiment from {time_text(start)} to {time_text(end)}. {advice}"
        )
    if early or late:
        remarks.append(
            f"{early:,} rows before the start and {late:,} after the end are left out. {advice}"
        )
    if min(times) - start > _SUSPICIOUS_GAP:
        remarks.append(f"the data begin {min(times) - start} after the start. {advice}")


def _series(points: set[tuple[float, float]]) -> Series:
    time_min, value = np.array(sorted(points)).T
    return Series(time_min.copy(), value.copy())
