"""How far above its bound the predicted DOT must stay, for the risk that the user accepts."""

from statistics import NormalDist

import numpy as np

from pulsefeed.control.horizon import Horizon
from pulsefeed.control.request import PlanRequest
from pulsefeed.estimation import disturbances
from pulsefeed.experiment.records import Floats

# Later cycles will see drift and answer it, so only this much of it needs a margin.
_UNSEEN_DRIFT_MIN = 40.0


class Margin:
    """Counts what the fit does not know, pipetting errors to come, and drift to come."""

    def __init__(self, request: PlanRequest, horizon: Horizon) -> None:
        layout, belief = request.layout, request.belief
        self._sds_kept = NormalDist().inv_cdf(1 - request.experiment.control.risk)
        self._covariance, self._level_slots = belief.covariance, horizon.level_slots
        self._drift_variance = np.zeros((len(horizon.span_from_min), layout.base_count))
        for index, parameter in enumerate(layout.parameters):
            if parameter.drift_per_sqrt_h and request.experiment.estimation.disturbances:
                self._drift_variance[:, layout.state_count + index] = disturbances.drift_variance(
                    layout,
                    index,
                    np.maximum(horizon.span_until_min - _UNSEEN_DRIFT_MIN, belief.time_min)
                    - disturbances.DRIFT_STEP_MIN / 2,
                    horizon.span_until_min,
                    horizon.induction_min,
                )

    def percent(self, jacobian: Floats, levels_ul: Floats) -> Floats:
        """For DOT readings with this Jacobian: [kind, span, unknown] in, [kind, span] out."""
        known = len(self._covariance)
        by_belief, by_level = jacobian[..., :known], jacobian[..., known:]
        pipetting_variance = disturbances.pipetting_sd_ul(levels_ul) ** 2 / self._level_slots
        variance = (
            (by_belief @ self._covariance * by_belief).sum(axis=-1)
            + (by_belief**2 * self._drift_variance).sum(axis=-1)
            + by_level**2 @ pipetting_variance
        )
        margin: Floats = self._sds_kept * np.sqrt(np.maximum(variance, 0))
        return margin
