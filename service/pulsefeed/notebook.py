"""The Python API. Each result is a list of rows, which `pandas.DataFrame` takes as it is."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files import experiment_file
from pulsefeed.files.histories import histories
from pulsefeed.files.lab_data import read_data
from pulsefeed.studies.rehearsal import rehearse
from pulsefeed.studies.replay import Replay, replay

Rows = list[dict[str, Any]]
Files = Path | str | Iterable[Path | str]


def load_experiment(path: Path | str) -> Experiment:
    """Read and check an experiment file. Raises `FileError`, naming the place and the cause."""
    return experiment_file.load_experiment(Path(path))


def estimate(experiment: Experiment, data: Files, *, map_file: Path | str | None = None) -> Rows:
    """Every cycle's estimate from recorded data, each made from only what was known by then.

    Columns: reactor, time_min, kind ("state" or "parameter"), name, value, sd.
    """
    observing = experiment.model_copy(update={"strategy": "observe"})
    rows: Rows = []
    for cycle in _replayed(observing, data, map_file).cycles:
        for reactor, decision in cycle.decisions.items():
            if (found := decision.estimate) is None or found.time_min != cycle.now_min:
                continue
            for kind, quantities in (("state", found.states), ("parameter", found.parameters)):
                place = {"reactor": reactor, "time_min": found.time_min, "kind": kind}
                rows += [place | {"name": name} | vars(q) for name, q in quantities.items()]
    return rows


def plan(
    experiment: Experiment,
    data: Files,
    *,
    map_file: Path | str | None = None,
    at_min: float | None = None,
) -> Rows:
    """The pulses planned by the last cycle up to `at_min`, or else once the data end.

    Columns: reactor, time_min, volume_ul. A reactor that is still in its batch has no rows.
    """
    planning = experiment.model_copy(update={"strategy": "mpc"})
    return [
        {"reactor": reactor, "time_min": slot * experiment.pulse_interval_min, "volume_ul": volume}
        for cycle in _replayed(planning, data, map_file, at_min).cycles[-1:]
        for reactor, decision in cycle.decisions.items()
        if decision.plan and decision.plan.first_slot == cycle.slot
        for slot, volume in enumerate(decision.plan.pulses_ul, cycle.slot)
    ]


def simulate(experiment: Experiment, *, campaigns: int = 20, first_seed: int = 0) -> Rows:
    """The experiment in closed loop, on strains drawn from its priors.

    Columns: campaign, condition, reactor, biomass_g_per_l, product_g_per_l, batch_end_min,
    feed_ul, lowest_dot_percent, breach.
    """
    return rehearse(experiment, campaigns, first_seed=first_seed, workers=1).records()


def _replayed(
    experiment: Experiment, data: Files, map_file: Path | str | None, until_min: float | None = None
) -> Replay:
    read = read_data(data, map_file, experiment)
    by_reactor, remarks = histories(read, experiment)
    replayed = replay(experiment, by_reactor, until_min)
    failures = [
        f"minute {cycle.now_min:g}, {', '.join(solve.reactors)}: {solve.failure}"
        for cycle in replayed.cycles
        for solve in cycle.solves
        if solve.failure
    ]
    for remark in (*read.remarks, *remarks, *failures):
        warnings.warn(remark, stacklevel=3)
    return replayed
