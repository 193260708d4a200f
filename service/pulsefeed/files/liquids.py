"""From logged volumes, counters, levels and stirrer speeds to events."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple, cast

from pulsefeed.experiment.records import EventKind
from pulsefeed.experiment.settings import Experiment, Vessel
from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import quoted
from pulsefeed.files.quantities import Quantity
from pulsefeed.files.records import EventRow

_DIGITS = 6  # of a microlitre: what is left beyond them is the noise of a subtraction


class Logged(NamedTuple):
    quantity: Quantity
    reactor: str
    time: datetime
    value: float
    place: str


class Handling(NamedTuple):
    events: list[EventRow]
    refused: list[tuple[Logged, str]]
    """Entries that make no sense, each with the cause. The events are those of the others."""


def events_from(
    logged: Iterable[Logged], data_map: DataMap, experiment: Experiment | None
) -> Handling:
    logs: dict[tuple[str, str], list[Logged]] = defaultdict(list)
    for entry in sorted(logged, key=lambda entry: entry.time):
        logs[entry.reactor, entry.quantity.target].append(entry)
    refused: list[tuple[Logged, str]] = []
    events: dict[str, list[EventRow]] = defaultdict(list)
    levels = {}
    for (reactor, target), entries in logs.items():
        log = list(_not_negative(entries, refused))
        role = entries[0].quantity.role
        if role == "level":
            levels[reactor] = log
        elif role == "counter":
            events[reactor] += _increments(log, refused)
        elif target == "stirrer":
            events[reactor] += _speed_changes(log, data_map.min_stirrer_step_rpm)
        else:
            events[reactor] += [_event(entry, entry.value) for entry in _happened(log)]
    evaporation_ul_per_h = (experiment.vessel if experiment else Vessel()).evaporation_ul_per_h
    for reactor, log in levels.items():
        known = sorted(set(events[reactor]), key=lambda event: event.time, reverse=True)
        events[reactor] += _level_steps(log, known, evaporation_ul_per_h, data_map)
    every = (event for own in events.values() for event in own)
    return Handling(sorted(every, key=lambda event: event[:3]), refused)


def _event(entry: Logged, volume_ul: float) -> EventRow:
    return EventRow(entry.reactor, entry.time, cast(EventKind, entry.quantity.target), volume_ul)


def _not_negative(log: list[Logged], refused: list[tuple[Logged, str]]) -> Iterator[Logged]:
    for entry in log:
        if entry.value < 0:
            name = quoted(entry.quantity.names[0])
            refused.append((entry, f"{name} is negative. If it always is, set its `factor` to -1."))
        else:
            yield entry


def _happened(log: list[Logged]) -> list[Logged]:
    """A column is often filled up with zeros. An inducer that is logged once, as 0 µL, is meant."""
    if len({entry.time for entry in log}) == 1 and log[0].quantity.target == "inducer":
        return log
    return [entry for entry in log if entry.value > 0]


def _increments(log: list[Logged], refused: list[tuple[Logged, str]]) -> Iterator[EventRow]:
    total_ul = 0.0
    for entry in {e.time: e for e in sorted(log, key=lambda e: (e.time, e.value))}.values():
        step_ul = round(entry.value - total_ul, _DIGITS)
        if step_ul < 0:
            cause = (
                f"{quoted(entry.quantity.names[0])} falls from {total_ul:g} to {entry.value:g} µL "
                f"for {entry.reactor}, but the map calls it `cumulative`."
            )
            refused.append((entry, cause))
        elif step_ul > 0:
            total_ul = entry.value
            yield _event(entry, step_ul)


def _speed_changes(log: list[Logged], min_step_rpm: float) -> Iterator[EventRow]:
    last_rpm = None
    for entry in log:
        if last_rpm is None or abs(entry.value - last_rpm) >= min_step_rpm:
            last_rpm = entry.value
            yield EventRow(entry.reactor, entry.time, "stirrer", rpm=entry.value)


def _level_steps(
    log: list[Logged], latest_first: list[EventRow], evaporation_ul_per_h: float, data_map: DataMap
) -> Iterator[EventRow]:
    """What neither the logged events nor evaporation explain was a sample or a top-up."""
    unexplained_ul = 0.0  # a step too small to report is carried on, so that none is lost
    for before, after in pairwise(log):
        hours = (after.time - before.time) / timedelta(hours=1)
        unexplained_ul += after.value - before.value + evaporation_ul_per_h * hours
        while latest_first and latest_first[-1].time <= after.time:
            event = latest_first.pop()
            if event.time > before.time and event.volume_ul:
                unexplained_ul -= -event.volume_ul if event.kind == "sample" else event.volume_ul
        if abs(unexplained_ul) >= data_map.min_volume_step_ul:
            kind: EventKind = "medium" if unexplained_ul > 0 else "sample"
            yield EventRow(after.reactor, after.time, kind, round(abs(unexplained_ul), 3))
            unexplained_ul = 0.0
