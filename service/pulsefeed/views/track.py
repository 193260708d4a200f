"""A reactor's estimates over the run, as columns. Whole runs of objects are slow to hold."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pulsefeed.cycle.decisions import Curve, Estimate, Quantity
from pulsefeed.experiment.records import Floats, Series

_UNKNOWN = Quantity(np.nan, np.nan)


@dataclass(frozen=True)
class PastEstimate:
    """The parts of an `Estimate` that a track takes, for reading no more than those."""

    time_min: float
    states: dict[str, Quantity]
    recent_dot: Curve


@dataclass(frozen=True)
class Track:
    states: Mapping[str, Series] = field(default_factory=dict)
    sds: Mapping[str, Floats] = field(default_factory=dict)
    true_dot: Series = field(default_factory=Series)
    """Each cycle's fit since the cycle before, end to end."""
    lowest_dot: Series = field(default_factory=Series)
    """The lowest of each of those fits, at the time of its cycle."""

    def state(self, key: str) -> Series:
        return self.states.get(key) or Series()

    @classmethod
    def of(cls, estimates: Iterable[PastEstimate | Estimate]) -> Self:
        """Each counts once: after a failed fit, a cycle holds the estimate before it again."""
        by_time = {estimate.time_min: estimate for estimate in estimates}
        times = sorted(by_time)
        time_min, ordered = np.array(times, dtype=float), [by_time[time] for time in times]
        columns = {
            key: [estimate.states.get(key, _UNKNOWN) for estimate in ordered]
            for key in (ordered[-1].states if ordered else ())
        }
        fits = [
            (e.recent_dot.time_min, e.recent_dot.values.get("dot_percent", [])) for e in ordered
        ]
        fit_min, fit_percent = (
            np.array([point for fit in fits for point in fit[part]], dtype=float) for part in (0, 1)
        )
        order = np.argsort(fit_min, kind="stable")
        return cls(
            {key: Series(time_min, np.array([q.value for q in c])) for key, c in columns.items()},
            {key: np.array([q.sd for q in column]) for key, column in columns.items()},
            Series(fit_min[order], fit_percent[order]),
            Series(time_min, np.array([min(percent, default=np.nan) for _, percent in fits])),
        )
