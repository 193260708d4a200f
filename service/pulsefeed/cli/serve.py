from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DEFAULT_PORT, DatabaseUrl, DataDir
from pulsefeed.cli.errors import fail


def serve(
    host: Annotated[
        str, typer.Option(envvar="PULSEFEED_HOST", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="PULSEFEED_PORT", min=0, max=65535, help="0 picks a free one.")
    ] = DEFAULT_PORT,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database_url: DatabaseUrl = None,
    robot_url: Annotated[
        str | None,
        typer.Option(envvar="PULSEFEED_ROBOT_URL", help="Push each cycle's pulses to this URL."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            envvar="PULSEFEED_WORKERS", min=1, help="Solver processes: one a core, up to 8."
        ),
    ] = None,
    solver_timeout_s: Annotated[
        float,
        typer.Option(
            envvar="PULSEFEED_SOLVER_TIMEOUT_S",
            min=0.1,
            max=3600,
            help="One solve is stopped after this long, or sooner if its slot is near.",
        ),
    ] = 30,
    lab_map: Annotated[
        Path | None,
        typer.Option(envvar="PULSEFEED_LAB_MAP", help="A map of the lab's own tables."),
    ] = None,
    lab_database_url: Annotated[
        str | None,
        typer.Option(
            envvar="PULSEFEED_LAB_DATABASE_URL", help="Where those tables are. It is only read."
        ),
    ] = None,
) -> None:
    """Run the service: the REST interface, the scheduler and the operator's page."""
    from pulsefeed.api import server
    from pulsefeed.files.errors import FileError
    from pulsefeed.models.registry import ModelError, installed_models
    from pulsefeed.runtime.logs import configure_logs
    from pulsefeed.runtime.settings import ServiceSettings, default_workers, load_tokens
    from pulsefeed.store import data_dir as layout
    from pulsefeed.store.embedded import database
    from pulsefeed.store.errors import SetupError

    configure_logs()
    server.exit_on_signals()
    files = layout.DataDir(data_dir)
    try:
        installed_models()
        tokens = load_tokens(files)
        with server.bind(host, port) as listener, database(files, database_url) as url:
            settings = ServiceSettings(
                database_url=url,
                tokens=tokens,
                robot_url=robot_url,
                workers=workers or default_workers(),
                solver_timeout_s=solver_timeout_s,
                lab_map=lab_map,
                lab_database_url=lab_database_url,
            )
            server.run(settings, listener, files)
    except (SetupError, ModelError, FileError, OSError) as error:
        fail(error)
