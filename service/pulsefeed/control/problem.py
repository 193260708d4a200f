"""One reactor's feeding problem, simulated from the belief: a cost and limits for any levels."""

from functools import cached_property

import numpy as np

from pulsefeed.control.horizon import Horizon
from pulsefeed.control.limits import Limits
from pulsefeed.control.margin import Margin
from pulsefeed.control.objective import Objective
from pulsefeed.control.request import PlanRequest
from pulsefeed.dynamics.kernel import Trajectory, integrate
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

_STOCK_FROM_G_PER_L = 0.1


class Outcome:
    """What some levels would bring, with derivatives in the levels."""

    def __init__(self, problem: "FeedProblem", levels_ul: Floats, trajectory: Trajectory) -> None:
        self._problem, self.levels_ul, self.trajectory = problem, levels_ul, trajectory
        self.cost, self.gradient = problem.objective(trajectory, levels_ul)
        self.room, self.room_jacobian = problem.limits.room(trajectory, levels_ul)

    @cached_property
    def margins(self) -> Floats:
        """The room that each row should keep."""
        return self._problem.margins_at(self)

    @property
    def missed_points(self) -> float:
        """How far the tightest row falls short of its margin."""
        return float((self.margins - self.room).max())

    def at_span_ends(self, output: int) -> Floats:
        """One of the model's states, or the volume."""
        return self.trajectory.readings[self._problem.span_end_rows[output]]


class FeedProblem:
    def __init__(self, request: PlanRequest) -> None:
        self.request, layout = request, request.layout
        self.horizon = horizon = Horizon(request)
        self.program = program = Program(layout, request.experiment, request.belief.time_min)
        first_level = program.new_unknowns(len(horizon.level_slots))
        program.feed_unknown(horizon.pulse_min, first_level + horizon.slot_level)
        program.induce(horizon.induction_min)
        program.handle(request.expected_events)
        for time_min, symbol, value in request.parameter_steps:
            program.set(time_min, layout.parameter_index[symbol], value)
        self.objective = Objective(request, horizon, program)
        self.limits = Limits(request, horizon, program)
        self._margin = Margin(request, horizon)
        # The program reads what the cost and the limits need; the forecast reads more.
        self._forecast = program.copy()
        outputs = [output for output in layout.reported.values() if output != layout.true_dot]
        rows = self._forecast.read_each(horizon.span_until_min, outputs)
        self.span_end_rows = dict(zip(outputs, rows, strict=True))

    def evaluate(self, levels_ul: Floats) -> Outcome | None:
        unknowns = np.concatenate((self.request.belief.mean, levels_ul))
        trajectory = integrate(self._forecast, unknowns)
        return trajectory and Outcome(self, levels_ul, trajectory)

    def margins_at(self, outcome: Outcome) -> Floats:
        layout = self.request.layout
        spans, margins = self.limits.spans, np.zeros(len(outcome.room))
        if not self._margin.sds_kept:
            return margins
        dot_percent = outcome.trajectory.readings[self.limits.dot_readings].reshape(2, spans)
        jacobian = outcome.trajectory.jacobian[self.limits.dot_readings].reshape(2, spans, -1)
        substrate_g_per_l = outcome.at_span_ends(layout.role["substrate"])
        volume_ml = outcome.at_span_ends(layout.volume)
        stock_ul = 1000 / self.program.feed_g_per_l * volume_ml * substrate_g_per_l
        kept = self._margin.percent(dot_percent, jacobian, outcome.levels_ul, stock_ul)
        near = ~self._margin.distant
        if stock_ul[near].min() < self.request.experiment.feed.min_ul:
            kept += near * self._surprise_percent(outcome, kept)
        margins[: 2 * spans] = kept.ravel()
        return margins

    @cached_property
    def _near_forecast(self) -> Program:
        return self._forecast.cut_at(self.horizon.span_until_min[~self._margin.distant][-1])

    def _surprise_percent(self, outcome: Outcome, kept: Floats) -> Floats:
        """The further margin for a stock of glucose that runs out sooner or later than believed.

        Derivatives cannot see round that corner, so both cases are simulated. It holds for the
        near spans only.
        """
        belief, substrate = self.request.belief, self.request.layout.role["substrate"]
        sd = np.sqrt(belief.covariance[substrate, substrate])
        beyond_linear = np.zeros_like(kept)
        if np.exp(belief.mean[substrate]) < _STOCK_FROM_G_PER_L or not sd:
            return beyond_linear
        rows, known = self.limits.dot_readings, len(belief.mean)
        for sign in (1, -1):
            shift = sign * self._margin.sds_kept * belief.covariance[substrate] / sd
            unknowns = np.concatenate((belief.mean + shift, outcome.levels_ul))
            if shifted := integrate(self._near_forecast, unknowns, sensitivities=False):
                drop = outcome.trajectory.readings[rows] - shifted.readings[rows]
                linear_drop = np.abs(outcome.trajectory.jacobian[rows, :known] @ shift)
                excess = np.maximum(drop, linear_drop) ** 2 - linear_drop**2
                beyond_linear = np.maximum(beyond_linear, excess.reshape(kept.shape))
        surprise: Floats = np.sqrt(kept**2 + beyond_linear) - kept
        return surprise
