"""What the commands that read a lab's files share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import share_progress
from pulsefeed.files.errors import FileError, printable

if TYPE_CHECKING:
    from pulsefeed.experiment.settings import Experiment
    from pulsefeed.files.records import LabData

DataFiles = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="CSV, TSV or xlsx files, or folders of them."),
]
MapOption = Annotated[
    Path | None,
    typer.Option("--map", help="How the lab's tables become ours. Our own export needs none."),
]


def note(remark: str) -> None:
    typer.echo(f"note: {printable(remark)}", err=True)


def read_files(
    files: list[Path], map_file: Path | None, experiment: "Experiment | None" = None
) -> "LabData":
    """Read with progress shown, and print the remarks. Stops the command on a bad file."""
    from pulsefeed.files.lab_data import read_data

    try:
        with share_progress() as progress:
            data = read_data(files, map_file, experiment, progress)
    except FileError as error:
        fail(error)
    for remark in data.remarks:
        note(remark)
    return data
