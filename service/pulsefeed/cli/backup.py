from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DatabaseUrl, DataDir, with_database
from pulsefeed.cli.errors import fail


def backup(
    file: Annotated[Path, typer.Argument(help="The zip file to write.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database_url: DatabaseUrl = None,
) -> None:
    """Save every experiment to one file, whether or not the service is running."""
    from pulsefeed.store.backups import write_backup

    if not file.parent.is_dir():
        fail(f"there is no folder {file.parent}")
    rows = with_database(data_dir, database_url, lambda engine, _: write_backup(engine, file)).rows
    typer.echo(f"Saved {sum(rows.values()):,} rows to {file}. Experiments: {rows['experiments']}.")
