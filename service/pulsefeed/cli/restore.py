from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DatabaseUrl, DataDir, with_database


def restore(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="From `pulsefeed backup`.")
    ],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    database_url: DatabaseUrl = None,
) -> None:
    """Load a backup into a new data directory or an empty database."""
    from pulsefeed.store.backups import restore_backup

    rows = with_database(
        data_dir, database_url, lambda engine, _: restore_backup(engine, file), create=True
    ).rows
    typer.echo(f"Restored {sum(rows.values()):,} rows. Experiments: {rows['experiments']}.")
