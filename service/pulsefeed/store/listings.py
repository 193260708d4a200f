"""Stored rows for people to read, a page at a time."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import product
from typing import Any, TypeAlias

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Select,
    Table,
    Text,
    and_,
    case,
    func,
    literal,
    select,
    true,
)
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.models import model_named
from pulsefeed.store import tables
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.judging import event_problem, measurement_problem
from pulsefeed.store.pulses import state_at
from pulsefeed.store.tables import AnyRow, decisions, events, flags, measurements, pulses

Query: TypeAlias = "Select[*tuple[Any, ...]]"


def measurement_rows(stored: StoredExperiment) -> Query:
    """`problem` says why a row is left out of the fit or down-weighted, if it is."""
    row = measurements.c
    flagged = and_(*(flags.c[key.name] == row[key.name] for key in flags.primary_key))
    problem = func.coalesce(measurement_problem(stored.settings), flags.c.reason)
    return (
        select(row.id, row.reactor, row.channel, _time(row.time), _number(row.value))
        .add_columns(row.valid.is_not(False).label("valid"), *_verdict(measurements, problem))
        .outerjoin(flags, flagged)
        .where(row.experiment == stored.name)
    )


def event_rows(stored: StoredExperiment) -> Query:
    row = events.c
    problem = event_problem(stored.settings)
    return (
        select(row.id, row.reactor, _time(row.time), row.kind)
        .add_columns(_number(row.volume_ul), _number(row.rpm), *_verdict(events, problem))
        .where(row.experiment == stored.name)
    )


def rows_of(table: Table, stored: StoredExperiment) -> Query:
    return select(table).where(table.c.experiment == stored.name)


async def page(
    connection: AsyncConnection, query: Query, after: int, limit: int
) -> tuple[Sequence[AnyRow], int | None]:
    """Rows in the order of their ids, and the id to go on after if there may be more."""
    row_id = query.selected_columns.id
    rows = (
        await connection.execute(query.where(row_id > after).order_by(row_id).limit(limit))
    ).all()
    return rows, rows[-1].id if len(rows) == limit else None


async def latest_with_problem(
    connection: AsyncConnection, query: Query, limit: int
) -> Sequence[AnyRow]:
    row = query.selected_columns
    newest = query.where(row.problem.is_not(None)).order_by(row.id.desc()).limit(limit)
    return (await connection.execute(newest)).all()


async def stray_rows(connection: AsyncConnection) -> list[dict[str, object]]:
    """Counts of the rows that name no experiment there is. They count once there is one."""
    strays: list[dict[str, object]] = []
    for table in (measurements, events):
        known = select(tables.experiments).where(tables.experiments.c.name == table.c.experiment)
        query = (
            select(table.c.experiment, func.count())
            .where(table.c.seen_slot.is_(None), ~known.exists())
            .group_by(table.c.experiment)
            .order_by(func.max(table.c.id).desc())
            .limit(100)
        )
        for name, count in await connection.execute(query):
            problem = "unknown experiment"
            strays.append(
                {"table": table.name, "experiment": name, "rows": count, "problem": problem}
            )
    return strays


async def estimates_page(
    connection: AsyncConnection,
    stored: StoredExperiment,
    after: int,
    limit: int,
) -> tuple[Sequence[AnyRow], int | None]:
    """Whole cycles after a slot, and the slot to go on after if there are more."""
    after = min(after, stored.last_slot)
    row, last = decisions.c, after + max(limit // len(stored.settings.reactors), 1)
    query = (
        select(row.slot, row.reactor, row.summary["phase"].as_string().label("phase"), row.estimate)
        .where(row.experiment == stored.name, row.estimate.is_not(None))
        .where(row.slot > after, row.slot <= min(last, stored.last_slot))
        .order_by(row.slot, row.reactor)
    )
    return (await connection.execute(query)).all(), last if last < stored.last_slot else None


async def latest_measurements(
    connection: AsyncConnection, stored: StoredExperiment
) -> Sequence[AnyRow]:
    """The reactor, channel, time and value of the latest usable one that the clock has reached."""
    settings, row = stored.settings, measurements.c
    names = zip(*product(settings.reactors, model_named(settings.model).channels), strict=True)
    arrays = (literal(list(column), ARRAY(Text)) for column in names)
    pairs = func.unnest(*arrays).table_valued("reactor", "channel").render_derived()
    latest = (
        select(row.time, row.value)
        .where(row.experiment == stored.name, row.time <= stored.now, row.voided_at.is_(None))
        .where(row.reactor == pairs.c.reactor, row.channel == pairs.c.channel)
        .where(measurement_problem(settings).is_(None))
        .order_by(row.time.desc())
        .limit(1)
        .lateral()
    )
    query = select(pairs, latest).join_from(pairs, latest, true())
    return (await connection.execute(query)).all()


async def pulse_counts(
    connection: AsyncConnection, stored: StoredExperiment
) -> dict[tuple[str, str], int]:
    """By state and source."""
    query = (
        select(state_at(stored.now).label("standing"), pulses.c.source, func.count())
        .where(pulses.c.experiment == stored.name)
        .group_by("standing", pulses.c.source)
    )
    return {(state, source): count for state, source, count in await connection.execute(query)}


def _verdict(table: Table, problem: ColumnElement[str]) -> tuple[ColumnElement[Any], ...]:
    voided = table.c.voided_at.is_not(None)
    return voided.label("voided"), case((voided, "voided"), else_=problem).label("problem")


def _number(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """JSON has no NaN."""
    return case((and_(column > -math.inf, column < math.inf), column)).label(column.key)


def _time(column: ColumnElement[Any]) -> ColumnElement[Any]:
    """PostgreSQL knows times that Python does not."""
    first, last = (datetime.fromisoformat(f"{year}-01-01T00:00Z") for year in ("0002", "9999"))
    return case((column.between(first, last), column)).label(column.key)
