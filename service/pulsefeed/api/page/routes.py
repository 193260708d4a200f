"""The page's shell, the views that its script asks for, and the report."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from pulsefeed.api.access import ExperimentName, Running, Viewer, as_viewer
from pulsefeed.api.errors import READ_ERRORS, Error
from pulsefeed.api.page.easel import Easel, revision_of
from pulsefeed.api.page.records import run_record, scope_of, shown_min, whole_run
from pulsefeed.api.routes import EXPERIMENT
from pulsefeed.runtime.service import Service
from pulsefeed.store.engine import transaction
from pulsefeed.store.errors import NotFound
from pulsefeed.store.experiments import (
    StoredExperiment,
    list_experiments,
    load_experiment,
    wholly_paused,
)
from pulsefeed.store.readouts import Scope, Stamp, raised_alarm_counts, read_out, read_stamp
from pulsefeed.views import wording
from pulsefeed.views.page import Listing, View, render_experiments, render_shell, render_view
from pulsefeed.views.record import RunRecord
from pulsefeed.views.report import render_report

_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_SHORTEST_GRACE_S = 30

router = APIRouter(tags=["page"])


@dataclass(frozen=True)
class NextCycle:
    in_s: float
    ticking: bool
    """False under an external clock, which the page cannot follow by itself."""
    grace_s: float
    """How late it may be before the page calls it overdue."""


@dataclass(frozen=True)
class Shown:
    role: str
    revision: str
    html: str | None
    """None if the page has this revision already."""
    title: str = "pulsefeed"
    experiment: str | None = None
    clock: str = ""
    next_cycle: NextCycle | None = None


@router.get("/", include_in_schema=False)
async def read_shell() -> HTMLResponse:
    html, policy = render_shell()
    return HTMLResponse(html, headers=_PRIVATE | {"Content-Security-Policy": policy})


@router.get("/page/experiments", include_in_schema=False)
async def read_list(service: Running, role: Viewer, response: Response, have: str = "") -> Shown:
    async with transaction(service.engine) as connection:
        found = await list_experiments(connection)
        paused, alarms = await wholly_paused(connection), await raised_alarm_counts(connection)
    listings = [Listing(e.settings, e.state(e.name in paused), alarms[e.name]) for e in found]
    html = await asyncio.to_thread(render_experiments, listings)
    revision = revision_of(html)
    response.headers.update(_PRIVATE)
    return Shown(role, revision, None if revision == have else html)


@router.get("/page/view", include_in_schema=False)
async def read_view(
    request: Request,
    response: Response,
    service: Running,
    role: Viewer,
    experiment: str | None = None,
    view: View = "plate",
    reactor: str = "",
    have: str = "",
) -> Shown:
    """Without a name: the only experiment, or the only unfinished one, or else the list."""
    # The connection is given back before drawing, so that pages that wait do not hold the pool.
    async with transaction(service.engine) as connection:
        if experiment is None:
            found = await list_experiments(connection)
            candidates = [stored for stored in found if not stored.finished] or found
        else:
            candidates = [await load_experiment(connection, experiment)]
        stamp = await read_stamp(connection, candidates[0]) if len(candidates) == 1 else None
    if stamp is None:
        return await read_list(service, role, response, have)
    (stored,) = candidates
    if view == "reactor" and reactor not in stored.settings.reactors:
        raise NotFound(f'"{reactor}" is not a reactor of {stored.name}')
    chosen = reactor if view == "reactor" else None
    render = partial(render_view, view=view, reactor=chosen)
    draw = partial(_draw, service, stored, scope_of(stored, view, chosen), render)
    easel: Easel = request.app.state.easel
    drawing = await easel.view((stored.uid, view, chosen), stamp, draw)
    response.headers.update(_PRIVATE)
    return Shown(
        role,
        drawing.revision,
        None if drawing.revision == have else drawing.html,
        _title(stored, stamp),
        stored.name,
        _clock(stored),
        _next_cycle(stored),
    )


@router.get(
    f"{EXPERIMENT}/report",
    response_class=HTMLResponse,
    dependencies=[as_viewer],
    # Errors are JSON here too, though FastAPI would give them the media type of the report.
    responses={
        status: {
            "description": error["description"],
            "content": {
                "application/json": {"schema": {"$ref": f"#/components/schemas/{Error.__name__}"}}
            },
        }
        for status, error in READ_ERRORS.items()
    },
)
async def read_report(name: ExperimentName, request: Request, service: Running) -> HTMLResponse:
    """The run so far, as one HTML file that needs nothing else."""
    async with transaction(service.engine) as connection:
        stored = await load_experiment(connection, name)
    async with request.app.state.easel.reporting:
        html = await _draw(service, stored, whole_run(stored), render_report)
    return HTMLResponse(html, headers=_PRIVATE)


async def _draw(
    service: Service, stored: StoredExperiment, scope: Scope, render: Callable[[RunRecord], str]
) -> str:
    async with transaction(service.engine) as connection:
        readout = await read_out(connection, stored, scope)
    return await asyncio.to_thread(lambda: render(run_record(readout)))


def _title(stored: StoredExperiment, stamp: Stamp) -> str:
    alarms = f"⚠ {wording.counted(stamp.raised_alarms, 'alarm')} · " if stamp.raised_alarms else ""
    return f"{alarms}{stored.name} · pulsefeed"


def _clock(stored: StoredExperiment) -> str:
    experiment = stored.settings
    if stored.finished:
        return f"Finished after {wording.elapsed(max(shown_min(stored), 0))}"
    if stored.now_min < 0:
        return f"Starts {wording.calendar(experiment, 0)}"
    clock = f"{wording.elapsed(stored.now_min)} of {wording.elapsed(experiment.duration_min)}"
    return f"{clock}, external clock" if experiment.clock == "external" else clock


def _next_cycle(stored: StoredExperiment) -> NextCycle | None:
    if stored.closed or stored.finished:
        return None
    in_min = stored.timetable.cycle_min(stored.last_slot + 1) - stored.now_min
    grace_s = max(stored.settings.offset_s, _SHORTEST_GRACE_S)
    return NextCycle(60 * in_min, stored.settings.clock == "wall", grace_s)
