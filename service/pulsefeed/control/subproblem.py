"""The quadratic programme behind each step of the search."""

import daqp
import numpy as np

from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.experiment.records import Floats

_SLACK_CURVATURE = 1e-3
_UNBOUNDED = 1e30


class Subproblem:
    """In the change of each level, as a share of the largest pulse. Its limits are soft.

    They seldom have to give, so it is first solved with hard ones, which is half the size. Where
    keeping the limits costs less than their price, the two have the same solution.
    """

    def __init__(self, problem: FeedProblem) -> None:
        self._horizon, self._limits = problem.horizon, problem.limits
        self._scale_ul = problem.request.experiment.feed.max_ul
        self._smoothness = problem.objective.smoothness_hessian * self._scale_ul**2
        self._closeness = np.diag(problem.horizon.level_slots.astype(float))
        self._upper = np.full(len(self._closeness) + len(problem.limits.group), _UNBOUNDED)
        self._multipliers: Floats | None = None

    def step(self, here: Outcome, room: Floats, damping: float) -> Floats | None:
        """The change of the levels in µL, given each row's room beyond its margin."""
        scale_ul, levels = self._scale_ul, len(here.levels_ul)
        down_ul = self._horizon.least_ul - here.levels_ul
        up_ul = self._horizon.most_ul - here.levels_ul
        self._upper[:levels] = up_ul / scale_ul
        programme = (
            self._smoothness + damping * self._closeness,
            here.gradient * scale_ul,
            here.room_jacobian * scale_ul,
            self._upper,
            np.concatenate((down_ul / scale_ul, -room)),
        )
        shares = self._within_limits(*programme)
        if shares is None:
            shares = self._with_slacks(*programme)
        if shares is None or not np.isfinite(shares).all():
            return None
        step_ul: Floats = np.minimum(np.maximum(shares * scale_ul, down_ul), up_ul)
        return step_ul

    def _within_limits(self, *programme: Floats) -> Floats | None:
        """None if the limits cannot be kept, or are not worth keeping."""
        shares, _, status, details = daqp.solve(*programme, dual_start=self._multipliers)
        self._multipliers = details["lam"] if status > 0 else None
        if self._multipliers is None:
            return None
        group_prices = np.bincount(self._limits.group, -self._multipliers[len(shares) :])
        return shares if (group_prices <= self._limits.group_cost).all() else None

    def _with_slacks(
        self, hessian: Floats, slope: Floats, matrix: Floats, upper: Floats, lower: Floats
    ) -> Floats | None:
        """With a slack for each group of rows."""
        levels, slacks = len(slope), len(self._limits.group_cost)
        wider = _SLACK_CURVATURE * np.eye(levels + slacks)
        wider[:levels, :levels] = hessian
        solution, _, status, _ = daqp.solve(
            wider,
            np.concatenate((slope, self._limits.group_cost)),
            np.hstack((matrix, np.eye(slacks)[self._limits.group])),
            np.insert(upper, levels, np.full(slacks, _UNBOUNDED)),
            np.insert(lower, levels, np.zeros(slacks)),
        )
        return solution[:levels] if status > 0 else None
