"""Options, progress and tables of the commands that simulate. Names are never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pulsefeed.views.tables import Table


class LabName(StrEnum):
    PAPER = "paper"
    ROUGH = "rough"
    FOREIGN = "foreign"


LabOption = Annotated[LabName, typer.Option(help="The simulated lab.")]
Seed = Annotated[int, typer.Option(min=0, help="Chooses the cultures and the noise.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes on this machine.", show_default="one a core")
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT instead."),
]

_UNWRAPPED_COLUMNS, _NOTE_COLUMNS = 250, 100


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of how many are done, and of how many. A log gets a line each tenth."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn(what),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        disable=not console.is_terminal,
        refresh_per_second=2,
    )
    task, tenths_logged = bar.add_task(what, total=None), 0

    def show(done: int, total: int) -> None:
        nonlocal tenths_logged
        bar.update(task, completed=done, total=total)
        if bar.disable and 10 * done // total > tenths_logged:
            tenths_logged = 10 * done // total
            typer.echo(f"{what}: {done} of {total}", err=True)

    with bar:
        yield show


def print_table(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(table.header):
        grid.add_column(Text(title), justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = _UNWRAPPED_COLUMNS
    console.print(Text(table.title, style="bold"), grid)
    console.print(Text(table.note, style="dim"), width=min(console.width, _NOTE_COLUMNS))
