"""What the commands that read a lab's files share."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.files.errors import FileError, printable

if TYPE_CHECKING:
    from pulsefeed.experiment.settings import Experiment
    from pulsefeed.files.records import LabData

_QUIET_S = 0.5  # a quick job needs no progress in a log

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
        with progress_bar() as progress:
            data = read_data(files, map_file, experiment, progress)
    except FileError as error:
        fail(error)
    for remark in data.remarks:
        note(remark)
    return data


@contextmanager
def progress_bar(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Takes a task's name and the share done. Draws a bar on a terminal, and logs elsewhere."""
    if quiet:
        yield lambda name, share: None
    elif not sys.stderr.isatty():
        yield _quarters_logged()
    else:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("reading", total=None)
            yield lambda name, share: bar.update(
                task, description=printable(name), total=1, completed=share
            )


def _quarters_logged() -> Callable[[str, float], None]:
    told: dict[str, int] = {}
    quiet_until = time.monotonic() + _QUIET_S

    def log(name: str, share: float) -> None:
        if (quarter := int(share * 4)) > told.get(name, 0) and time.monotonic() > quiet_until:
            told[name] = quarter
            typer.echo(f"{printable(name)}: {share:.0%}", err=True)

    return log
