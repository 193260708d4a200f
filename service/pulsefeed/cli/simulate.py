"""`pulsefeed simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import count_progress
from pulsefeed.cli.terminal import Cluster, Workers, print_table


def simulate(
    file: Annotated[Path, typer.Argument(help="An experiment file.")],
    campaigns: Annotated[int, typer.Option(min=1, help="How often to draw the strains.")] = 20,
    first_seed: Annotated[int, typer.Option(min=0, help="Seeds count up from here.")] = 0,
    rough: Annotated[
        bool, typer.Option("--rough", help="Add samples, top-ups, late assays and probe faults.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The plots: PNG, SVG or PDF.", show_default="FILE-rehearsal.png"
        ),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Rehearse an experiment on strains drawn from its priors. No service is needed."""
    from pulsefeed.files.errors import FileError
    from pulsefeed.files.experiment_file import load_experiment
    from pulsefeed.simulator.integrator import SimulationError
    from pulsefeed.studies.plots import save_figure
    from pulsefeed.studies.pools import PoolError
    from pulsefeed.studies.rehearsal import rehearse

    output = output or Path(f"{file.stem}-rehearsal.png")
    if output.suffix.lower() not in (".png", ".svg", ".pdf"):
        fail(f"--output {output}: the name must end in .png, .svg or .pdf")
    if not output.parent.is_dir():
        fail(f"--output {output}: there is no folder {output.parent}")
    try:
        experiment = load_experiment(file)
        with count_progress("Campaigns") as progress:
            rehearsal = rehearse(
                experiment,
                campaigns,
                first_seed=first_seed,
                rough=rough,
                workers=workers,
                cluster=cluster,
                progress=progress,
            )
        print_table(rehearsal.table())
        typer.echo("\n".join(["", *rehearsal.remarks()]))
        save_figure(rehearsal.figure(), output)
    except (FileError, PoolError, SimulationError, OSError) as error:
        fail(error)
    typer.echo(f"Wrote {output}")
