"""`pulsefeed export`: a run's data and results as tidy tables."""

from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DataDir, Token, Url, connect, experiment_path
from pulsefeed.cli.errors import fail


def export(
    name: Annotated[str, typer.Argument(help="An experiment of the service.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="A folder for CSV files, or a workbook if the name ends in .xlsx.",
            show_default="both NAME-export and NAME-export.xlsx",
        ),
    ] = None,
    url: Url = None,
    token: Token = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Write measurements, events, pulses, estimates, parameters, alarms and the log."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.export_tables import export_tables, write_folder
    from pulsefeed.files.writing import write_workbook

    with connect(url, token, data_dir) as service:
        route = experiment_path(name)
        settings = service.get(f"{route}/settings")["experiment"]
        tables = export_tables(lambda key: service.rows(f"{route}/{key}", key), settings)
    for path in [output] if output else [Path(f"{name}-export"), Path(f"{name}-export.xlsx")]:
        try:
            (write_workbook if path.suffix.lower() == ".xlsx" else write_folder)(tables, path)
        except FileError as error:
            fail(error)
        except OSError as error:
            fail(f"{error.filename or path}: cannot be written: {error.strerror}")
        typer.echo(f"Wrote {path}")
    typer.echo("Rows: " + ", ".join(f"{key} {len(rows):,}" for key, (_, rows) in tables.items()))
