"""Who is asking, and what a route is handed to work with."""

import hashlib
import hmac
from collections.abc import AsyncIterator, Mapping
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request
from fastapi.security import HTTPBearer
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.runtime.service import Service
from pulsefeed.store.data_dir import ROLES, Role
from pulsefeed.store.engine import transaction
from pulsefeed.store.experiments import StoredExperiment, load_experiment


def role_of(request: Request, tokens: Mapping[Role, str]) -> Role:
    """Raises 401 for a stranger. Digests are compared, so that not even a length leaks."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    offered = hashlib.sha256(token.strip(" ").encode("latin-1")).digest()
    matches = [
        role
        for role, known in tokens.items()
        if hmac.compare_digest(offered, hashlib.sha256(known.encode()).digest())
    ]
    if scheme.lower() != "bearer" or not matches:
        message = "send a valid token in the header Authorization: Bearer TOKEN"
        raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
    return matches[0]


class _AtLeast(HTTPBearer):
    def __init__(self, role: Role) -> None:
        super().__init__(scheme_name="token", description="A viewer, robot or operator token.")
        self._role = role

    async def __call__(self, request: Request) -> Role:  # type: ignore[override]
        role = role_of(request, request.app.state.service.settings.tokens)
        if ROLES.index(role) < ROLES.index(self._role):
            raise HTTPException(403, f"this takes the {self._role}'s token, not the {role}'s")
        return role


as_viewer, as_robot, as_operator = (Depends(_AtLeast(role)) for role in ROLES)

Viewer = Annotated[Role, as_viewer]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Running = Annotated[Service, Depends(_service)]


async def _connection(service: Running) -> AsyncIterator[AsyncConnection]:
    async with transaction(service.engine) as connection:
        yield connection


# With this scope it commits before the answer is sent, so that a 200 means "stored".
Connection = Annotated[AsyncConnection, Depends(_connection, scope="function")]

ExperimentName = Annotated[str, Path(description="The experiment's name.", examples=["screen-42"])]


async def _stored(name: ExperimentName, connection: Connection) -> StoredExperiment:
    return await load_experiment(connection, name)


async def _locked(name: ExperimentName, connection: Connection) -> StoredExperiment:
    return await load_experiment(connection, name, lock=True)


Stored = Annotated[StoredExperiment, Depends(_stored)]
Locked = Annotated[StoredExperiment, Depends(_locked)]
