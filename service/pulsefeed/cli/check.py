"""`pulsefeed check`: whether an experiment file can run, and what in it looks like a slip."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.errors import fail


def check(file: Annotated[Path, typer.Argument(help="An experiment file.")]) -> None:
    """Validate an experiment file, and warn of what is probably a slip."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.experiment_file import experiment_in
    from pulsefeed.files.slips import likely_slips
    from pulsefeed.files.toml_file import read_toml
    from pulsefeed.files.writing import time_text

    try:
        toml = read_toml(file)
        experiment = experiment_in(toml)
    except FileError as error:
        fail(error)
    slips = likely_slips(experiment, datetime.now(UTC))
    for field, doubt in slips:
        typer.echo(f"warning: {toml.remark(field, doubt)}", err=True)
    typer.echo(
        f"{experiment.name} is valid: {_count(len(experiment.reactors), 'reactor')} in "
        f"{_count(len(experiment.conditions), 'condition')}, {experiment.duration_min:g} min from "
        f"{time_text(experiment.start)}, strategy {experiment.strategy}. "
        f"{_count(len(slips), 'warning')}."
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
