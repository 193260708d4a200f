"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from pulsefeed.files.errors import printable

_QUIET_S = 0.5  # a quick job needs no progress in a log


@contextmanager
def count_progress(what: str) -> Iterator[Callable[[int, int], None]]:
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


@contextmanager
def share_progress(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Takes a task's name and the share done. A log gets a line each quarter."""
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
