"""Stores lists of measurements and events. An identical row is stored once."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Table, text
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.store.engine import lock_until_commit

_TYPES = {
    "time": "timestamptz",
    "valid": "bool",
    "reactor": "text",
    "channel": "text",
    "kind": "text",
}


async def store_rows(
    connection: AsyncConnection, table: Table, experiment: str, columns: dict[str, Sequence[Any]]
) -> int:
    """Takes the rows column by column, and returns how many were new."""
    # Two lists that share rows in a different order would each wait for the other.
    await lock_until_commit(connection, f"taking in {table.name} of {experiment}")
    arrays = ", ".join(f"CAST(:{name} AS {_TYPES.get(name, 'float8')}[])" for name in columns)
    statement = text(
        f"INSERT INTO {table.name} (experiment, origin, {', '.join(columns)}) "
        f"SELECT :experiment, 'http', * FROM unnest({arrays}) ON CONFLICT DO NOTHING"
    )
    return (await connection.execute(statement, {"experiment": experiment, **columns})).rowcount
