"""Connections to PostgreSQL, and locks that hold across instances of the service."""

import hashlib
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import asyncpg
from sqlalchemy import ARRAY, BigInteger, ColumnElement, Text, any_, exc, func, literal, select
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


def among(column: ColumnElement[Any], names: Any) -> ColumnElement[bool]:
    """`column IN names`, as one parameter however many there are."""
    return column == any_(literal(list(names), ARRAY(Text)))


def _lock_id(purpose: str) -> ColumnElement[int]:
    digest = hashlib.blake2b(f"pulsefeed {purpose}".encode(), digest_size=8).digest()
    return literal(int.from_bytes(digest, signed=True), BigInteger)


async def lock_until_commit(connection: AsyncConnection, purpose: str) -> None:
    await connection.execute(select(func.pg_advisory_xact_lock(_lock_id(purpose))))


@asynccontextmanager
async def exclusive(
    engine: AsyncEngine, purpose: str, *, silence_s: float
) -> AsyncIterator[AsyncConnection | None]:
    """A connection that alone may serve this purpose, or None if another does.

    The lock ends with the connection, so whoever has lost it can no longer write. PostgreSQL ends
    a connection that has been silent for `silence_s`, which frees the lock of a frozen instance.
    """
    lock = _lock_id(purpose)
    async with engine.connect() as connection:
        if not await connection.scalar(select(func.pg_try_advisory_lock(lock))):
            yield None
            return
        try:
            await connection.execute(select(_allow_silence(silence_s)))
            await connection.commit()
            yield connection
            await connection.execute(select(func.pg_advisory_unlock(lock), _allow_silence(0)))
            await connection.commit()
        except BaseException:
            await connection.invalidate()
            raise


def _allow_silence(seconds: float) -> ColumnElement[Any]:
    return func.set_config("idle_session_timeout", str(round(1000 * seconds)), False)
