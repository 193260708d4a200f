"""What may happen to a reactor beyond the model: pipetting errors, drift and stirrer steps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pulsefeed.dynamics.layout import Layout
from pulsefeed.experiment.records import Dose, Event, Floats

_PIPETTING_RELATIVE_SD = 0.02
_PIPETTING_ABSOLUTE_SD_UL = 0.05
_UNCONFIRMED_RELATIVE_SD = 0.1

DRIFT_STEP_MIN = 30.0
# Cells adapt after inoculation and after induction, so their kinetics drift faster then.
LAG_MIN = 120.0
_LAG_DRIFT_FACTOR = 20.0
_INDUCED_DRIFT_FACTOR = 16.0
_ORDINARY_TREND_IN_SD = 1.6
_MOST_DRIFT_FACTOR = 4.0

_KLA_STIRRER_EXPONENT = 1.5
_UNKNOWN_STIRRER_STEP_SD = 0.3
_STIRRER_SET_UP_MIN = 5.0


class ParameterStep(NamedTuple):
    """A normal belief about a step in a parameter's logarithm."""

    time_min: float
    parameter: int
    cause: str
    mean: float
    sd: float


def pipetting_sd_ul(volume_ul: Floats) -> Floats:
    return np.hypot(_PIPETTING_RELATIVE_SD * volume_ul, _PIPETTING_ABSOLUTE_SD_UL)


def dose_sd_ul(dose: Dose) -> float:
    relative_sd = _PIPETTING_RELATIVE_SD if dose.confirmed else _UNCONFIRMED_RELATIVE_SD
    return math.hypot(relative_sd * dose.volume_ul, _PIPETTING_ABSOLUTE_SD_UL)


def drift_variance(
    layout: Layout, parameter: int, from_min: Floats, until_min: Floats, induction_min: float | None
) -> Floats:
    """Of the change in a parameter's logarithm over each of these spans."""
    minutes = until_min - from_min
    if parameter < len(layout.model.parameters):
        lag_min = np.maximum(np.minimum(until_min, LAG_MIN) - from_min, 0)
        minutes = minutes + (_LAG_DRIFT_FACTOR**2 - 1) * lag_min
        if induction_min is not None:
            induced_min = np.maximum(until_min - np.maximum(from_min, induction_min), 0)
            minutes = minutes + (_INDUCED_DRIFT_FACTOR**2 - 1) * induced_min
    return layout.parameters[parameter].drift_per_sqrt_h ** 2 * minutes / 60


def drift_steps(
    layout: Layout,
    from_min: float,
    until_min: float,
    induction_min: float | None,
    factors: Mapping[str, float],
) -> Iterator[ParameterStep]:
    """A random walk, on a grid that does not move with the window."""
    first = max(1, math.ceil(from_min / DRIFT_STEP_MIN))
    knots_min = DRIFT_STEP_MIN * np.arange(
        first, math.ceil(until_min / DRIFT_STEP_MIN), dtype=float
    )
    spans_min = knots_min - DRIFT_STEP_MIN / 2, knots_min + DRIFT_STEP_MIN / 2
    for index, parameter in enumerate(layout.parameters):
        if parameter.drift_per_sqrt_h:
            sds = np.sqrt(drift_variance(layout, index, *spans_min, induction_min))
            seen_per_sqrt_h = factors.get(parameter.symbol, 1.0) * parameter.drift_per_sqrt_h
            least_sd = seen_per_sqrt_h * math.sqrt(DRIFT_STEP_MIN / 60)
            for time_min, sd in zip(knots_min.tolist(), sds.tolist(), strict=True):
                yield ParameterStep(time_min, index, "drift", 0.0, max(sd, least_sd))


def next_drift_factor(factor: float, trend_in_sd: float) -> float:
    """Steps that keep going one way show a faster drift than was allowed for."""
    change = min(max(trend_in_sd / _ORDINARY_TREND_IN_SD, 0.8), 1.4)
    return min(max(factor * change, 1.0), _MOST_DRIFT_FACTOR)


def stirrer_steps(
    layout: Layout, events: Sequence[Event], rpm: float | None
) -> Iterator[ParameterStep]:
    """The change in kla at each stirrer event, from a speed of `rpm` (if known) before them."""
    for event in events:
        if event.rpm is None or event.rpm == rpm:
            continue
        if rpm and event.rpm:
            mean = min(max(_KLA_STIRRER_EXPONENT * math.log(event.rpm / rpm), -2), 2)
            sd = 0.02 + 0.5 * abs(mean)
        else:
            mean, sd = 0.0, _UNKNOWN_STIRRER_STEP_SD
        if event.time_min > _STIRRER_SET_UP_MIN:
            yield ParameterStep(event.time_min, layout.parameter_index["kla"], "stirrer", mean, sd)
        rpm = event.rpm
