"""Options and tables of the commands that simulate. Names are never read as markup."""

from collections.abc import Iterator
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

_UNWRAPPED_COLUMNS, _NOTE_COLUMNS, _GAP_COLUMNS = 250, 100, 2


def print_table(table: "Table") -> None:
    """A table too wide for the terminal comes in parts, each led by the columns that name a row."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    console = Console()
    if not console.is_terminal:
        console.width = _UNWRAPPED_COLUMNS
    widths = [
        max(*map(len, title.split()), *map(len, cells))
        for title, *cells in zip(table.header, *table.rows, strict=True)
    ]
    names = 1 if len({row[0] for row in table.rows}) == len(table.rows) else 2
    console.print(Text(table.title, style="bold"))
    for part in _parts(widths, names, console.width):
        grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for column in part:
            grid.add_column(
                Text(table.header[column]),
                justify="left" if column < names else "right",
                width=widths[column] if console.is_terminal else None,
                overflow="fold",
            )
        for row in table.rows:
            grid.add_row(*(Text(row[column]) for column in part))
        console.print(grid, "")
    console.print(Text(table.note, style="dim"), width=min(console.width, _NOTE_COLUMNS))


def _parts(widths: list[int], names: int, room: int) -> Iterator[list[int]]:
    part = list(range(names + 1))
    for column in range(names + 1, len(widths)):
        if sum(widths[each] + _GAP_COLUMNS for each in (*part, column)) > room + _GAP_COLUMNS:
            yield part
            part = list(range(names))
        part.append(column)
    yield part
