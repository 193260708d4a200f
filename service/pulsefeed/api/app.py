"""The application. Run as a module, it prints its OpenAPI description."""

import json
from functools import cache, partial
from typing import Any

from fastapi import FastAPI

from pulsefeed.api.errors import handle_errors
from pulsefeed.api.gate import Gate
from pulsefeed.api.page import mount_page
from pulsefeed.api.routes import EXPERIMENTS, experiments, health, operator, records, robot
from pulsefeed.experiment.settings import Experiment
from pulsefeed.runtime.service import Service
from pulsefeed.store.cycles import VERSION

DESCRIPTION = """\
Model-based glucose feeding for parallel mini-bioreactors.

A viewer's token reads. The robot's also posts data, the clock, claims and acknowledgements. An
operator's does everything. Times are RFC 3339 with an offset. Every POST can be repeated safely.
"""


def create_app(service: Service | None) -> FastAPI:
    """Without a service it can only describe itself."""
    app = FastAPI(
        title="pulsefeed",
        version=VERSION,
        description=DESCRIPTION,
        docs_url=None,  # both load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.add_middleware(Gate)
    handle_errors(app)
    for module in (records, robot, experiments, operator, health):
        app.include_router(module.router)
    mount_page(app)
    app.openapi = cache(partial(_describe, app))  # type: ignore[method-assign]
    return app


def _describe(app: FastAPI) -> dict[str, Any]:
    """FastAPI cannot see the schema of an experiment, which `parse_experiment` checks."""
    description = FastAPI.openapi(app)
    schema = Experiment.model_json_schema(ref_template="#/components/schemas/{model}")
    description["components"]["schemas"] |= schema.pop("$defs") | {"Experiment": schema}
    body = description["paths"][EXPERIMENTS]["post"]["requestBody"]["content"]["application/json"]
    body["schema"] = {"$ref": "#/components/schemas/Experiment"}
    return description


if __name__ == "__main__":
    print(json.dumps(create_app(None).openapi(), indent=1, ensure_ascii=False))
