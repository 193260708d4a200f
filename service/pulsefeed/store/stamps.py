"""Marks what a cycle sees with its slot, and finds what has changed behind the window."""

from datetime import datetime

from sqlalchemy import ColumnElement, Table, and_, func, select, union, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.store.experiments import StoredExperiment, load_experiment
from pulsefeed.store.judging import event_problem, measurement_problem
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
    for table in (measurements, events):
        row = table.c
        ours = update(table).where(rows_for_cycles(table, stored.name))
        unseen = row.seen_slot.is_(None), row.time >= stored.settings.start, row.time <= now
        await connection.execute(ours.where(*unseen).values(seen_slot=slot))
        newly_void = row.voided_at.is_not(None), row.void_seen_slot.is_(None)
        await connection.execute(ours.where(*newly_void).values(void_seen_slot=slot))
    row = pulses.c
    unsettled = update(pulses).where(
        row.experiment == stored.name, row.state.in_(GIVEN_STATES), row.ack_seen_slot.is_(None)
    )
    await connection.execute(
        unsettled.where(row.acknowledged_time <= now).values(ack_seen_slot=slot)
    )
    await connection.execute(
        unsettled.where(row.claim_seen_slot.is_(None), row.due <= now).values(claim_seen_slot=slot)
    )


async def changed_before(
    connection: AsyncConnection, stored: StoredExperiment, since_slot: int, time: datetime
) -> set[str]:
    """Reactors for which something dated before `time` has been stamped after `since_slot`."""
    queries = []
    for table, problem in (
        (measurements, measurement_problem(stored.settings)),
        (events, event_problem(stored.settings)),
    ):
        row = table.c
        rows = select(row.reactor, row.time, row.seen_slot, row.void_seen_slot).add_columns(
            problem.label("problem")
        )
        # Found first and alone, or PostgreSQL may search all that is old for what is new.
        arrived, voided = (
            rows.where(rows_for_cycles(table, stored.name), is_news)
            .cte()
            .prefix_with("MATERIALIZED")
            for is_news in (row.seen_slot > since_slot, _voided_since(table, since_slot))
        )
        for news, matters in (
            (arrived.c, arrived.c.void_seen_slot.is_(None)),
            (voided.c, voided.c.seen_slot <= since_slot),
        ):
            queries.append(
                select(news.reactor).where(news.time < time, news.problem.is_(None), matters)
            )
    row = pulses.c
    dosed = select(row.reactor).where(row.experiment == stored.name, row.state.in_(GIVEN_STATES))
    queries += [
        dosed.where(
            row.ack_seen_slot > since_slot, func.least(row.due, row.acknowledged_time) < time
        ),
        dosed.where(row.ack_seen_slot.is_(None), row.claim_seen_slot > since_slot, row.due < time),
    ]
    return set(await connection.scalars(union(*queries)))


async def any_measurement_voided(connection: AsyncConnection, name: str, since_slot: int) -> bool:
    voided = select(measurements.c.id).where(
        measurements.c.experiment == name, _voided_since(measurements, since_slot)
    )
    return bool(await connection.scalar(select(voided.exists())))


def _voided_since(table: Table, slot: int) -> ColumnElement[bool]:
    return and_(table.c.voided_at.is_not(None), table.c.void_seen_slot > slot)
