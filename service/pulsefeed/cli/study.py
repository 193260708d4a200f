"""`pulsefeed study`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import count_progress
from pulsefeed.cli.terminal import Cluster, LabName, Workers, print_table


class Controller(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"
    EXPONENTIAL = "exponential"


class Solver(StrEnum):
    COLLOCATION = "collocation"
    SHOOTING = "shooting"


def study(
    name: Annotated[
        str,
        typer.Argument(
            help="groupings, identifiability, dot-bound, inoculum, strains, horizons, "
            "trajectories or robustness."
        ),
    ],
    campaigns: Annotated[
        int | None,
        typer.Option(min=1, help="Campaigns for each case.", show_default="10; trajectories 1"),
    ] = None,
    first_seed: Annotated[
        int | None,
        typer.Option(min=0, help="Seeds count up from here.", show_default="0; robustness 3000"),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for NAME.csv and NAME.png.")
    ] = Path("pulsefeed-results"),
    solver: Annotated[
        Solver, typer.Option(help="How the paper preset plans. Shooting is much faster.")
    ] = Solver.COLLOCATION,
    case: Annotated[
        list[LabName] | None, typer.Option(help="Robustness: only this case. May be repeated.")
    ] = None,
    controller: Annotated[
        list[Controller] | None,
        typer.Option(help="Robustness: only this controller. May be repeated."),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Rerun one of the paper's studies, or the comparison of controllers, in simulation."""
    from pulsefeed.studies.catalogue import STUDIES
    from pulsefeed.studies.pools import PoolError, open_pool
    from pulsefeed.studies.study import Runner

    if name not in STUDIES:
        fail(f"there is no study {name!r}: choose from {', '.join(STUDIES)}")
    chosen = STUDIES[name]
    limits = {
        key: [choice.value for choice in dict.fromkeys(choices)]
        for key, choices in (("cases", case), ("controllers", controller))
        if choices
    }
    if limits and name != "robustness":
        fail("--case and --controller apply only to the robustness study")
    first = chosen.first_seed if first_seed is None else first_seed
    seeds = range(first, first + (campaigns or chosen.campaigns))
    try:
        output.mkdir(parents=True, exist_ok=True)
        with open_pool(cluster, workers) as pool, count_progress("Campaigns") as progress:
            findings = chosen.run(Runner(pool, seeds, progress, solver.value), **limits)
        print_table(findings.table)
        table_file, figure_file = findings.write(output, name)
    except (PoolError, OSError) as error:
        fail(error)
    typer.echo(f"Wrote {table_file} and {figure_file}")
