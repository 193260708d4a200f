"""An experiment rehearsed on strains drawn from its own priors, before any culture is grown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.settings import Experiment
from pulsefeed.simulator.labs import Lab
from pulsefeed.simulator.truth import Truth
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.plots import COLOURS, grid, legend_above
from pulsefeed.studies.pools import Progress, open_pool, run_all
from pulsefeed.studies.score import BREACH_POINTS, Score
from pulsefeed.studies.wording import BREACH, breaches, cell
from pulsefeed.views.tables import Table

_PERCENTILES = (5, 50, 95)
_MOST_CONDITIONS_DRAWN = 48
_MOST_POINTS = 300
_PANELS = ("Biomass, g/L", "Product, g/L", "Feed so far, µL", "Lowest true DOT, %")
_HEADER = ("Biomass, g/L", "Product, g/L", "Batch end, h", "Feed a reactor, µL", "Lowest DOT, %")


@dataclass(frozen=True)
class Rehearsal:
    experiment: Experiment
    scores: Sequence[Score]
    """One for each campaign."""
    courses: Sequence[Mapping[str, Floats]]
    """For each campaign and reactor, what `figure` draws."""

    @property
    def feed_to_prepare_ml(self) -> float:
        """The most that all the reactors together took in any campaign."""
        return max(sum(r.feed_ul for r in score.reactors) for score in self.scores) / 1000

    def records(self) -> list[dict[str, Any]]:
        """A row for each campaign and reactor, as `pandas.DataFrame` takes them."""
        return [
            {
                "campaign": campaign,
                "condition": one.condition,
                "reactor": one.reactor,
                "biomass_g_per_l": one.biomass_g_per_l,
                "product_g_per_l": one.product_g_per_l,
                "batch_end_min": one.batch_end_min,
                "feed_ul": one.feed_ul,
                "lowest_dot_percent": one.lowest_dot_percent,
                "breach": one.depth_points > BREACH_POINTS,
            }
            for campaign, score in enumerate(self.scores)
            for one in score.reactors
        ]

    def table(self) -> Table:
        rows = [
            [
                name,
                _range([r.biomass_g_per_l for r in score.reactors], 2),
                _range([r.product_g_per_l for r in score.reactors], 3),
                _range([r.batch_end_min and r.batch_end_min / 60 for r in score.reactors], 1),
                _range([r.feed_ul for r in score.reactors], 0),
                _range([r.lowest_dot_percent for r in score.reactors], 1),
                f"{score.reactors[0].dot_min_percent:g}",
                breaches(score),
            ]
            for name, score in Score.pooled(self.scores).by_condition().items()
        ]
        return Table(
            f"Rehearsal of {self.experiment.name}",
            ("Condition", *_HEADER, "Bound, %", "Breaches"),
            rows,
            f"The median, and the range that holds 90% of reactors, over {len(self.scores)} "
            f"campaigns. {BREACH}",
        )

    def remarks(self) -> list[str]:
        """What to prepare, and what to look out for."""
        pooled, feed = Score.pooled(self.scores), self.experiment.feed
        reactors = len(pooled.reactors)
        feed_ml = math.ceil(10 * self.feed_to_prepare_ml) / 10
        remarks = [
            f"Prepare {feed_ml:g} mL of {feed.glucose_g_per_l:g} g/L feed, the most that any "
            "campaign took, plus the robot's dead volume."
        ]
        if unfinished := sum(one.batch_end_min is None for one in pooled.reactors):
            remarks.append(f"The batch outlasted the run in {unfinished} of {reactors} reactors.")
        for code in sorted(pooled.alarms):
            hit = sum(any(raised == code for _, raised in r.alarms) for r in pooled.reactors)
            remarks.append(f"The alarm {code} was raised in {hit} of {reactors} reactors.")
        return remarks

    def figure(self) -> Figure:
        conditions = self.experiment.conditions[:_MOST_CONDITIONS_DRAWN]
        hours = _times_min(self.experiment) / 60
        height = 2.6 if len(conditions) < 3 else 1.5
        figure, axes = grid(len(conditions), len(_PANELS), (3, height), sharex=True, sharey="col")
        for condition, panels in zip(conditions, axes, strict=True):
            courses = [one[reactor] for one in self.courses for reactor in condition.reactors]
            lows, medians, highs = np.percentile(courses, _PERCENTILES, axis=0)
            for panel, low, median, high in zip(panels, lows, medians, highs, strict=True):
                panel.plot(hours, median, color=COLOURS[0], label="Median")
                panel.fill_between(hours, low, high, alpha=0.25, lw=0, label="90% of reactors")
            bound = condition.dot_min_percent
            panels[-1].axhline(bound, color=COLOURS[1], lw=1, ls="--", label="DOT bound")
            panels[0].set_ylabel(condition.name, parse_math=False)
        for top, bottom, title in zip(axes[0], axes[-1], _PANELS, strict=True):
            top.set_title(title)
            bottom.set_xlabel("Time, h")
        legend_above(figure, axes[0, -1])
        return figure


def rehearse(
    experiment: Experiment,
    campaigns: int = 20,
    *,
    first_seed: int = 0,
    rough: bool = False,
    workers: int | None = 1,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Rehearsal:
    """Run the experiment in closed loop that many times, each on newly drawn strains.

    `rough` adds the liquid handling, late assays and probe faults of a real lab. Campaigns run in
    `workers` processes (None is one a core), or on the Dask scheduler at the address `cluster`.
    """
    if campaigns < 1 or first_seed < 0:
        raise ValueError("campaigns must be 1 or more, and first_seed 0 or more")
    lab = Lab(cultures="priors", noise="declared", rough=rough)
    jobs = [partial(_campaign, experiment, lab, first_seed + index) for index in range(campaigns)]
    with open_pool(cluster, workers) as pool:
        scores, courses = zip(*run_all(jobs, pool, progress), strict=True)
    return Rehearsal(experiment, scores, courses)


def _campaign(experiment: Experiment, lab: Lab, seed: int) -> tuple[Score, dict[str, Floats]]:
    campaign, time_min = run_campaign(experiment, lab, seed), _times_min(experiment)
    return campaign.score, {name: _course(true, time_min) for name, true in campaign.truth.items()}


def _times_min(experiment: Experiment) -> Floats:
    """Whole intervals apart, so that each span between two holds a pulse's dip."""
    slots = experiment.duration_min / experiment.pulse_interval_min
    step_min = experiment.pulse_interval_min * math.ceil(slots / _MOST_POINTS)
    return np.append(np.arange(0.0, experiment.duration_min, step_min), experiment.duration_min)


def _course(truth: Truth, time_min: Floats) -> Floats:
    return np.array(
        [
            truth.at(truth.key_of("biomass"), time_min),
            truth.at(truth.key_of("product"), time_min),
            [sum(d.volume_ul for d in truth.doses if d.time_min <= time) for time in time_min],
            [truth.values["dot_percent"][0], *truth.dips_percent(time_min)],
        ]
    )


def _range(values: Sequence[float | None], decimals: int) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return cell(math.nan)
    low, median, high = (cell(value, decimals) for value in np.percentile(known, _PERCENTILES))
    return f"{median} ({low} to {high})"
