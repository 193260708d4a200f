import re
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DatabaseUrl, DataDir, with_database
from pulsefeed.cli.errors import fail

if TYPE_CHECKING:
    from sqlalchemy.ext.asyncio import AsyncEngine


def database_role(
    name: Annotated[str, typer.Argument(help="The role's name.")] = "liquid_handler",
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Replace the password of an existing role.")
    ] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database_url: DatabaseUrl = None,
) -> None:
    """Make a database role that can only insert measurements and events, and print its URL."""
    from pulsefeed.store.migrate import migrate
    from pulsefeed.store.roles import grant_handler_role, url_for

    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,62}", name):
        fail("a role's name is up to 63 lower-case letters, digits and underscores")

    async def grant(engine: "AsyncEngine", url: str) -> str:
        async with engine.begin() as connection:
            await migrate(connection)
            password = await grant_handler_role(connection, name, renew=new_password)
        return url_for(name, password, url)

    typer.echo(with_database(data_dir, database_url, grant))
