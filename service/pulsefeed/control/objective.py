"""The paper's four cost terms: product, growth, acetate and smoothness. 0.01 is 1% of a harvest.

collocation/goal.py restates them, and the limits, as expressions.
"""

import numpy as np

from pulsefeed.control.horizon import Horizon
from pulsefeed.control.request import PlanRequest
from pulsefeed.dynamics.kernel import Trajectory
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

PRODUCT_SCALE_G_PER_L = 0.5  # for the paper's objective, which is linear in product
PRODUCT_FLOOR_G_PER_L = 0.002  # keeps the logarithm of no product finite
_LEAST_BIOMASS_WEIGHT = 0.02  # so that a culture that makes no product is still fed
_INDUCED_LEVEL_STIFFNESS = 10.0  # a level after induction changes only for a good reason


class Objective:
    def __init__(self, request: PlanRequest, horizon: Horizon, program: Program) -> None:
        layout, control = request.layout, request.experiment.control
        self.by_ratio = control.objective == "harvest"
        self.product_weight = 2 * control.product_weight
        self.growth_weight = max(2 - self.product_weight, _LEAST_BIOMASS_WEIGHT)
        self.byproduct_weight = control.byproduct_weight
        start_min, end_min = float(horizon.pulse_min[0]), float(horizon.span_until_min[-1])
        self.growth_until_min = end_min
        if not self.by_ratio and horizon.induction_min is not None:
            self.growth_until_min = min(max(horizon.induction_min, start_min), end_min)

        self.product_rows = program.read(end_min, layout.role["product"]).start
        # The integral of the growth rate is the change in ln(biomass · volume).
        grown = [layout.role["biomass"]] + ([] if self.by_ratio else [layout.volume])
        self.grown_rows = program.read(self.growth_until_min, grown)
        self.byproduct_rows, self.byproduct_hours = slice(0), np.empty(0)
        if "byproduct" in layout.role and self.byproduct_weight:
            counted = horizon.span_from_min < self.growth_until_min
            length_min = (horizon.span_until_min - horizon.span_from_min)[counted]
            # Halfway between two pulses near the span's middle stands for the whole span.
            slots = horizon.span_slots[counted]
            middle_min = horizon.span_from_min[counted] + (slots // 2 + 0.5) * length_min / slots
            self.byproduct_rows = program.read(middle_min, layout.role["byproduct"])
            self.byproduct_hours = length_min / 60
        self._levels = slice(layout.base_count, None)
        self.changes, self.changes_from = _changes(request, horizon)
        self.smoothness_hessian = 2 * self.changes.T @ self.changes

    def __call__(self, trajectory: Trajectory, levels_ul: Floats) -> tuple[float, Floats]:
        """The cost, and its gradient in the levels."""
        readings, jacobian = trajectory.readings, trajectory.jacobian[:, self._levels]
        product = max(readings[self.product_rows], 0) + PRODUCT_FLOOR_G_PER_L
        product_value = np.log(product) if self.by_ratio else product / PRODUCT_SCALE_G_PER_L
        product_slope = 1 / (product if self.by_ratio else PRODUCT_SCALE_G_PER_L)
        grown = np.maximum(readings[self.grown_rows], 1e-12)
        byproduct_weights = self.byproduct_weight * self.byproduct_hours
        changes = self.changes @ levels_ul - self.changes_from
        cost = (
            -self.product_weight * product_value
            - self.growth_weight * np.log(grown).sum()
            + byproduct_weights @ readings[self.byproduct_rows]
            + changes @ changes
        )
        gradient = (
            -self.product_weight * product_slope * jacobian[self.product_rows]
            - self.growth_weight / grown @ jacobian[self.grown_rows]
            + byproduct_weights @ jacobian[self.byproduct_rows]
            + 2 * changes @ self.changes
        )
        return float(cost), gradient


def _changes(request: PlanRequest, horizon: Horizon) -> tuple[Floats, Floats]:
    """D and d such that |D · levels − d|² is the smoothness cost."""
    experiment, count = request.experiment, len(horizon.level_slots)
    weights = np.full(count, float(experiment.control.smoothness_weight))
    if request.last_pulse_ul is None:
        weights[0] = 0
    if experiment.control.induced_feed == "own_level" and horizon.induction_min is not None:
        last_slot_min = horizon.pulse_min[0] - experiment.pulse_interval_min
        if horizon.induction_min <= horizon.pulse_min[-1]:  # the step at induction is free
            weights[-1] *= _INDUCED_LEVEL_STIFFNESS * (horizon.induction_min <= last_slot_min)
    scale = np.sqrt(weights) / experiment.feed.max_ul
    start = np.zeros(count)
    start[0] = scale[0] * (request.last_pulse_ul or 0)
    return scale[:, None] * (np.eye(count) - np.eye(count, k=-1)), start
