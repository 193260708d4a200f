"""What the page and the report read. Long series come packed, to be unpacked off the event loop."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Double, Select, Text, cast, func, literal, select
from sqlalchemy.dialects.postgresql import aggregate_order_by
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.decisions import ReactorDecision
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.experiment.records import Series
from pulsefeed.store import tables
from pulsefeed.store.cycles import load_decisions
from pulsefeed.store.engine import among
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.judging import measurement_problem
from pulsefeed.store.pulses import state_at
from pulsefeed.store.standings import read_standings

Query = Select[*tuple[Any, ...]]
Rows = Sequence[Any]


@dataclass(frozen=True)
class Scope:
    """Which histories to read. Standings and raised alarms are always read."""

    reactors: Sequence[str] = ()
    channels: Sequence[str] = ()
    from_min: float = 0.0
    cleared_alarms: bool = False
    log: bool = False


@dataclass(frozen=True)
class Readout:
    stored: StoredExperiment
    standings: dict[str, Standing]
    decisions: dict[str, ReactorDecision]
    measurements: Rows
    """Reactor, channel, and bytes for `unpack_series`."""
    estimates: Rows
    """Reactor, and a JSON array of each cycle's `Estimate`."""
    pulses: Rows
    """Reactor, slot, volume_ul, state, source and reason."""
    flags: Rows
    alarms: Rows
    log: Rows
    versions: list[str]


async def read_out(connection: AsyncConnection, stored: StoredExperiment, scope: Scope) -> Readout:
    async def rows(query: Query) -> Rows:
        return (await connection.execute(query)).all()

    def ours(table: Any) -> Query:
        return select(table).where(table.c.experiment == stored.name)

    alarms = ours(tables.alarms).order_by(tables.alarms.c.id)
    if not scope.cleared_alarms:
        alarms = alarms.where(tables.alarms.c.cleared.is_(None))
    since = stored.timetable.time_at(scope.from_min)
    flag = tables.flags.c
    flags = ours(tables.flags).where(
        among(flag.reactor, scope.reactors), among(flag.channel, scope.channels), flag.time >= since
    )
    return Readout(
        stored,
        await read_standings(connection, stored),
        await load_decisions(connection, stored, reactors=scope.reactors) if scope.reactors else {},
        await rows(_measurements(stored, scope, since)),
        await rows(_estimates(stored, scope)),
        [*await rows(_pulses(stored, scope)), *await rows(_overrides(stored, scope))],
        await rows(flags),
        await rows(alarms),
        await rows(ours(tables.log).order_by(tables.log.c.id)) if scope.log else [],
        list(await connection.scalars(_versions(stored))) if scope.log else [],
    )


def _versions(stored: StoredExperiment) -> Query:
    row = tables.cycles.c
    query = select(row.version).where(row.experiment == stored.name)
    return query.group_by(row.version).order_by(func.min(row.slot))


def _measurements(stored: StoredExperiment, scope: Scope, since: datetime) -> Query:
    row = tables.measurements.c
    seconds = func.date_part("epoch", row.time - stored.settings.start, type_=Double)
    pair = func.float8send(seconds).op("||")(func.float8send(row.value))
    return (
        select(row.reactor, row.channel, func.string_agg(pair, literal(b"")))
        .where(row.experiment == stored.name, row.time.between(since, stored.now))
        .where(among(row.reactor, scope.reactors), among(row.channel, scope.channels))
        .where(row.voided_at.is_(None), measurement_problem(stored.settings).is_(None))
        .group_by(row.reactor, row.channel)
    )


def unpack_series(packed: bytes) -> Series:
    seconds, value = np.frombuffer(packed, dtype=">f8").astype(float).reshape(-1, 2).T
    order = np.lexsort((value, seconds))
    return Series(seconds[order] / 60, value[order])


def _in_scope(table: Any, stored: StoredExperiment, scope: Scope) -> list[ColumnElement[bool]]:
    return [
        table.c.experiment == stored.name,
        table.c.slot >= stored.timetable.first_slot_from(scope.from_min),
        among(table.c.reactor, scope.reactors),
    ]


def _estimates(stored: StoredExperiment, scope: Scope) -> Query:
    row = tables.decisions.c
    return (
        select(row.reactor, cast(func.json_agg(row.estimate), Text))
        .where(*_in_scope(tables.decisions, stored, scope), row.estimate.is_not(None))
        .where(row.slot <= stored.last_slot)
        .group_by(row.reactor)
    )


def _pulses(stored: StoredExperiment, scope: Scope) -> Query:
    row = tables.pulses.c
    volume_ul = func.coalesce(func.nullif(row.acknowledged_ul, 0), row.volume_ul)
    return select(
        row.reactor, row.slot, volume_ul, state_at(stored.now), row.source, row.reason
    ).where(*_in_scope(tables.pulses, stored, scope))


def _overrides(stored: StoredExperiment, scope: Scope) -> Query:
    """Those that wait for their slot's cycle, as the pulses that they will be."""
    row = tables.overrides.c
    return select(
        row.reactor, row.slot, row.volume_ul, literal("pending"), literal("operator"), row.reason
    ).where(*_in_scope(tables.overrides, stored, scope))


@dataclass(frozen=True)
class Stamp:
    """Changes whenever there is something new to show, measurements aside. It is cheap to read."""

    last_log_id: int | None
    progress: tuple[object, ...]
    raised_alarms: int


async def read_stamp(connection: AsyncConnection, stored: StoredExperiment) -> Stamp:
    def of(table: Any, value: ColumnElement[Any], *conditions: ColumnElement[bool]) -> Any:
        ours = table.c.experiment == stored.name
        return select(value).where(ours, *conditions).scalar_subquery()

    log, alarms, pulses = tables.log, tables.alarms, tables.pulses
    states = func.string_agg(
        state_at(stored.now), aggregate_order_by(literal(""), pulses.c.reactor)
    )
    query = select(
        of(log, func.max(log.c.id)),
        of(alarms, func.count(), alarms.c.cleared.is_(None)),
        of(alarms, func.max(alarms.c.id)),
        of(pulses, states, pulses.c.slot == stored.last_slot),
    )
    last_log_id, raised, *news = (await connection.execute(query)).one()
    # The wall clock always moves, so its passing is no news.
    clock = stored.now if stored.settings.clock == "external" else None
    progress = (stored.last_slot, stored.finished, clock, raised, *news)
    return Stamp(last_log_id, progress, raised)


async def raised_alarm_counts(connection: AsyncConnection) -> Counter[str]:
    """By experiment."""
    row = tables.alarms.c
    query = select(row.experiment, func.count()).where(row.cleared.is_(None))
    return Counter(dict((await connection.execute(query.group_by(row.experiment))).all()))
