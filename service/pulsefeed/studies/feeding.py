"""The paper's studies of the feed: bounds, inocula, strains, horizons, and all eight conditions.

A comparison changes one thing about the same simulated cultures, those of row E.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean

from matplotlib.figure import Figure

from pulsefeed.experiment.records import History
from pulsefeed.experiment.settings import Experiment
from pulsefeed.simulator.design import ROWS, paper_condition
from pulsefeed.simulator.labs import LABS
from pulsefeed.simulator.truth import Truth
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.plots import COLOURS, COURSE_PANELS, draw_course, grid, legend_above
from pulsefeed.studies.score import Score
from pulsefeed.studies.study import Findings, Runner
from pulsefeed.studies.wording import breaches, cell
from pulsefeed.views.tables import Table

_SNAPSHOT_SLOT = 38  # hour 6.33, where the paper compares plans
_HEADER = (
    "Batch end, h",
    "Planned pulse at 6.33 h, µL",
    "Feed, µL",
    "Peak acetate, g/L",
    "Biomass, g/L",
    "Product, g/L",
    "Lowest true DOT, %",
    "Breaches",
)


@dataclass(frozen=True)
class _Outcome:
    score: Score
    planned_ul: list[float]
    """Each reactor's mean pulse over its plan at the snapshot."""
    peak_acetate_g_per_l: list[float]
    first_reactor: tuple[Truth, History]


def dot_bound(runner: Runner) -> Findings:
    arms = {"E: bound 20%": _like(runner, "E"), "F: bound 10%": _like(runner, "F")}
    return _compare(runner, "DOT bound of 20% against 10%", arms)


def inoculum(runner: Runner) -> Findings:
    arms = {
        "E: biomass 0.25, glucose 3.55 g/L": _like(runner, "E"),
        "G: biomass 0.16, glucose 2.86 g/L": _like(runner, "G"),
    }
    return _compare(runner, "The two initial conditions", arms)


def strains(runner: Runner) -> Findings:
    arms = {"E: strain II": _like(runner, "E"), "A: strain I": _like(runner, "A")}
    return _compare(runner, "The two strains", arms)


def horizons(runner: Runner) -> Findings:
    arms = {
        f"{minutes} min": runner.as_in_the_paper("E", control={"horizon_min": minutes})
        for minutes in (90, 180, 270)
    }
    return _compare(runner, "Prediction horizons, in row E", arms)


def trajectories(runner: Runner) -> Findings:
    results = runner.each_seed(
        {row: partial(_outcome, runner.as_in_the_paper(row)) for row in ROWS}
    )
    figure, axes = grid(len(ROWS), len(COURSE_PANELS), (2.3, 1.35), sharex=True, sharey="col")
    for panels, (row, outcomes) in zip(axes, results.items(), strict=True):
        truth, history = outcomes[0].first_reactor
        strain = truth.script.condition.strain
        draw_course(panels, truth, history, COLOURS[strain == "II"])
        panels[0].set_ylabel(f"{row}1, strain {strain}")
    for top, bottom, title in zip(axes[0], axes[-1], COURSE_PANELS.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Time, h")
    return Findings(_table(runner, "All eight conditions", results), figure)


def _like(runner: Runner, row: str) -> Experiment:
    """That row's settings under row E's names, from which the mismatch and the noise are drawn."""
    names = {key: paper_condition("E")[key] for key in ("name", "reactors")}
    return runner.as_in_the_paper("E", conditions=[paper_condition(row) | names])


def _compare(runner: Runner, title: str, arms: Mapping[str, Experiment]) -> Findings:
    results = runner.each_seed({label: partial(_outcome, arm) for label, arm in arms.items()})
    return Findings(_table(runner, title, results), _overlay(results))


def _outcome(experiment: Experiment, seed: int) -> _Outcome:
    campaign = run_campaign(experiment, LABS["paper"], seed)
    snapshot = next(cycle for cycle in campaign.cycles if cycle.slot == _SNAPSHOT_SLOT)
    first = experiment.reactors[0]
    return _Outcome(
        campaign.score,
        [fmean(one.plan.pulses_ul) for one in snapshot.decisions.values() if one.plan],
        [float(truth.values["acetate_g_per_l"].max()) for truth in campaign.truth.values()],
        (campaign.truth[first], campaign.histories[first]),
    )


def _table(runner: Runner, title: str, results: Mapping[str, Sequence[_Outcome]]) -> Table:
    rows = []
    for label, outcomes in results.items():
        score = Score.pooled(outcome.score for outcome in outcomes)
        rows.append(
            [
                label,
                _mean([r.batch_end_min / 60 for r in score.reactors if r.batch_end_min], 2),
                _mean([volume for outcome in outcomes for volume in outcome.planned_ul], 1),
                cell(score.feed_ul, 0),
                _mean([peak for outcome in outcomes for peak in outcome.peak_acetate_g_per_l], 3),
                cell(score.biomass_g_per_l, 2),
                cell(score.product_g_per_l, 3),
                cell(score.lowest_dot_percent),
                breaches(score),
            ]
        )
    note = "Means over reactors, under the paper preset. The figure shows the first campaign."
    return Table(title, ("Case", *_HEADER), rows, f"{runner.seeds_used} {note}")


def _mean(values: Sequence[float], decimals: int) -> str:
    return cell(fmean(values) if values else float("nan"), decimals)


def _overlay(results: Mapping[str, Sequence[_Outcome]]) -> Figure:
    figure, axes = grid(2, 3, (3.8, 2.5), sharex=True)
    for colour, (label, outcomes) in zip(COLOURS, results.items(), strict=False):
        draw_course(axes.flat, *outcomes[0].first_reactor, colour, label)
    for panel, title in zip(axes.flat, COURSE_PANELS.values(), strict=True):
        panel.set_ylabel(title)
    for panel in axes[-1]:
        panel.set_xlabel("Time, h")
    legend_above(figure, axes[0, 0])
    return figure
