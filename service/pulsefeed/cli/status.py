"""`pulsefeed status`."""

from typing import Annotated

import typer

from pulsefeed.cli.client import (
    DEFAULT_DATA_DIR,
    DataDir,
    Service,
    Token,
    Url,
    connect,
    experiment_path,
)


def status(
    name: Annotated[
        str | None,
        typer.Argument(help="The experiment.", show_default="each unfinished one, or the latest"),
    ] = None,
    url: Url = None,
    token: Token = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Show the plate: each reactor's phase, biomass, DOT, next pulse and alarms."""
    with connect(url, token, data_dir) as service:
        names = [name] if name else _current(service)
        if not names:
            typer.echo("There is no experiment yet. `pulsefeed start FILE` creates one.")
        for each in names:
            _show(service, experiment_path(each))


def _current(service: Service) -> list[str]:
    listed = service.get("/v1/experiments")["experiments"]
    unfinished = [found for found in listed if found["state"] != "finished"]
    return [found["name"] for found in unfinished or listed[:1]]


def _show(service: Service, path: str) -> None:
    from rich.console import Console

    from pulsefeed.experiment.settings import Experiment
    from pulsefeed.views.terminal import plate_in_text

    experiment = Experiment.model_validate(service.get(f"{path}/settings")["experiment"])
    open_pulses = [
        pulse
        for state in ("pending", "claimed")
        for pulse in service.get(f"{path}/pulses", state=state)["pulses"]
    ]
    console = Console()
    for part in plate_in_text(experiment, service.get(path), open_pulses, console.width):
        console.print(part)
