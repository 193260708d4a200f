"""Which measurements may enter the fit, and whether the probe can be trusted now."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pulsefeed.experiment.records import Flag, History, Series
from pulsefeed.experiment.settings import Noise
from pulsefeed.models.interface import Model

STALE_AFTER_MIN = 5.0
FLAT_AFTER_MIN = 15.0
DOT_RAILS_PERCENT = (0.0, 100.0)  # probes clip here, so these read "at most" and "at least"
_PLAUSIBLE_DOT_PERCENT = (-5.0, 130.0)
# A live probe is noisy, so repeats are left out well before they are worth an alarm.
_REPEATS_SUSPECT_AFTER_MIN = 2.0
_FEWEST_REPEATS = 4


@dataclass(frozen=True)
class ProbeHealth:
    silent_min: float
    """Since the last plausible reading, or the start."""
    constant_min: float
    """For which the latest value has been repeating."""

    @property
    def stale(self) -> bool:
        return self.silent_min > STALE_AFTER_MIN

    @property
    def flat(self) -> bool:
        return self.constant_min >= FLAT_AFTER_MIN

    @property
    def doubtful(self) -> bool:
        return self.stale or self.constant_min >= STALE_AFTER_MIN


@dataclass(frozen=True)
class Screened:
    history: History
    """With only the measurements that may be fitted."""
    flags: list[Flag]
    probe: ProbeHealth


def screen(history: History, model: Model, noise: dict[str, Noise], now_min: float) -> Screened:
    flags: list[Flag] = []

    def without(channel: str, series: Series, bad: NDArray[np.bool_], reason: str) -> Series:
        if not bad.any():
            return series
        pairs = zip(series.time_min[bad].tolist(), series.value[bad].tolist(), strict=True)
        flags.extend(Flag(channel, time_min, value, reason) for time_min, value in pairs)
        return series.where(~bad)

    ranges = {"dot": _PLAUSIBLE_DOT_PERCENT} | {
        state.channel: (-max(0.5, 5 * noise[state.channel].absolute), state.plausible_max)
        for state in model.states
        if state.noise
    }
    usable = {}
    for channel, (lowest, highest) in ranges.items():
        series = history.series(channel)
        implausible = (series.value < lowest) | (series.value > highest)
        reason = f"implausible: outside {lowest:g} to {highest:g}"
        usable[channel] = without(channel, series, implausible, reason)

    dot = usable["dot"]
    constant_min = _constant_for_min(dot)
    probe = ProbeHealth(
        silent_min=now_min - (float(dot.time_min[-1]) if len(dot) else 0.0),
        constant_min=float(constant_min[-1]) if len(dot) else 0.0,
    )
    anoxic = dot.value == DOT_RAILS_PERCENT[0]  # a culture can really stay there for minutes
    stuck = constant_min >= np.where(anoxic, FLAT_AFTER_MIN, _REPEATS_SUSPECT_AFTER_MIN)
    dot = without("dot", dot, stuck, "the probe repeats one value")
    # Also the tail of a stuck stretch whose beginning has left the window.
    starting = np.logical_and.accumulate(dot.value <= 0)
    usable["dot"] = without("dot", dot, starting, "the probe reads 0 at start-up")
    return Screened(replace(history, measurements=usable), flags, probe)


def _constant_for_min(dot: Series) -> NDArray[np.float64]:
    """For each reading, the length of the run of identical values that it is part of."""
    changes = np.flatnonzero(dot.value[1:] != dot.value[:-1]) + 1
    if len(dot) - len(changes) < _FEWEST_REPEATS:
        return np.zeros(len(dot))
    edges = np.concatenate(([0], changes, [len(dot)]))
    counts = np.diff(edges)
    spans_min = dot.time_min[edges[1:] - 1] - dot.time_min[edges[:-1]]
    return np.repeat(np.where(counts >= _FEWEST_REPEATS, spans_min, 0.0), counts)
