"""Connections to PostgreSQL, and locks that hold across instances of the service."""

import asyncio
import hashlib
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any
from urllib.parse import urlsplit

import asyncpg
from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Text,
    any_,
    bindparam,
    exc,
    func,
    literal,
    select,
)
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine, create_async_engine

from pulsefeed.store.errors import SetupError

CONNECT_TIMEOUT_S = 5
_SESSION_SETTINGS = {
    "application_name": "pulsefeed",
    "timezone": "UTC",
    "jit": "off",
    # A plan made while a table was empty would go on scanning all of it once it is large.
    "plan_cache_mode": "force_custom_plan",
    # Nobody waits for long behind a client that has frozen in the middle of a transaction.
    "lock_timeout": "20s",
    "idle_in_transaction_session_timeout": "60s",
}
# Classes of SQLSTATE that a later try may not meet: connection, rollback, resources, shutdown.
_PASSING_STATES = ("08", "25", "28", "3D", "40", "53", "55", "57", "58")


def plain_url(url: str) -> str:
    """The URL as PostgreSQL's own tools take it, without the name of a driver."""
    plain, found = re.subn(r"^postgres(ql)?(\+\w+)?://", "postgresql://", url)
    if not found:
        raise SetupError("the database URL must start with postgresql://")
    try:
        urlsplit(plain).port  # noqa: B018
    except ValueError:
        raise SetupError(
            "the database URL is malformed: write any of @ : / ? # in its password as %40 and so on"
        ) from None
    return plain


def open_engine(url: str) -> AsyncEngine:
    dsn = plain_url(url)  # asyncpg reads it, so that options such as sslmode mean the usual

    async def connect() -> Any:
        return await asyncpg.connect(
            dsn, timeout=CONNECT_TIMEOUT_S, server_settings=_SESSION_SETTINGS
        )

    return create_async_engine(
        "postgresql+asyncpg://",
        async_creator=connect,
        pool_size=8,
        max_overflow=24,
        pool_timeout=10,
        pool_pre_ping=True,
        hide_parameters=True,
    )


@asynccontextmanager
async def transaction(engine: AsyncEngine) -> AsyncIterator[AsyncConnection]:
    """Like `engine.begin`, but a server that has frozen raises TimeoutError instead of hanging."""
    # Cancelling would not do, because it waits for the server as well.
    connecting = asyncio.ensure_future(engine.connect().start())
    try:
        connection = await asyncio.wait_for(asyncio.shield(connecting), CONNECT_TIMEOUT_S)
    except BaseException:
        connecting.add_done_callback(_hand_back)
        raise
    try:
        yield connection
        await connection.commit()
    finally:
        await asyncio.shield(connection.close())


def _hand_back(connecting: asyncio.Future[AsyncConnection]) -> None:
    if not connecting.cancelled() and connecting.exception() is None:
        connecting.get_loop().create_task(connecting.result().close())


def is_outage(error: BaseException) -> bool:
    """Whether the database is away or overloaded, so that the same request may work later."""
    if isinstance(error, exc.DBAPIError):
        return error.connection_invalidated or (error.orig is not None and is_outage(error.orig))
    if str(getattr(error, "sqlstate", "")).startswith(_PASSING_STATES):
        return True
    lost = (OSError, exc.TimeoutError, exc.PendingRollbackError, asyncpg.InternalClientError)
    if isinstance(error, lost):
        return True
    if isinstance(error, asyncpg.InterfaceError):
        return "closed" in str(error)
    return error.__cause__ is not None and is_outage(error.__cause__)


@contextmanager
def explained() -> Iterator[None]:
    """For commands: turns the database's refusal or absence into a `SetupError`."""
    try:
        yield
    except (exc.DBAPIError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
        raise SetupError(f"the database says: {getattr(error, 'orig', error)}") from None
    except OSError as error:
        if error.filename is not None:
            raise
        raise SetupError(f"cannot reach the database: {str(error) or 'no answer'}") from None


def among(column: ColumnElement[Any], names: Any) -> ColumnElement[bool]:
    """`column IN names`, as one parameter however many there are."""
    return column == any_(literal(list(names), ARRAY(Text)))


def _lock_id(purpose: str) -> int:
    digest = hashlib.blake2b(f"pulsefeed {purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


_LOCK = bindparam("lock", type_=BigInteger)
_SILENCE = func.set_config("idle_session_timeout", bindparam("silence_ms", type_=Text), False)
_ALLOW_SILENCE = select(_SILENCE)
_TRY_LOCK = select(_SILENCE).where(func.pg_try_advisory_lock(_LOCK))
_UNLOCK = select(func.pg_advisory_unlock(_LOCK), _SILENCE)


async def lock_until_commit(connection: AsyncConnection, purpose: str) -> None:
    await connection.execute(select(func.pg_advisory_xact_lock(_LOCK)), {"lock": _lock_id(purpose)})


@asynccontextmanager
async def exclusive(
    engine: AsyncEngine, purpose: str, *, silence_s: float
) -> AsyncIterator[AsyncConnection | None]:
    """A connection that alone may serve this purpose, or None if another does.

    The lock ends with the connection, so whoever has lost it can no longer write. PostgreSQL ends
    a connection that has been silent for `silence_s`, which frees the lock of a frozen instance.
    """
    lock = {"lock": _lock_id(purpose)}
    async with transaction(engine) as connection:
        if await connection.scalar(_TRY_LOCK, lock | _silence(silence_s)) is None:
            yield None
            return
        try:
            await connection.commit()
            yield connection
            await connection.execute(_UNLOCK, lock | _silence(0))
        except BaseException:
            await connection.invalidate()
            raise


async def allow_silence(connection: AsyncConnection, seconds: float) -> None:
    """From the next commit on. 0 allows any."""
    await connection.execute(_ALLOW_SILENCE, _silence(seconds))


def _silence(seconds: float) -> dict[str, Any]:
    return {"silence_ms": str(round(1000 * seconds))}
