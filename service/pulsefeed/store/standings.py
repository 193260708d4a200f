"""Where each reactor stands: the operator's word, and totals over the whole run."""

from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Double, HasCTE, case, cast, func, select
from sqlalchemy.ext.asyncio import AsyncConnection
from sqlalchemy.sql.expression import Executable

from pulsefeed.cycle.snapshot import Standing
from pulsefeed.experiment.settings import Experiment
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.judging import event_problem
from pulsefeed.store.stamps import GIVEN_STATES
from pulsefeed.store.statements import NOW, built_once, materialized
from pulsefeed.store.tables import events, pulses, reactors


async def read_standings(
    connection: AsyncConnection, stored: StoredExperiment
) -> dict[str, Standing]:
    """From all that is committed and that the clock has reached."""
    standings = {}
    for row in await connection.execute(_standings(stored.settings), {NOW.key: stored.now}):
        standings[row.reactor] = Standing(
            dot_min_percent=row.dot_min_percent,
            induction_min=row.induction_min,
            inducer_added_min=row.induced_at and stored.timetable.minutes_at(row.induced_at),
            declared_batch_end_min=row.declared_batch_end_min,
            paused=row.paused,
            fed_ul=(row.dosed_ul or 0.0) + (row.glucose_ul or 0.0),
            net_added_ul=(row.dosed_ul or 0.0) + (row.added_ul or 0.0),
        )
    return {reactor: standings[reactor] for reactor in stored.settings.reactors}


@built_once
def _standings(experiment: Experiment) -> Executable:
    # Without statistics, PostgreSQL might otherwise sum these again for each reactor.
    dosed, handled = materialized(_dosed(experiment)), materialized(_handled(experiment))
    return (
        select(reactors, dosed.c.dosed_ul, *handled.c["induced_at", "glucose_ul", "added_ul"])
        .outerjoin(dosed, dosed.c.reactor == reactors.c.reactor)
        .outerjoin(handled, handled.c.reactor == reactors.c.reactor)
        .where(reactors.c.experiment == experiment.name)
    )


def _dosed(experiment: Experiment) -> HasCTE:
    row = pulses.c
    volume_ul = case((row.acknowledged_time <= NOW, row.acknowledged_ul), else_=row.volume_ul)
    return (
        select(row.reactor, _total(volume_ul).label("dosed_ul"))
        .where(row.experiment == experiment.name, row.state.in_(GIVEN_STATES))
        .group_by(row.reactor)
    )


def _handled(experiment: Experiment) -> HasCTE:
    row = events.c
    added_ul = case((row.kind == "sample", -row.volume_ul), else_=row.volume_ul)
    return (
        select(
            row.reactor,
            func.min(row.time).filter(row.kind == "inducer").label("induced_at"),
            _total(case((row.kind == "glucose", row.volume_ul))).label("glucose_ul"),
            _total(added_ul).label("added_ul"),
        )
        .where(row.experiment == experiment.name, row.time <= NOW, row.voided_at.is_(None))
        .where(row.kind != "stirrer", event_problem(experiment).is_(None))
        .group_by(row.reactor)
    )


def _total(volume_ul: ColumnElement[Any]) -> ColumnElement[float]:
    """Summed in whole picolitres, so that the order of the rows cannot change the last bit."""
    return cast(func.coalesce(func.sum(cast(volume_ul * 1e6, BigInteger)), 0), Double) / 1e6
