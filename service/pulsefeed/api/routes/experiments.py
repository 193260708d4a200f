"""Creating experiments, and where they stand."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Response
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.api import answers
from pulsefeed.api.access import Connection, Stored, as_operator, as_viewer
from pulsefeed.api.errors import READ_ERRORS, WRITE_ERRORS
from pulsefeed.api.routes import EXPERIMENT, EXPERIMENTS
from pulsefeed.cycle.decisions import FeedPlan, ReactorDecision
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import parse_experiment
from pulsefeed.store import experiments
from pulsefeed.store.alarms import raised_alarms
from pulsefeed.store.cycles import load_decisions
from pulsefeed.store.errors import NotFound
from pulsefeed.store.experiments import StoredExperiment, load_experiment, reactor_settings
from pulsefeed.store.log import Motive, record

router = APIRouter(tags=["experiments"], dependencies=[as_viewer], responses=READ_ERRORS)


@router.post(
    EXPERIMENTS,
    status_code=201,
    dependencies=[as_operator],
    responses=WRITE_ERRORS
    | {200: {"model": answers.Status, "description": "An identical one was there already."}},
)
async def create_experiment(
    keys: Annotated[dict[str, Any], Body()], connection: Connection, response: Response
) -> answers.Status:
    settings = parse_experiment(keys)
    is_new = await experiments.create_experiment(connection, settings)
    stored = await load_experiment(connection, settings.name)
    if is_new:
        await record(connection, stored, "create", Motive("operator", ""))
    else:
        response.status_code = 200
    return await read_experiment(stored, connection)


@router.get(EXPERIMENTS)
async def list_experiments(connection: Connection) -> answers.Experiments:
    """The newest first."""
    paused = await experiments.wholly_paused(connection)
    found = await experiments.list_experiments(connection)
    return answers.Experiments(experiments=[_standing(e, e.name in paused) for e in found])


@router.get(EXPERIMENT)
async def read_experiment(stored: Stored, connection: Connection) -> answers.Status:
    """Each reactor's phase, alarms, and estimate at the time of the last cycle."""
    decisions = await load_decisions(connection, stored, plans=False)
    reactors = await _reactors(connection, stored, decisions)
    standing = _standing(stored, all(reactor.paused for reactor in reactors))
    return answers.Status(**dict(standing), reactors=reactors)


@router.get(f"{EXPERIMENT}/reactors/{{reactor}}")
async def read_reactor(
    reactor: Annotated[str, Path(examples=["A1"])], stored: Stored, connection: Connection
) -> answers.ReactorInDetail:
    if reactor not in stored.settings.reactors:
        raise NotFound(f'"{reactor}" is not a reactor of {stored.name}')
    decisions = await load_decisions(connection, stored, reactors=[reactor])
    (brief,) = await _reactors(connection, stored, decisions)
    estimate, plan = decisions[reactor].estimate, decisions[reactor].plan
    return answers.ReactorInDetail(
        **dict(brief),
        parameters=estimate.parameters if estimate else {},
        identifiable=estimate.identifiable if estimate else [],
        plan=_plan(plan, stored.timetable) if plan else None,
    )


@router.get(f"{EXPERIMENT}/settings")
async def read_settings(stored: Stored, connection: Connection) -> answers.Settings:
    rows = await reactor_settings(connection, stored.name)
    return answers.Settings(
        experiment=stored.settings.model_dump(mode="json"),
        reactors=[rows[reactor] for reactor in stored.settings.reactors],
    )


def _standing(stored: StoredExperiment, all_paused: bool) -> answers.Standing:
    return answers.Standing(
        name=stored.name,
        state=stored.state(all_paused),
        now=stored.now,
        start=stored.settings.start,
        end=stored.ends_at,
        last_slot=stored.last_slot,
    )


async def _reactors(
    connection: AsyncConnection, stored: StoredExperiment, decisions: dict[str, ReactorDecision]
) -> list[answers.Reactor]:
    alarms = await raised_alarms(connection, stored.name)
    settings = await reactor_settings(connection, stored.name)
    homes = {reactor: c.name for c in stored.settings.conditions for reactor in c.reactors}
    time_at = stored.timetable.time_at
    return [
        answers.Reactor(
            reactor=reactor,
            condition=homes[reactor],
            phase=decision.phase,
            paused=settings[reactor].paused,
            batch_end=None if (end_min := decision.batch_end_min) is None else time_at(end_min),
            estimate=(estimate := decision.estimate)
            and answers.Estimate(time=time_at(estimate.time_min), **estimate.states),
            alarms=alarms.get(reactor, []),
        )
        for reactor, decision in decisions.items()
    ]


def _plan(plan: FeedPlan, timetable: Timetable) -> answers.Plan:
    return answers.Plan(
        pulses=[
            answers.PlannedPulse(due=timetable.time_at(timetable.due_min(slot)), volume_ul=ul)
            for slot, ul in enumerate(plan.pulses_ul, plan.first_slot)
        ],
        forecast=answers.Forecast(
            time=list(map(timetable.time_at, plan.forecast.time_min)), values=plan.forecast.values
        ),
    )
