"""Each reactor's history as one cycle saw it. The order depends on the content alone."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Double, Table, case, func, or_, select, type_coerce
from sqlalchemy.ext.asyncio import AsyncConnection
from sqlalchemy.sql.expression import Executable
from sqlalchemy.types import NullType

from pulsefeed.experiment.records import Dose, Event, Floats, History, Series
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models import model_named
from pulsefeed.store.engine import among
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.judging import event_problem, measurement_problem
from pulsefeed.store.stamps import rows_for_cycles
from pulsefeed.store.statements import FROM_TIME, SINCE_SLOT, THIS_SLOT, built_once
from pulsefeed.store.tables import events, measurements, pulses

Readings = dict[tuple[str, str], Series]
"""By reactor and channel."""

_ROUNDING = timedelta(milliseconds=1)  # queries take a little more, and `between` cuts exactly


async def read_measurements(
    connection: AsyncConnection,
    stored: StoredExperiment,
    slot: int,
    from_min: float,
    *,
    since_slot: int | None = None,
) -> Readings:
    """Those that the slot's cycle saw; with `since_slot`, less those that that one saw."""
    query = _measurements(stored.settings, only_new=since_slot is not None)
    values = _span(stored, slot, from_min) | {SINCE_SLOT.key: since_slot}
    return {
        (reactor, channel): _in_order(_minutes(seconds), np.array(readings))
        for reactor, channel, seconds, readings in await connection.execute(query, values)
    }


@built_once
def _measurements(experiment: Experiment, *, only_new: bool) -> Executable:
    row = measurements.c
    query = (
        select(row.reactor, row.channel, *_as_arrays(_seconds(row.time, experiment), row.value))
        .where(*_seen(measurements, experiment), measurement_problem(experiment).is_(None))
        .group_by(row.reactor, row.channel)
    )
    if only_new:
        return query.where(row.seen_slot > SINCE_SLOT)
    # Naming them lets the index skip what is older.
    channels = model_named(experiment.model).channels
    return query.where(among(row.reactor, experiment.reactors), among(row.channel, channels))


def merged(old: Readings, new: Readings) -> Readings:
    both = dict(old)
    for key, series in new.items():
        known = old.get(key, Series())
        both[key] = _in_order(
            np.concatenate([known.time_min, series.time_min]),
            np.concatenate([known.value, series.value]),
        )
    return both


def _in_order(time_min: Floats, value: Floats) -> Series:
    order = np.lexsort((value, time_min))
    return Series(time_min[order], value[order])


async def read_histories(
    connection: AsyncConnection,
    stored: StoredExperiment,
    slot: int,
    from_min: float,
    readings: Readings,
) -> dict[str, History]:
    """Joins the events and doses that the slot's cycle saw to its measurements."""
    channels: defaultdict[str, dict[str, Series]] = defaultdict(dict)
    for reactor, channel in sorted(readings):
        if series := readings[reactor, channel].between(from_min, np.inf):
            channels[reactor][channel] = series
    span = _span(stored, slot, from_min)
    handled: defaultdict[str, list[Event]] = defaultdict(list)
    for reactor, seconds, *rest in await connection.execute(_events(stored.settings), span):
        found = map(Event, _minutes(seconds).tolist(), *rest)
        handled[reactor] = sorted((e for e in found if e.time_min >= from_min), key=_event_order)
    dosed: defaultdict[str, list[Dose]] = defaultdict(list)
    for reactor, seconds, *rest in await connection.execute(_doses(stored.settings), span):
        given = map(Dose, _minutes(seconds).tolist(), *rest)
        dosed[reactor] = sorted(dose for dose in given if dose.time_min >= from_min)
    return {
        reactor: History(channels[reactor], tuple(handled[reactor]), tuple(dosed[reactor]))
        for reactor in stored.settings.reactors
    }


@built_once
def _events(experiment: Experiment) -> Executable:
    row = events.c
    stirs = row.kind == "stirrer"
    volume_ul, rpm = case((stirs, 0.0), else_=row.volume_ul), case((stirs, row.rpm))
    return (
        select(row.reactor, *_as_arrays(_seconds(row.time, experiment), row.kind, volume_ul, rpm))
        .where(*_seen(events, experiment), event_problem(experiment).is_(None))
        .group_by(row.reactor)
    )


def _event_order(event: Event) -> tuple[float, bool, Event]:
    """A sample comes before an addition at the same instant."""
    return event.time_min, event.kind != "sample", event


@built_once
def _doses(experiment: Experiment) -> Executable:
    row = pulses.c
    confirmed = (row.ack_seen_slot <= THIS_SLOT).is_(True)
    time = case((confirmed, row.acknowledged_time), else_=row.due)
    volume_ul = case((confirmed, row.acknowledged_ul), else_=row.volume_ul)
    return (
        select(row.reactor, *_as_arrays(_seconds(time, experiment), volume_ul, confirmed))
        .where(row.experiment == experiment.name, or_(confirmed, row.claim_seen_slot <= THIS_SLOT))
        .where(time >= FROM_TIME, volume_ul > 0)
        .group_by(row.reactor)
    )


def _seen(table: Table, experiment: Experiment) -> tuple[ColumnElement[bool], ...]:
    row = table.c
    return (
        rows_for_cycles(table, experiment.name),
        row.seen_slot <= THIS_SLOT,
        or_(row.void_seen_slot.is_(None), row.void_seen_slot > THIS_SLOT),
        row.time >= FROM_TIME,
    )


def _span(stored: StoredExperiment, slot: int, from_min: float) -> dict[str, Any]:
    return {THIS_SLOT.key: slot, FROM_TIME.key: stored.timetable.time_at(from_min) - _ROUNDING}


def _as_arrays(*columns: ColumnElement[Any]) -> Iterator[ColumnElement[Any]]:
    """A row for each reactor is far quicker to fetch than one for each value. As plain types,
    they are handed over as the driver made them."""
    return (type_coerce(func.array_agg(column), NullType()) for column in columns)


def _seconds(time: ColumnElement[Any], experiment: Experiment) -> ColumnElement[float]:
    return func.date_part("epoch", time - experiment.start, type_=Double)


def _minutes(seconds: list[float]) -> Floats:
    """From whole microseconds, so that they equal `Timetable.minutes_at` to the bit."""
    time_min: Floats = np.rint(np.array(seconds) * 1e6) / 60e6
    return time_min
