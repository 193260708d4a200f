"""`pulsefeed init`: a commented experiment file to start from."""

import os
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.data_files import MapOption, note, read_files
from pulsefeed.cli.errors import fail
from pulsefeed.experiment.limits import MAX_GROUP_REACTORS, MAX_NAME_LENGTH


def init(
    file: Annotated[
        Path, typer.Argument(help="The file to write. It names the experiment.")
    ] = Path("experiment.toml"),
    data: Annotated[
        list[Path] | None,
        typer.Option(help="A recorded run to take the times, reactors and start values from."),
    ] = None,
    map_file: MapOption = None,
    replicates: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MAX_GROUP_REACTORS,
            help="Reactors in each condition: 3 for a new run, 1 with --data.",
        ),
    ] = None,
    strain: Annotated[str, typer.Option(help="A strain's name, or a strain file.")] = "generic",
) -> None:
    """Write a commented experiment file."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.experiment_file import load_experiment
    from pulsefeed.files.template import experiment_text, new_run, recorded_run

    if map_file and not data:
        fail("--map says how to read --data, which is not given")
    if data:
        draft = recorded_run(read_files(data, map_file), replicates or 1)
    else:
        draft = new_run(datetime.now().astimezone(), replicates or 3)
    if strain.lower().endswith(".toml"):  # the experiment finds it from its own folder
        strain = Path(os.path.relpath(strain, file.parent)).as_posix()
    text = experiment_text(draft, file.stem[:MAX_NAME_LENGTH].strip(), strain)
    try:
        with file.open("x", encoding="utf-8", errors="replace") as new:
            new.write(text)
    except FileExistsError:
        fail(f"{file} exists already. Name another file, or remove it.")
    except OSError as error:
        fail(f"{file}: cannot be written: {error.strerror}")
    try:
        load_experiment(file)
    except FileError as error:
        fail(f"{file} is written, but needs correcting:\n{error}")
    if data:
        note("data do not give the feed's concentration or the start volume: check those")
        if any(condition.induction_min is None for condition in draft.conditions):
            note("the data show no inducer: set induction_min where there was one")
    typer.echo(f"Wrote {file}. Edit it, then run `pulsefeed check` on it.")
