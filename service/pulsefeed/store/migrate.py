"""Brings a database's schema up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.store.engine import lock_until_commit
from pulsefeed.store.errors import SetupError

OLDEST_POSTGRES = 15

_PACKAGE = Path(__file__).parents[1]
_IN_WHEEL, _IN_CHECKOUT = _PACKAGE / "migrations", _PACKAGE.parents[1] / "migrations"


async def migrate(connection: AsyncConnection, revision: str = "head") -> None:
    """Within the caller's transaction, so that it happens whole or not at all."""
    if (connection.dialect.server_version_info or ()) < (OLDEST_POSTGRES,):
        raise SetupError(f"pulsefeed needs PostgreSQL {OLDEST_POSTGRES} or later")
    await lock_until_commit(connection, "migration")
    await connection.run_sync(_upgrade, revision)


def _upgrade(connection: Connection, revision: str) -> None:
    config = Config(attributes={"connection": connection})
    scripts = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    try:
        command.upgrade(config, revision)
    except CommandError as error:
        raise SetupError(
            f"the schema belongs to a newer pulsefeed or to another program ({error})"
        ) from None
