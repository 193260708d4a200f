"""Each controller against the ideal planner, in each lab, on the same cultures."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from pulsefeed.experiment.settings import Experiment
from pulsefeed.simulator.design import ROWS, paper_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import Campaign, run_campaign
from pulsefeed.studies.ideal import run_ideal_campaign
from pulsefeed.studies.plots import COLOURS, GREY, grid
from pulsefeed.studies.score import BREACH_POINTS, Score
from pulsefeed.studies.study import Findings, Runner
from pulsefeed.studies.wording import BREACH, alarms, breaches, cell
from pulsefeed.views.tables import Table

CASES = {"paper": "Paper's mismatch", "rough": "Rough lab", "foreign": "Foreign culture"}
CONTROLLERS = ("default", "paper", "exponential")

_HEADER = (
    "Case",
    "Controller",
    "Biomass, g/L",
    "Biomass, % of ideal",
    "Product, g/L",
    "Product, % of ideal",
    "Breaches",
    "Deepest, points",
    "Biomass error, % RMS",
    "Truth in 95% band, %",
    "First pulse, min",
    "Alarms",
)
_NOTE = (
    f"{BREACH} The first pulse is counted from when glucose ran out. Alarms leave out real "
    "dropouts."
)

Scores = Mapping[tuple[str, str], Sequence[Score]]
"""Each campaign's score, by case and controller."""


def robustness(
    runner: Runner,
    cases: Sequence[str] = tuple(CASES),
    controllers: Sequence[str] = CONTROLLERS,
    rows: str = ROWS,
) -> Findings:
    scores = robustness_scores(runner, cases, controllers, rows)
    lines = [_line(case, controller, scores) for case, controller in scores]
    table = Table("Robustness", _HEADER, lines, f"{runner.seeds_used} {_NOTE}")
    return Findings(table, _figure(scores))


def robustness_scores(
    runner: Runner, cases: Sequence[str], controllers: Sequence[str], rows: str = ROWS
) -> Scores:
    arms: dict[str, tuple[Callable[..., Campaign], Experiment]] = {
        "ideal": (run_ideal_campaign, paper_experiment(rows)),
        "default": (run_campaign, paper_experiment(rows)),
        "paper": (run_campaign, runner.as_in_the_paper(rows)),
        "exponential": (run_campaign, paper_experiment(rows, strategy="exponential")),
    }
    return runner.each_seed(
        {
            (case, controller): partial(_score, *arms[controller], case)
            for case in cases
            for controller in ("ideal", *controllers)
        }
    )


def _score(run: Callable[..., Campaign], experiment: Experiment, case: str, seed: int) -> Score:
    return run(experiment, LABS[case], seed).score


def _line(case: str, controller: str, scores: Scores) -> list[str]:
    score, ideal = Score.pooled(scores[case, controller]), Score.pooled(scores[case, "ideal"])
    earliest_min, latest_min = score.first_pulse_delay_min
    never = f", {score.never_fed} never" if score.never_fed else ""
    return [
        CASES[case],
        controller,
        cell(score.biomass_g_per_l, 2),
        cell(100 * score.biomass_g_per_l / ideal.biomass_g_per_l),
        cell(score.product_g_per_l, 3),
        cell(100 * score.product_g_per_l / ideal.product_g_per_l),
        breaches(score),
        cell(max(score.deepest_points, 0)),
        cell(100 * score.biomass_rms_error),
        cell(100 * score.band_coverage),
        f"{cell(earliest_min, 0)} to {cell(latest_min, 0)}{never}",
        alarms(score),
    ]


def _figure(scores: Scores) -> Figure:
    cases = list(dict.fromkeys(case for case, _ in scores))
    shown = [name for name in CONTROLLERS if (cases[0], name) in scores]
    figure, axes = grid(len(cases), 3, (3.7, 0.4 + 0.42 * len(shown)), sharex="col", sharey=True)
    for case, (biomass, product, dot) in zip(cases, axes, strict=True):
        ideal = Score.pooled(scores[case, "ideal"])
        for row, controller in enumerate(shown):
            score = Score.pooled(scores[case, controller])
            colour = COLOURS[CONTROLLERS.index(controller)]
            for panel, share in (
                (biomass, score.biomass_g_per_l / ideal.biomass_g_per_l),
                (product, score.product_g_per_l / ideal.product_g_per_l),
            ):
                bar = panel.barh(row, 100 * share, height=0.65, color=colour)
                panel.bar_label(bar, fmt="%.1f", label_type="center", color="white", weight="bold")
            clearance = [-reactor.depth_points for reactor in score.reactors]
            spread = np.linspace(-0.3, 0.3, len(clearance))
            dot.plot(clearance, row + spread, ".", color=colour, ms=3, alpha=0.6)
            count = f" {breaches(score)} breach"
            dot.text(1, row, count, transform=dot.get_yaxis_transform(), va="center", fontsize=9)
        for panel, mark in ((biomass, 100), (product, 100), (dot, -BREACH_POINTS)):
            panel.axvline(mark, color=GREY, lw=1, ls="--")
        biomass.set_title(CASES[case], loc="left", fontsize=11, weight="bold")
    axes[0, 0].set(yticks=range(len(shown)), yticklabels=shown, ylim=(len(shown) - 0.5, -0.5))
    labels = ("Biomass, % of ideal", "Product, % of ideal", "Lowest true DOT less bound, points")
    for panel, label in zip(axes[-1], labels, strict=True):
        panel.set_xlabel(label)
    return figure
