"""Axes with round ticks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsefeed.experiment.records import Floats
from pulsefeed.views.wording import elapsed

_TIME_STEPS_H = (1 / 60, 1 / 12, 0.25, 0.5, 1, 2, 3, 4, 6, 12, 24, 48, 96, 168)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...] = ()

    def share(self, values: Floats | float) -> Floats:
        """Where values lie, from 0 at the low end to 1 at the high one."""
        return np.asarray((values - self.low) / (self.high - self.low), dtype=float)

    @classmethod
    def hours(cls, from_min: float, until_min: float, most_steps: int = 6) -> Self:
        """Minutes since the start, labelled in hours."""
        span_h = (until_min - from_min) / 60
        step_h = next((s for s in _TIME_STEPS_H if span_h / s <= most_steps), span_h / most_steps)
        ticks = _multiples(step_h, from_min / 60, until_min / 60)
        labels = (elapsed(60 * h) if step_h < 1 else f"{h:.4g} h" for h in ticks)
        return cls(from_min, until_min, tuple(zip((60 * h for h in ticks), labels, strict=True)))

    @classmethod
    def holding(cls, values: Iterable[Floats], from_zero: bool = True) -> Self:
        """Room for every finite value. From zero, what lies below it is left to the edge."""
        finite = np.concatenate([np.empty(0), *values])
        finite = finite[np.isfinite(finite)]
        low = 0.0 if from_zero or not len(finite) else float(finite.min())
        high = float(finite.max(initial=low))
        size = max(abs(high), 1)
        if high - low < 1e-3 * size:  # a flat line, whose noise should not fill the plot
            low, high = (0, 0.1) if from_zero else (low - 0.02 * size, high + 0.02 * size)
        step = _round_step((high - low) / 4)
        low = math.floor(low / step) * step
        high = max(high + 0.06 * (high - low), low + 2 * step)
        return cls(low, high, tuple((t, f"{t:.7g}") for t in _multiples(step, low, high)))


DOT_AXIS = Axis(0, 108, tuple((float(t), str(t)) for t in (0, 25, 50, 75, 100)))


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= 0.9 * least)


def _multiples(step: float, low: float, high: float) -> list[float]:
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [index * step for index in range(first, last + 1)]
