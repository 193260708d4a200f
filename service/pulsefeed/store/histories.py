"""Each reactor's history as one cycle saw it. The order depends on the content alone."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Double, Table, and_, case, func, or_, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.experiment.records import Dose, Event, Floats, History, Series
from pulsefeed.models import model_named
from pulsefeed.store.engine import among
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.judging import event_problem, measurement_problem
from pulsefeed.store.stamps import rows_for_cycles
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
    row, settings = measurements.c, stored.settings
    seconds = func.date_part("epoch", row.time - settings.start, type_=Double)
    query = (
        select(row.reactor, row.channel, func.array_agg(seconds), func.array_agg(row.value))
        .where(*_seen_by(measurements, stored, slot, from_min))
        .where(measurement_problem(settings).is_(None))
        .group_by(row.reactor, row.channel)
    )
    if since_slot is None:  # naming them lets the index skip what is older
        channels = model_named(settings.model).channels
        query = query.where(among(row.reactor, settings.reactors), among(row.channel, channels))
    else:
        query = query.where(row.seen_slot > since_slot)
    return {
        (reactor, channel): _in_order(np.rint(np.array(times) * 1e6) / 60e6, np.array(values))
        for reactor, channel, times, values in await connection.execute(query)
    }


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
    handled = await _read_events(connection, stored, slot, from_min)
    dosed = await _read_doses(connection, stored, slot, from_min)
    return {
        reactor: History(
            channels[reactor],
            tuple(event for event in handled[reactor] if event.time_min >= from_min),
            tuple(dose for dose in dosed[reactor] if dose.time_min >= from_min),
        )
        for reactor in stored.settings.reactors
    }


def _seen_by(
    table: Table, stored: StoredExperiment, slot: int, from_min: float
) -> tuple[ColumnElement[bool], ...]:
    row = table.c
    return (
        rows_for_cycles(table, stored.name),
        row.seen_slot <= slot,
        or_(row.void_seen_slot.is_(None), row.void_seen_slot > slot),
        row.time >= stored.timetable.time_at(from_min) - _ROUNDING,
    )


async def _read_events(
    connection: AsyncConnection, stored: StoredExperiment, slot: int, from_min: float
) -> Mapping[str, list[Event]]:
    row, minutes_at = events.c, stored.timetable.minutes_at
    query = (
        select(row.reactor, row.time, row.kind, row.volume_ul, row.rpm)
        .where(*_seen_by(events, stored, slot, from_min), event_problem(stored.settings).is_(None))
        # A sample comes before an addition at the same instant.
        .order_by(row.time, row.kind != "sample", row.kind, row.volume_ul, row.rpm)
    )
    found = defaultdict(list)
    for reactor, time, kind, volume_ul, rpm in await connection.execute(query):
        amount = (0.0, rpm) if kind == "stirrer" else (volume_ul, None)
        found[reactor].append(Event(minutes_at(time), kind, *amount))
    return found


def dose_columns(slot: int) -> tuple[ColumnElement[Any], ...]:
    """Whether the slot's cycle counted a pulse; and its time, volume and confirmation if so."""
    row = pulses.c
    confirmed = (row.ack_seen_slot <= slot).is_(True)
    return (
        or_(confirmed, row.claim_seen_slot <= slot),
        case((confirmed, row.acknowledged_time), else_=row.due),
        case((confirmed, row.acknowledged_ul), else_=row.volume_ul),
        confirmed,
    )


async def _read_doses(
    connection: AsyncConnection, stored: StoredExperiment, slot: int, from_min: float
) -> Mapping[str, list[Dose]]:
    counted, time, volume_ul, confirmed = dose_columns(slot)
    recent = time >= stored.timetable.time_at(from_min) - _ROUNDING
    query = select(pulses.c.reactor, time, volume_ul, confirmed).where(
        and_(pulses.c.experiment == stored.name, counted, recent, volume_ul > 0)
    )
    found = defaultdict(list)
    for reactor, at, volume, is_confirmed in await connection.execute(query):
        found[reactor].append(Dose(stored.timetable.minutes_at(at), volume, is_confirmed))
    return defaultdict(list, {reactor: sorted(doses) for reactor, doses in found.items()})
