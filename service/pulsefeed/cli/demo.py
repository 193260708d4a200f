"""`pulsefeed demo`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import count_progress
from pulsefeed.cli.terminal import LabName, LabOption, Seed, print_table

if TYPE_CHECKING:
    from pulsefeed.runtime.local import RunningService
    from pulsefeed.studies.score import Score

_NAME = "demo"


def demo(
    lab: LabOption = LabName.PAPER,
    seed: Seed = 0,
    speed: Annotated[
        float, typer.Option(min=0, help="Times faster than life; 0 is as fast as it can.")
    ] = 0,
    report: Annotated[
        Path, typer.Option(dir_okay=False, help="Where to write the run's report.")
    ] = Path("demo-report.html"),
) -> None:
    """Feed the paper's 24 simulated reactors through a real service and database."""
    import asyncio
    import signal
    import tempfile

    from pulsefeed.runtime.local import running_service
    from pulsefeed.simulator.link import RobotError
    from pulsefeed.store.errors import SetupError
    from pulsefeed.studies.live import harvest_table

    if not report.parent.is_dir():
        fail(f"--report {report}: there is no folder {report.parent}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
    typer.echo("Starting PostgreSQL and the service. The first start also compiles the kernels.")
    try:
        with (
            tempfile.TemporaryDirectory(prefix="pulsefeed-demo-") as folder,
            running_service(Path(folder)) as service,
        ):
            link = _create_experiment(service)
            typer.echo(f"Watch the plate at {link}")
            print_table(harvest_table(asyncio.run(_feed(service, lab, seed, speed))))
            _write_report(service, report)
            if sys.stdout.isatty():
                typer.echo(f"The page stays up until you press Ctrl-C: {link}")
                with suppress(KeyboardInterrupt):
                    service.process.wait()
    except (SetupError, RobotError, OSError) as error:
        fail(error)


def _create_experiment(service: "RunningService") -> str:
    """Returns the link that signs in to its page."""
    from pulsefeed.api.page import sign_in_link
    from pulsefeed.simulator.design import paper_experiment_now

    keys = paper_experiment_now(_NAME).model_dump(mode="json")
    with service.client() as client:
        client.post("/v1/experiments", json=keys).raise_for_status()
    return sign_in_link(service.url, service.tokens["operator"], _NAME)


async def _feed(service: "RunningService", lab: LabName, seed: int, speed: float) -> "Score":
    from pulsefeed.simulator.labs import LABS
    from pulsefeed.simulator.robot import robot_for
    from pulsefeed.studies.live import run_live

    async with robot_for(
        _NAME,
        service.url,
        service.tokens["robot"],
        database_url=service.database_url,
        lab=LABS[lab],
        seed=seed,
        speed=speed,
    ) as robot:
        with count_progress("Cycles") as progress:
            return await run_live(robot, progress)


def _write_report(service: "RunningService", file: Path) -> None:
    with service.client("viewer") as client:
        file.write_bytes(client.get(f"/v1/experiments/{_NAME}/report").raise_for_status().content)
    typer.echo(f"\nThe report is in {file}")
