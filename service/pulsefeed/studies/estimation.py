"""The paper's studies of the estimator: which reactors to fit together, and what they pin down."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any, get_args

import numpy as np

from pulsefeed.cycle.decisions import Phase
from pulsefeed.cycle.estimating import fit_group
from pulsefeed.cycle.run import run_cycle
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models.ecoli import EColi
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.plots import COLOURS, grid
from pulsefeed.studies.score import Score
from pulsefeed.studies.study import Findings, Runner
from pulsefeed.studies.wording import cell
from pulsefeed.views.tables import Table

GROUPINGS = ("E1", "E123", "EF123", "EFGH123", "ABEF123", "ABCDEFGH123")
_WATCHED = "E1"  # the one reactor that every grouping holds
_PHASES: tuple[Phase, ...] = get_args(Phase)


@dataclass(frozen=True)
class _Fits:
    score: Score
    identifiable: list[tuple[Phase, list[str]]]
    """For each cycle."""
    durations_s: list[float]


def groupings(runner: Runner) -> Findings:
    results = _run(runner, GROUPINGS)
    measures = {
        "Identifiable parameters": (_subset_size, 1),
        "Biomass error in E1, % RMS": (_watched_error_percent, 1),
        "Biomass error in the group, % RMS": (_error_percent, 1),
        "CPU time for one fit, ms": (_fit_ms, 0),
    }
    figure, axes = grid(1, len(measures), (3.2, 2.8), sharey=True)
    columns = []
    for panel, (title, (measure, decimals)) in zip(axes[0], measures.items(), strict=True):
        values = [measure(runs) for runs in results.values()]
        columns.append([cell(value, decimals) for value in values])
        panel.bar_label(panel.barh(GROUPINGS, values, color=COLOURS[0]), columns[-1], padding=3)
        panel.set_xlabel(title)
        panel.margins(x=0.2)
    axes[0, 0].invert_yaxis()
    rows = list(zip(GROUPINGS, *columns, strict=True))
    note = f"{runner.seeds_used} Means over all cycles; errors count from the batch end."
    return Findings(Table("Reactors in one fit", ("Grouping", *measures), rows, note), figure)


def identifiability(runner: Runner) -> Findings:
    results = _run(runner, GROUPINGS[:2])
    symbols = [parameter.symbol for parameter in EColi.parameters]
    phases = [phase.replace("_", "-") for phase in _PHASES]
    figure, axes = grid(1, len(results), (4.2, 5.2), sharey=True)
    header, shares = ["Parameter"], []
    for panel, (name, runs) in zip(axes[0], results.items(), strict=True):
        header += [f"{name}, {phase}" for phase in phases]
        shares.append(np.array([[_percent(runs, p, s) for p in _PHASES] for s in symbols]))
        image = panel.imshow(shares[-1], cmap="Blues", vmin=0, vmax=100, aspect="auto")
        panel.set(title=name, xticks=range(len(phases)), xticklabels=phases)
        panel.set(yticks=range(len(symbols)), yticklabels=symbols)
        panel.grid(False)
    figure.colorbar(image, ax=axes, label="Cycles in which it is identifiable, %")
    percent = np.hstack(shares)
    rows = [[s, *(cell(v, 0) for v in row)] for s, row in zip(symbols, percent, strict=True)]
    rows.append(["Mean subset size", *map(cell, percent.sum(axis=0) / 100)])
    note = f"{runner.seeds_used} The share of cycles, in %, in which a parameter is identifiable."
    return Findings(Table("Identifiable parameters by phase", header, rows, note), figure)


def _run(runner: Runner, names: Sequence[str]) -> dict[str, list[_Fits]]:
    return runner.each_seed({name: partial(_fits, _grouped(runner, name)) for name in names})


def _grouped(runner: Runner, grouping: str) -> Experiment:
    rows = grouping.rstrip("123")
    columns = grouping.removeprefix(rows)
    group = [row + column for row in rows for column in columns]
    return runner.as_in_the_paper(rows, len(columns), estimation={"groups": [group]})


def _fits(experiment: Experiment, seed: int) -> _Fits:
    durations_s = []

    async def solve(function: Callable[[Any], Any], task: Any, /) -> Any:
        began_s = time.thread_time()  # not the wall clock: other campaigns share the cores
        result = function(task)
        if function is fit_group:
            durations_s.append(time.thread_time() - began_s)
        return result

    campaign = run_campaign(
        experiment, LABS["paper"], seed, cycle=lambda seen: asyncio.run(run_cycle(seen, solve))
    )
    decisions = [cycle.decisions[_WATCHED] for cycle in campaign.cycles]
    return _Fits(
        campaign.score,
        [(one.phase, one.estimate.identifiable) for one in decisions if one.estimate],
        durations_s,
    )


def _subset_size(runs: Sequence[_Fits]) -> float:
    return fmean(len(subset) for run in runs for _, subset in run.identifiable)


def _watched_error_percent(runs: Sequence[_Fits]) -> float:
    watched = (one for run in runs for one in run.score.reactors if one.reactor == _WATCHED)
    return 100 * Score(tuple(watched)).biomass_rms_error


def _error_percent(runs: Sequence[_Fits]) -> float:
    return 100 * Score.pooled(run.score for run in runs).biomass_rms_error


def _fit_ms(runs: Sequence[_Fits]) -> float:
    return 1000 * fmean(duration_s for run in runs for duration_s in run.durations_s)


def _percent(runs: Sequence[_Fits], phase: Phase, symbol: str) -> float:
    hits = [symbol in subset for run in runs for when, subset in run.identifiable if when == phase]
    return 100 * fmean(hits) if hits else float("nan")
