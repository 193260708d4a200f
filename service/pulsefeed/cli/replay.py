"""`pulsefeed replay`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pulsefeed.cli.data_files import DataFiles, MapOption, note, read_files
from pulsefeed.cli.errors import fail
from pulsefeed.cli.progress import share_progress
from pulsefeed.cli.terminal import print_table
from pulsefeed.files.errors import FileError

if TYPE_CHECKING:
    from pulsefeed.studies.replay import Replay


def replay(
    experiment_file: Annotated[Path, typer.Argument(help="The experiment that was run.")],
    files: DataFiles,
    map_file: MapOption = None,
    save_strain: Annotated[
        Path | None,
        typer.Option(help="Write the fitted strain here; with several conditions, a file each."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for replay.html and CSV tables.")
    ] = Path("pulsefeed-results"),
) -> None:
    """Walk through recorded data as if live: the fit, its forecasts, and what it would have fed."""
    from pulsefeed.files.experiment_file import load_experiment
    from pulsefeed.files.histories import histories
    from pulsefeed.studies import replay_report
    from pulsefeed.studies.replay import replay as walk_through

    if save_strain and save_strain.suffix.lower() != ".toml":
        fail(f"--save-strain {save_strain}: the name must end in .toml")
    try:
        experiment = load_experiment(experiment_file)
        by_reactor, remarks = histories(read_files(files, map_file, experiment), experiment)
        for remark in remarks:
            note(remark)
        output.mkdir(parents=True, exist_ok=True)
        with share_progress() as progress:
            replayed = walk_through(
                experiment, by_reactor, progress=lambda s: progress("cycles", s)
            )
        if not replayed.cycles:
            fail("there are no measurements to replay")
        print_table(replay_report.forecast_table(replayed))
        print_table(replay_report.summary_table(replayed))
        _write_results(replayed, output)
        if save_strain:
            _save_strains(replayed, save_strain)
    except (FileError, OSError) as error:
        fail(error)


def _write_results(replayed: "Replay", folder: Path) -> None:
    from pulsefeed.files.writing import write_csv
    from pulsefeed.studies.replay import Forecast
    from pulsefeed.studies.replay_report import replay_page

    pulses = [
        (name, cycle.slot * replayed.experiment.pulse_interval_min, pulse.volume_ul, pulse.reason)
        for cycle in replayed.cycles
        for name, decision in cycle.decisions.items()
        if (pulse := decision.pulse)
    ]
    with (folder / "forecasts.csv").open("w", encoding="utf-8", newline="") as file:
        write_csv(Forecast._fields, replayed.forecasts, file)
    with (folder / "advised-pulses.csv").open("w", encoding="utf-8", newline="") as file:
        write_csv(("reactor", "time_min", "volume_ul", "reason"), pulses, file)
    (folder / "replay.html").write_text(replay_page(replayed), encoding="utf-8")
    typer.echo(f"Wrote {folder / 'replay.html'}, with forecasts.csv and advised-pulses.csv")


def _save_strains(replayed: "Replay", path: Path) -> None:
    from pulsefeed.experiment.failure import SolverFailure
    from pulsefeed.files.strain_file import save_strain
    from pulsefeed.studies.fitted_strain import fitted_strain

    conditions = replayed.experiment.conditions
    labels = [re.sub(r"[^\w-]", "_", condition.name) for condition in conditions]
    if len({label.casefold() for label in labels}) < len(labels):
        labels = [f"{number}-{label}" for number, label in enumerate(labels, 1)]
    for condition, label in zip(conditions, labels, strict=True):
        strain = fitted_strain(replayed, condition)
        if isinstance(strain, SolverFailure):
            fail(f"no strain is saved for condition {condition.name}: {strain.reason}")
        own_path = path.with_stem(f"{path.stem}-{label}") if len(conditions) > 1 else path
        save_strain(strain, own_path)
        typer.echo(f"Wrote {own_path}")
