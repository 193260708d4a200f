"""Where each reactor stands: the operator's word, and totals over the whole run."""

from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Double, case, cast, func, select
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.snapshot import Standing
from pulsefeed.store.experiments import StoredExperiment, reactor_settings
from pulsefeed.store.judging import event_problem
from pulsefeed.store.stamps import GIVEN_STATES
from pulsefeed.store.tables import events, pulses


async def read_standings(
    connection: AsyncConnection, stored: StoredExperiment
) -> dict[str, Standing]:
    """From all that is committed and that the clock has reached."""
    dosed_ul = await _dosed_ul(connection, stored)
    row = events.c
    query = (
        select(
            row.reactor,
            func.min(row.time).filter(row.kind == "inducer"),
            _total(case((row.kind == "glucose", row.volume_ul))),
            _total(case((row.kind == "sample", -row.volume_ul), else_=row.volume_ul)),
        )
        .where(row.experiment == stored.name, row.time <= stored.now, row.voided_at.is_(None))
        .where(row.kind != "stirrer", event_problem(stored.settings).is_(None))
        .group_by(row.reactor)
    )
    handled = {totals.reactor: totals[1:] for totals in await connection.execute(query)}
    settings = await reactor_settings(connection, stored.name)
    standings = {}
    for reactor in stored.settings.reactors:
        induced_at, glucose_ul, added_ul = handled.get(reactor, (None, 0.0, 0.0))
        standings[reactor] = Standing(
            dot_min_percent=settings[reactor].dot_min_percent,
            induction_min=settings[reactor].induction_min,
            inducer_added_min=induced_at and stored.timetable.minutes_at(induced_at),
            declared_batch_end_min=settings[reactor].declared_batch_end_min,
            paused=settings[reactor].paused,
            fed_ul=dosed_ul.get(reactor, 0.0) + glucose_ul,
            net_added_ul=dosed_ul.get(reactor, 0.0) + added_ul,
        )
    return standings


async def _dosed_ul(connection: AsyncConnection, stored: StoredExperiment) -> dict[str, float]:
    row = pulses.c
    volume_ul = case(
        (row.acknowledged_time <= stored.now, row.acknowledged_ul), else_=row.volume_ul
    )
    query = (
        select(row.reactor, _total(volume_ul))
        .where(row.experiment == stored.name, row.state.in_(GIVEN_STATES))
        .group_by(row.reactor)
    )
    return dict((await connection.execute(query)).all())


def _total(volume_ul: ColumnElement[Any]) -> ColumnElement[float]:
    """Summed in whole picolitres, so that the order of the rows cannot change the last bit."""
    return cast(func.coalesce(func.sum(cast(volume_ul * 1e6, BigInteger)), 0), Double) / 1e6
