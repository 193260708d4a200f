"""How far above its bound the predicted DOT must stay, for the risk that the user accepts."""

import math
from statistics import NormalDist

import numpy as np

from pulsefeed.control.horizon import Horizon
from pulsefeed.control.request import PlanRequest
from pulsefeed.estimation import disturbances
from pulsefeed.experiment.records import Floats

# Later cycles will see errors that take longer than this to build up, and answer them.
_UNANSWERED_MIN = 20.0
# Feeding less later is a cheap remedy and catching up is often none, so aim a little high.
_DISTANT_SHARE = 0.5
_REMEDY_PER_PULSE_PERCENT = 2.0
# Derivatives at the deepest dip are blind to a second one, as when glucose runs out a bit sooner.
_LEAST_RELATIVE_SD = 0.011


class Margin:
    """Counts what the fit does not know, pipetting errors to come, and drift to come.

    A distant pulse will be planned again on new data, so its forecast's whole uncertainty would be
    too much. It needs only the part that feeding less in between could not make up for.
    """

    def __init__(self, request: PlanRequest, horizon: Horizon) -> None:
        layout, belief = request.layout, request.belief
        self.sds_kept = NormalDist().inv_cdf(1 - request.experiment.control.risk)
        self._covariance, self._level_slots = belief.covariance, horizon.level_slots
        self._span_level, self._span_slots = horizon.span_level, horizon.span_slots
        self._least_ul, self._largest_ul = horizon.least_ul, request.experiment.feed.largest_ul
        self.distant = horizon.span_from_min > horizon.span_from_min[0] + _UNANSWERED_MIN
        # What induction does shows only afterwards, and the level after it is still free to follow.
        induced_min = math.inf if horizon.induced_now else horizon.induction_min or math.inf
        self._after_induction = horizon.span_from_min >= induced_min
        self._drift_variance = np.zeros((len(horizon.span_from_min), layout.base_count))
        for index, parameter in enumerate(layout.parameters):
            if parameter.drift_per_sqrt_h and request.experiment.estimation.disturbances:
                self._drift_variance[:, layout.state_count + index] = disturbances.drift_variance(
                    layout,
                    index,
                    np.maximum(horizon.span_until_min - _UNANSWERED_MIN, belief.time_min),
                    horizon.span_until_min,
                    horizon.induction_min,
                )

    def percent(
        self, dot_percent: Floats, jacobian: Floats, levels_ul: Floats, stock_ul: Floats
    ) -> Floats:
        """For DOT readings by [kind, span], with a Jacobian by [kind, span, unknown].

        `stock_ul` is the glucose left at the end of each span, as a volume of feed.
        """
        known = len(self._covariance)
        by_belief, by_level = jacobian[..., :known], jacobian[..., known:]
        pipetting_variance = disturbances.pipetting_sd_ul(levels_ul) ** 2 / self._level_slots
        variance = (
            np.vecdot(by_belief @ self._covariance + by_belief * self._drift_variance, by_belief)
            + by_level**2 @ pipetting_variance
        )
        sd, demand = np.sqrt(np.maximum(variance, 0)), np.maximum(100 - dot_percent, 1e-3)
        whole = self.sds_kept * np.maximum(sd, _LEAST_RELATIVE_SD * demand)
        deepest = demand[:, 0].argmax()
        aimed_for = _DISTANT_SHARE * demand * whole[deepest, 0] / demand[deepest, 0]
        needed = whole - self.distant * self._remedy_percent(whole, by_level, levels_ul, stock_ul)
        needed[:, self._after_induction] = 0
        margin: Floats = np.minimum(whole, np.maximum(needed, aimed_for))
        return margin

    def _remedy_percent(
        self, whole: Floats, by_level: Floats, levels_ul: Floats, stock_ul: Floats
    ) -> Floats:
        """How far each DOT could still be raised by cutting the pulses after the next one."""
        spare_ul = levels_ul - self._least_ul
        if self._level_slots[0] == 1:
            spare_ul[0] = 0
        # With glucose in stock the gradient is nil. A cut helps once it has used the stock up, and
        # the errors that arise while only the stock is left cannot be answered at all.
        cut_ul = np.cumsum(spare_ul[self._span_level] * self._span_slots)
        answerable = np.maximum(1 - stock_ul / np.maximum(cut_ul, 1e-9), 0) * whole
        by_running_out = np.minimum(
            _REMEDY_PER_PULSE_PERCENT * cut_ul / self._largest_ul, answerable
        )
        remedy: Floats = np.maximum(np.maximum(-by_level, 0) @ spare_ul, by_running_out)
        return remedy
