"""What the benchmarks found, beside the targets."""

from collections.abc import Iterable
from typing import NamedTuple

from rich.console import Console
from rich.table import Table
from rich.text import Text


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    """None for a figure that has no target."""


def ms(seconds: float) -> str:
    return f"{1000 * seconds:.{1 if seconds < 0.1 else 0}f} ms"


def print_rows(rows: Iterable[Row]) -> None:
    table, console = Table("Work", "Measured", "Target", "Result"), Console()
    for row in rows:
        result = Text("met", "green") if row.met else Text("missed", "red")
        table.add_row(*map(Text, row[:3]), "" if row.met is None else result)
    if not console.is_terminal:
        console.width = 170
    console.print(table)
