"""For supervisors and for Prometheus."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from pulsefeed.api.access import Running, as_viewer
from pulsefeed.api.answers import Answer
from pulsefeed.api.errors import READ_ERRORS
from pulsefeed.runtime.gauges import Gauges
from pulsefeed.runtime.metrics import REGISTRY
from pulsefeed.store.engine import is_outage, transaction

router = APIRouter(tags=["health"])


class Health(Answer):
    status: str


class Readiness(Answer):
    database: bool
    scheduler: bool
    workers: bool
    """False until the solvers' kernels are built or loaded."""


@router.get("/healthz")
async def check_health() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/readyz", responses={503: {"model": Readiness, "description": "A part is not."}})
async def check_readiness(service: Running, response: Response) -> Readiness:
    """Each part is working."""
    parts = await service.readiness()
    response.status_code = 200 if all(parts.values()) else 503
    return Readiness(**parts)


@router.get(
    "/metrics",
    dependencies=[as_viewer],
    response_class=PlainTextResponse,
    responses={401: {"description": READ_ERRORS[401]["description"]}},
)
async def read_metrics(service: Running) -> Response:
    """In Prometheus's text format. It answers without the database too."""
    gauges = Gauges()
    try:
        async with transaction(service.engine) as connection:
            await gauges.read_experiments(connection)
    except Exception as error:
        if not is_outage(error):
            raise
        gauges.set("database_up", False)
    else:
        gauges.set("database_up", True)
    gauges.set("scheduler_up", service.scheduler.is_working)
    content = generate_latest(REGISTRY) + generate_latest(gauges)
    return Response(content, media_type=CONTENT_TYPE_PLAIN_0_0_4)
