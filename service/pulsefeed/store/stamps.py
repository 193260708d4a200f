"""Marks what a cycle sees with its slot, and finds what has changed behind the window."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Select, Table, and_, func, select, union, update
from sqlalchemy.ext.asyncio import AsyncConnection
from sqlalchemy.sql.expression import Executable

from pulsefeed.experiment.settings import Experiment
from pulsefeed.store.experiments import StoredExperiment, load_experiment
from pulsefeed.store.judging import event_problem, measurement_problem
from pulsefeed.store.statements import (
    FROM_TIME,
    NOW,
    SINCE_SLOT,
    THIS_SLOT,
    built_once,
    materialized,
)
from pulsefeed.store.tables import events, measurements, pulses

GIVEN_STATES = ("claimed", "delivered", "failed")


def rows_for_cycles(table: Table, name: str) -> ColumnElement[bool]:
    """pH is stored and shown, and no cycle sees it."""
    ours = table.c.experiment == name
    return and_(ours, table.c.channel != "ph") if table is measurements else ours


async def stamp_news(
    connection: AsyncConnection, stored: StoredExperiment, slot: int, now: datetime
) -> None:
    """Rows, voids, claims and acknowledgements that are committed, and not dated after `now`.

    If this cycle is never stored, the next finds them all the same: it takes every stamp above
    the last stored slot as new.
    """
    # Acknowledgements and voids change the same rows, and could otherwise deadlock with this.
    await load_experiment(connection, stored.name, lock=True)
    for statement in _stampings(stored.settings):
        await connection.execute(statement, {THIS_SLOT.key: slot, NOW.key: now})


@built_once
def _stampings(experiment: Experiment) -> list[Executable]:
    """Two statements, as one cannot change a row twice."""
    first, second = [], []
    for table in (measurements, events):
        row = table.c
        ours = update(table).where(rows_for_cycles(table, experiment.name))
        unseen = row.seen_slot.is_(None), row.time >= experiment.start, row.time <= NOW
        first.append(ours.where(*unseen).values(seen_slot=THIS_SLOT))
        newly_void = row.voided_at.is_not(None), row.void_seen_slot.is_(None)
        second.append(ours.where(*newly_void).values(void_seen_slot=THIS_SLOT))
    row = pulses.c
    unsettled = update(pulses).where(
        row.experiment == experiment.name, row.state.in_(GIVEN_STATES), row.ack_seen_slot.is_(None)
    )
    first.append(unsettled.where(row.acknowledged_time <= NOW).values(ack_seen_slot=THIS_SLOT))
    newly_due = row.claim_seen_slot.is_(None), row.due <= NOW
    second.append(unsettled.where(*newly_due).values(claim_seen_slot=THIS_SLOT))
    return [select(1).add_cte(*(change.cte() for change in some)) for some in (first, second)]


async def changed_before(
    connection: AsyncConnection, stored: StoredExperiment, since_slot: int, time: datetime
) -> set[str]:
    """Reactors for which something dated before `time` has been stamped after `since_slot`."""
    values = {SINCE_SLOT.key: since_slot, FROM_TIME.key: time}
    return set(await connection.scalars(_changed_before(stored.settings), values))


@built_once
def _changed_before(experiment: Experiment) -> Executable:
    row = pulses.c
    dosed = select(row.reactor).where(
        row.experiment == experiment.name, row.state.in_(GIVEN_STATES)
    )
    earliest = func.least(row.due, row.acknowledged_time)
    newly_claimed = row.ack_seen_slot.is_(None), row.claim_seen_slot > SINCE_SLOT
    return union(
        *_old_news(measurements, experiment.name, measurement_problem(experiment)),
        *_old_news(events, experiment.name, event_problem(experiment)),
        dosed.where(row.ack_seen_slot > SINCE_SLOT, earliest < FROM_TIME),
        dosed.where(*newly_claimed, row.due < FROM_TIME),
    )


def _old_news(table: Table, name: str, problem: ColumnElement[str]) -> Iterator[Select[Any]]:
    """The reactors of usable rows from before the window that have arrived, or been voided."""
    row = table.c
    rows = select(
        row.reactor, row.time, row.seen_slot, row.void_seen_slot, problem.label("problem")
    ).where(rows_for_cycles(table, name))
    # Found first and alone, or PostgreSQL may search all that is old for what is new.
    arrived, voided = (
        materialized(rows.where(is_news)).c
        for is_news in (row.seen_slot > SINCE_SLOT, _newly_voided(table))
    )
    for news, matters in (
        (arrived, arrived.void_seen_slot.is_(None)),
        (voided, voided.seen_slot <= SINCE_SLOT),
    ):
        yield select(news.reactor).where(news.time < FROM_TIME, news.problem.is_(None), matters)


async def any_measurement_voided(
    connection: AsyncConnection, stored: StoredExperiment, since_slot: int
) -> bool:
    return bool(await connection.scalar(_any_voided(stored.settings), {SINCE_SLOT.key: since_slot}))


@built_once
def _any_voided(experiment: Experiment) -> Executable:
    row = measurements.c
    voided = select(row.id).where(row.experiment == experiment.name, _newly_voided(measurements))
    return select(voided.exists())


def _newly_voided(table: Table) -> ColumnElement[bool]:
    return and_(table.c.voided_at.is_not(None), table.c.void_seen_slot > SINCE_SLOT)
