"""What an operator can do to a run. Each change goes in the log."""

from typing import Annotated

from fastapi import APIRouter, Body

from pulsefeed.api import answers, bodies
from pulsefeed.api.access import Connection, Locked, Running, as_operator
from pulsefeed.api.errors import WRITE_ERRORS
from pulsefeed.api.routes import EXPERIMENT
from pulsefeed.api.routes.experiments import read_settings
from pulsefeed.store import operators
from pulsefeed.store.errors import Invalid
from pulsefeed.store.experiments import reactor_settings

router = APIRouter(tags=["operator"], dependencies=[as_operator], responses=WRITE_ERRORS)

_ALL_REACTORS = bodies.ReactorAction()


@router.post(f"{EXPERIMENT}/pause")
async def pause(
    stored: Locked, connection: Connection, action: bodies.ReactorAction = _ALL_REACTORS
) -> answers.Pulses:
    """Cancels pending pulses and stops pushing. Answers with the pulses already claimed."""
    chosen = stored.chosen(action.reactors)
    return answers.Pulses(pulses=await operators.pause(connection, stored, action.motive, chosen))


@router.post(f"{EXPERIMENT}/resume")
async def resume(
    stored: Locked, connection: Connection, action: bodies.ReactorAction = _ALL_REACTORS
) -> answers.Settings:
    """Feeding goes on from the next cycle. What was cancelled is not made up."""
    chosen, values = stored.chosen(action.reactors), {"paused": False}
    await operators.change_reactors(connection, stored, "resume", action.motive, chosen, values)
    return await read_settings(stored, connection)


@router.post(f"{EXPERIMENT}/pulses/override")
async def override_pulse(
    wish: bodies.Override, stored: Locked, connection: Connection, service: Running
) -> answers.AcceptedOverride:
    """Sets one reactor's pulse in one slot, in place of the planner's. It passes the guard."""
    (reactor,) = stored.chosen([wish.reactor], "reactor")
    due, push = bodies.time_in(stored, wish.due, "due"), service.runner.pushes_for(stored)
    pulse = await operators.override(
        connection, stored, wish.motive, reactor, due, wish.volume_ul, push=push
    )
    return answers.AcceptedOverride(
        reactor=reactor, due=due, volume_ul=pulse.volume_ul, reason=pulse.reason
    )


@router.post(f"{EXPERIMENT}/settings")
async def change_settings(
    change: bodies.SettingsChange, stored: Locked, connection: Connection
) -> answers.Settings:
    """Changes the DOT bound or the induction time, from the next cycle on."""
    values = change.model_dump(include={"dot_min_percent", "induction_min"}, exclude_unset=True)
    if change.dot_min_percent is None:
        values.pop("dot_min_percent", None)
    if not values:
        raise Invalid("body", "give dot_min_percent, induction_min or both")
    chosen = stored.chosen(change.reactors)
    await operators.change_reactors(connection, stored, "settings", change.motive, chosen, values)
    return await read_settings(stored, connection)


@router.post(f"{EXPERIMENT}/batch-end")
async def declare_batch_end(
    end: bodies.BatchEnd, stored: Locked, connection: Connection
) -> answers.Settings:
    """Feeding starts with the next cycle, whatever the data say."""
    chosen, time = stored.chosen(end.reactors), stored.now
    if end.time is not None:
        time = bodies.time_in(stored, end.time, "time")
    else:  # so that a repeat does not move it
        settings = await reactor_settings(connection, stored.name)
        chosen = [r for r in chosen if settings[r].declared_batch_end_min is None]
    if not stored.settings.start <= time <= stored.now:
        raise Invalid("time", "must lie between the start of the run and now")
    values = {"declared_batch_end_min": stored.timetable.minutes_at(time)}
    await operators.change_reactors(connection, stored, "batch_end", end.motive, chosen, values)
    return await read_settings(stored, connection)


@router.post(f"{EXPERIMENT}/void")
async def void_rows(
    voiding: bodies.Voiding, stored: Locked, connection: Connection
) -> answers.Receipt:
    """Takes measurements and events out of every later cycle. The rows themselves stay."""
    ids = {"measurements": voiding.measurements, "events": voiding.events}
    new = await operators.void(connection, stored, voiding.motive, ids)
    return answers.Receipt(received=sum(map(len, ids.values())), stored=new)


@router.post(f"{EXPERIMENT}/end")
async def end_run(
    action: Annotated[bodies.Action, Body()], stored: Locked, connection: Connection
) -> answers.Pulses:
    """Ends the run for good. Answers with the pulses already claimed."""
    return answers.Pulses(pulses=await operators.end(connection, stored, action.motive))
