"""The record of a run: pulses, data, estimates, alarms and the log."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BeforeValidator

from pulsefeed.api import answers
from pulsefeed.api.access import Connection, Stored, as_viewer
from pulsefeed.api.errors import READ_ERRORS
from pulsefeed.api.limits import MAX_PAGE
from pulsefeed.api.routes import EXPERIMENT
from pulsefeed.experiment.pulses import PulseState
from pulsefeed.store import listings, tables
from pulsefeed.store.pulses import find_pulses, pulses_in_state

router = APIRouter(tags=["records"], dependencies=[as_viewer], responses=READ_ERRORS)

After = Annotated[int, Query(ge=0, le=2**53, description="The previous page's `next`.")]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
State = Annotated[PulseState | None, BeforeValidator(lambda state: state or None), Query()]
PAGE = 5000


@router.get(f"{EXPERIMENT}/pulses")
async def list_pulses(
    stored: Stored, connection: Connection, state: State = None
) -> answers.Pulses:
    """In the order of their slots."""
    if state is None:
        return answers.Pulses(pulses=await find_pulses(connection, stored))
    return answers.Pulses(pulses=await pulses_in_state(connection, stored, state))


@router.get(f"{EXPERIMENT}/pulses/cumulative")
async def list_cumulative_feed(stored: Stored, connection: Connection) -> answers.CumulativeFeed:
    """Each reactor's running total of µL by seconds since the start.

    Pulses that expired, failed or were cancelled are left out, so that none is made up later.
    A pending one must still be claimed before it is pipetted.
    """
    feeds: dict[str, list[answers.CumulativePulse]] = {r: [] for r in stored.settings.reactors}
    for pulse in await find_pulses(connection, stored):
        if pulse.state in ("pending", "claimed", "delivered"):
            feed = feeds[pulse.reactor]
            before_ul = feed[-1].cumulative_ul if feed else 0
            feed.append(
                answers.CumulativePulse(
                    id=pulse.id,
                    state=pulse.state,
                    seconds=(pulse.due - stored.settings.start).total_seconds(),
                    cumulative_ul=round(before_ul + (pulse.acknowledged_ul or pulse.volume_ul), 6),
                )
            )
    return answers.CumulativeFeed(reactors=feeds)


@router.get(f"{EXPERIMENT}/measurements")
async def list_measurements(
    stored: Stored, connection: Connection, after: After = 0, limit: Limit = PAGE
) -> answers.Measurements:
    """In the order of their arrival."""
    rows, last = await listings.page(connection, listings.measurement_rows(stored), after, limit)
    return answers.Measurements(measurements=rows, next=last)


@router.get(f"{EXPERIMENT}/events")
async def list_events(
    stored: Stored, connection: Connection, after: After = 0, limit: Limit = PAGE
) -> answers.Events:
    """In the order of their arrival."""
    rows, last = await listings.page(connection, listings.event_rows(stored), after, limit)
    return answers.Events(events=rows, next=last)


@router.get(f"{EXPERIMENT}/unusable")
async def list_unusable_rows(
    stored: Stored, connection: Connection, limit: Limit = 1000
) -> answers.Unusable:
    """Rows that are malformed, voided, implausible or outliers, each with its reason."""
    latest = listings.latest_with_problem
    unreadable = listings.rows_of(tables.unreadable_rows, stored).limit(limit)
    return answers.Unusable(
        measurements=await latest(connection, listings.measurement_rows(stored), limit),
        events=await latest(connection, listings.event_rows(stored), limit),
        lab_rows=(await connection.execute(unreadable)).all(),
        strays=await listings.stray_rows(connection),
    )


@router.get(f"{EXPERIMENT}/estimates")
async def list_estimates(
    stored: Stored, connection: Connection, after: After = 0, limit: Limit = 1000
) -> answers.Estimates:
    """States and parameters, cycle by cycle. A page holds whole cycles."""
    rows, last = await listings.estimates_page(connection, stored, after, limit)
    estimates = [
        row.estimate
        | {"reactor": row.reactor, "slot": row.slot, "phase": row.phase}
        | {"time": stored.timetable.time_at(row.estimate["time_min"])}
        for row in rows
    ]
    return answers.Estimates(estimates=estimates, next=last)


@router.get(f"{EXPERIMENT}/alarms")
async def list_alarms(
    stored: Stored, connection: Connection, after: After = 0, limit: Limit = PAGE
) -> answers.Alarms:
    """Every alarm that has been raised, and when it cleared."""
    query = listings.rows_of(tables.alarms, stored)
    rows, last = await listings.page(connection, query, after, limit)
    return answers.Alarms(alarms=rows, next=last)


@router.get(f"{EXPERIMENT}/log")
async def list_log(
    stored: Stored, connection: Connection, after: After = 0, limit: Limit = PAGE
) -> answers.Log:
    """Who did what, when and why."""
    rows, last = await listings.page(connection, listings.rows_of(tables.log, stored), after, limit)
    return answers.Log(log=rows, next=last)
