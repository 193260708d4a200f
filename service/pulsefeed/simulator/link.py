"""The robot's two lines to the service: HTTP, and plain SQL for what it measures.

Every request and every INSERT may be repeated, so the answer to any outage is to try again.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol, TypeVar
from urllib.parse import quote

import asyncpg
import httpx

PATIENCE_S = 120.0
_ROWS_PER_REQUEST = 10_000
_OUTAGES = (
    OSError,
    httpx.TransportError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,  # PostgreSQL is starting or stopping
    asyncpg.InterfaceError,
)

Result = TypeVar("Result")


class RobotError(Exception):
    """The service or its database refused something, or stayed away too long."""


class MeasurementRow(NamedTuple):
    reactor: str
    channel: str
    time: datetime
    value: float | None


class EventRow(NamedTuple):
    reactor: str
    time: datetime
    kind: str
    volume_ul: float | None
    rpm: float | None


class Uplink(Protocol):
    async def write(
        self, measurements: Sequence[MeasurementRow], events: Sequence[EventRow]
    ) -> None: ...


async def _patiently(what: str, attempt: Callable[[], Awaitable[Result]]) -> Result:
    give_up_at, pause_s = time.monotonic() + PATIENCE_S, 0.1
    while True:
        try:
            return await attempt()
        except _OUTAGES as error:
            if time.monotonic() > give_up_at:
                raise RobotError(f"{what} has been away for {PATIENCE_S:g} s: {error!r}") from error
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, 2.0)


class HttpLink:
    """The routes of one experiment. `client` carries the base URL and the token."""

    def __init__(self, client: httpx.AsyncClient, experiment: str) -> None:
        self._client = client
        self._prefix = f"/v1/experiments/{quote(experiment, safe='')}"

    async def call(self, method: str, route: str = "", **options: Any) -> Any:
        async def attempt() -> Any:
            response = await self._client.request(method, self._prefix + route, **options)
            if response.status_code in (502, 503, 504):
                raise ConnectionError(f"status {response.status_code}")
            if not response.is_success:
                status = f"{response.status_code} {response.text[:500]}"
                raise RobotError(f"{method} {self._prefix}{route} was answered with {status}")
            return response.json()

        return await _patiently("the service", attempt)

    async def write(
        self, measurements: Sequence[MeasurementRow], events: Sequence[EventRow]
    ) -> None:
        for route, rows in (
            ("/measurements", [row._asdict() for row in measurements]),
            ("/events", [{k: v for k, v in e._asdict().items() if v is not None} for e in events]),
        ):
            body = [row | {"time": row["time"].isoformat()} for row in rows]
            for first in range(0, len(body), _ROWS_PER_REQUEST):
                await self.call("POST", route, json=body[first : first + _ROWS_PER_REQUEST])


class SqlLink:
    """Inserts into the liquid handler's two tables, and needs no other right."""

    _MEASUREMENTS = """
        INSERT INTO measurements (experiment, reactor, channel, time, value)
        SELECT $1, * FROM unnest($2::text[], $3::text[], $4::timestamptz[], $5::float8[])
    """
    _EVENTS = """
        INSERT INTO events (experiment, reactor, time, kind, volume_ul, rpm)
        SELECT $1, * FROM unnest(
            $2::text[], $3::timestamptz[], $4::text[], $5::float8[], $6::float8[]
        )
    """

    def __init__(self, database_url: str, experiment: str) -> None:
        self._url = database_url.replace("postgresql+asyncpg://", "postgresql://", 1)
        self._experiment = experiment
        self._connection: Any = None

    async def open(self) -> None:
        """The first connection is tried once, so that a wrong URL shows at once."""
        try:
            self._connection = await asyncpg.connect(self._url)
        except (*_OUTAGES, asyncpg.PostgresError, ValueError) as error:
            raise RobotError(f"cannot connect to the database: {error}") from error

    async def write(
        self, measurements: Sequence[MeasurementRow], events: Sequence[EventRow]
    ) -> None:
        async def attempt() -> None:
            if self._connection is None or self._connection.is_closed():
                self._connection = await asyncpg.connect(self._url)
            for statement, rows in ((self._MEASUREMENTS, measurements), (self._EVENTS, events)):
                if rows:
                    columns = zip(*rows, strict=True)
                    await self._connection.execute(statement, self._experiment, *columns)

        try:
            await _patiently("the database", attempt)
        except asyncpg.PostgresError as error:
            raise RobotError(f"the database refused an INSERT: {error}") from error

    def close(self) -> None:
        if self._connection is not None:
            self._connection.terminate()
