"""How well a campaign went, judged against what really happened."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from pulsefeed.simulator.truth import Truth

BREACH_POINTS = 1.0
_BAND_SDS = 1.96


class Belief(NamedTuple):
    """What the controller said of a reactor in one cycle. Without an estimate, biomass is NaN."""

    time_min: float
    biomass_g_per_l: float
    sd_g_per_l: float
    alarms: tuple[str, ...] = ()


@dataclass(frozen=True)
class ReactorScore:
    reactor: str
    condition: str
    biomass_g_per_l: float
    product_g_per_l: float
    feed_ul: float
    dot_min_percent: float
    lowest_dot_percent: float | None
    batch_end_min: float | None
    first_pulse_min: float | None
    biomass_errors: tuple[float, ...]
    """Relative, for each estimate after the batch end."""
    estimates_in_band: int
    """How many of those had the truth within their 95% band."""
    alarms: tuple[tuple[float, str], ...]
    """When each was raised, and its code. A `stale_dot` during a real dropout is left out."""

    @property
    def depth_points(self) -> float:
        """How far the true DOT went below its bound. Negative if it stayed above."""
        if self.lowest_dot_percent is None:
            return -math.inf
        return self.dot_min_percent - self.lowest_dot_percent

    @property
    def first_pulse_delay_min(self) -> float | None:
        if self.first_pulse_min is None or self.batch_end_min is None:
            return None
        return self.first_pulse_min - self.batch_end_min


@dataclass(frozen=True)
class Score:
    """Any reactors taken together: a condition, a campaign, or many campaigns."""

    reactors: tuple[ReactorScore, ...]

    @classmethod
    def pooled(cls, scores: Iterable["Score"]) -> "Score":
        return cls(tuple(reactor for score in scores for reactor in score.reactors))

    def by_condition(self) -> dict[str, "Score"]:
        names = dict.fromkeys(reactor.condition for reactor in self.reactors)
        return {n: Score(tuple(r for r in self.reactors if r.condition == n)) for n in names}

    @property
    def biomass_g_per_l(self) -> float:
        return fmean(reactor.biomass_g_per_l for reactor in self.reactors)

    @property
    def product_g_per_l(self) -> float:
        return fmean(reactor.product_g_per_l for reactor in self.reactors)

    @property
    def feed_ul(self) -> float:
        return fmean(reactor.feed_ul for reactor in self.reactors)

    @property
    def lowest_dot_percent(self) -> float:
        lowest = (reactor.lowest_dot_percent for reactor in self.reactors)
        return min((dot for dot in lowest if dot is not None), default=math.nan)

    @property
    def breaches(self) -> int:
        return sum(reactor.depth_points > BREACH_POINTS for reactor in self.reactors)

    @property
    def deepest_points(self) -> float:
        return max(reactor.depth_points for reactor in self.reactors)

    @property
    def never_fed(self) -> int:
        return sum(reactor.first_pulse_min is None for reactor in self.reactors)

    @property
    def first_pulse_delay_min(self) -> tuple[float, float]:
        """The earliest and the latest first pulse, counted from the true batch end."""
        delays = [d for r in self.reactors if (d := r.first_pulse_delay_min) is not None]
        return min(delays, default=math.nan), max(delays, default=math.nan)

    @property
    def biomass_rms_error(self) -> float:
        errors = [error for reactor in self.reactors for error in reactor.biomass_errors]
        return math.sqrt(fmean(error**2 for error in errors)) if errors else math.nan

    @property
    def band_coverage(self) -> float:
        estimates = sum(len(reactor.biomass_errors) for reactor in self.reactors)
        in_band = sum(reactor.estimates_in_band for reactor in self.reactors)
        return in_band / estimates if estimates else math.nan

    @property
    def alarms(self) -> Counter[str]:
        return Counter(code for reactor in self.reactors for _, code in reactor.alarms)


def score_reactor(truth: Truth, beliefs: Sequence[Belief] = ()) -> ReactorScore:
    batch_end_min = math.inf if truth.batch_end_min is None else truth.batch_end_min
    judged = [
        belief[:3]
        for belief in beliefs
        if belief.time_min >= batch_end_min and not math.isnan(belief.biomass_g_per_l)
    ]
    time_min, believed, sd = np.array(judged).reshape(-1, 3).T
    biomass = truth.at(truth.key_of("biomass"), time_min)
    return ReactorScore(
        truth.script.reactor,
        truth.script.condition.name,
        biomass_g_per_l=float(truth.values[truth.key_of("biomass")][-1]),
        product_g_per_l=float(truth.values[truth.key_of("product")][-1]),
        feed_ul=sum(dose.volume_ul for dose in truth.doses),
        dot_min_percent=truth.script.condition.dot_min_percent,
        lowest_dot_percent=truth.lowest_dot_percent,
        batch_end_min=truth.batch_end_min,
        first_pulse_min=truth.doses[0].time_min if truth.doses else None,
        biomass_errors=tuple((believed / biomass - 1).tolist()),
        estimates_in_band=int((abs(believed - biomass) <= _BAND_SDS * sd).sum()),
        alarms=tuple(_alarms_raised(truth, beliefs)),
    )


def _alarms_raised(truth: Truth, beliefs: Sequence[Belief]) -> Iterable[tuple[float, str]]:
    dropouts = [fault for fault in truth.script.faults if fault.kind == "dot_dropout"]
    standing: tuple[str, ...] = ()
    for belief in beliefs:
        in_dropout = any(f.from_min <= belief.time_min <= f.until_min + 1 for f in dropouts)
        for code in belief.alarms:
            if code not in standing and not (code == "stale_dot" and in_dropout):
                yield belief.time_min, code
        standing = belief.alarms
