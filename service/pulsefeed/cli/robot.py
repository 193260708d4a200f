"""`pulsefeed robot`."""

from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli import client
from pulsefeed.cli.errors import fail
from pulsefeed.cli.terminal import LabName, LabOption, Seed

if TYPE_CHECKING:
    from pulsefeed.simulator.robot import Robot

_DEFAULT_SPEED = 60.0


def robot(
    name: Annotated[
        str | None,
        typer.Argument(help="An experiment of the service. Without one, the paper's is created."),
    ] = None,
    url: client.Url = None,
    token: client.Token = None,
    data_dir: client.DataDir = client.DEFAULT_DATA_DIR,
    database_url: Annotated[
        str | None,
        typer.Option(
            envvar="PULSEFEED_DATABASE_URL",
            help="Insert measurements and events here by SQL, instead of posting them.",
        ),
    ] = None,
    lab: LabOption = LabName.PAPER,
    seed: Seed = 0,
    speed: Annotated[
        float | None,
        typer.Option(
            min=0,
            help="Times faster than life, on an external clock; 0 is as fast as it can.",
            show_default=f"{_DEFAULT_SPEED:g}",
        ),
    ] = None,
) -> None:
    """Play the liquid handler for a running service. It stores simulated measurements."""
    import asyncio

    from pulsefeed.experiment.fields import ExperimentError
    from pulsefeed.models import InvalidExperiment
    from pulsefeed.simulator.design import paper_experiment_now
    from pulsefeed.simulator.integrator import SimulationError
    from pulsefeed.simulator.labs import LABS
    from pulsefeed.simulator.link import RobotError
    from pulsefeed.simulator.robot import robot_for

    if name is None:
        experiment = paper_experiment_now()
        with client.connect(url, token, data_dir, "operator") as service:
            service.post("/v1/experiments", experiment.model_dump(mode="json"))
        name = experiment.name
        typer.echo(f"Created the experiment {name}")
    with client.connect(url, token, data_dir, "robot") as service:
        settings = service.get(f"{client.experiment_path(name)}/settings")["experiment"]
    if settings["clock"] == "wall" and speed not in (None, 1):
        fail(f'{name} follows the wall clock: --speed needs an experiment with clock = "external"')
    connecting = robot_for(
        name,
        service.url,
        client.find_token(token, data_dir, "robot").strip(),
        database_url=database_url,
        lab=LABS[lab],
        seed=seed,
        speed=_DEFAULT_SPEED if speed is None else speed,
    )
    try:
        asyncio.run(_work(connecting))
    except (RobotError, SimulationError, InvalidExperiment, ExperimentError) as error:
        fail(error)


async def _work(connecting: "AbstractAsyncContextManager[Robot]") -> None:
    async with connecting as robot:
        experiment, log, shown = robot.experiment, robot.log, 0
        typer.echo(f"Working for {experiment.name}, until minute {experiment.duration_min:g}")
        async for _ in robot.rounds():
            for one in log.pipettings[shown:]:
                given = f"minute {one.time_min:6.1f}  {one.reactor}  {one.volume_ul:5.1f} µL"
                typer.echo(f"{given}  {one.reason}")
            shown = len(log.pipettings)
        typer.echo(
            f"The run has ended: {len(log.pipettings)} pulses, {log.measurements_written} "
            f"measurements and {log.events_written} events."
        )
