from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.client import DEFAULT_DATA_DIR, DataDir, Token, Url, connect
from pulsefeed.cli.errors import fail


def start(
    file: Annotated[Path, typer.Argument(help="An experiment file.")],
    url: Url = None,
    token: Token = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Hand an experiment to a running service."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.experiment_file import load_experiment

    try:
        experiment = load_experiment(file)
    except FileError as error:
        fail(error)
    with connect(url, token, data_dir, "operator") as service:
        status = service.post("/v1/experiments", experiment.model_dump(mode="json"))
    typer.echo(
        f"{status['name']} is {status['state']}: {len(status['reactors'])} reactors, from "
        f"{status['start']} to {status['end']}. Watch it at {service.url}"
    )
    if status["state"] == "finished":
        fail("its end has passed, so nothing will be fed: give it a later start and a new name")
