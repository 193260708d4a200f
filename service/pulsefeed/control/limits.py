"""What a plan must respect. Every limit is soft, and measured so that 1 is like a point of DOT."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pulsefeed.control.horizon import Horizon
from pulsefeed.control.request import PlanRequest
from pulsefeed.dynamics.kernel import Trajectory
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

POINTS_PER_CAP = 20.0  # so 5% over a cap weighs as much as one point under the DOT bound
_COST_PER_POINT = 0.1
_FIRST_SPAN_COST_FACTOR = 20.0  # the pulse about to be given is never traded for later ones
_COST_PER_POINT_OVER_A_CAP = 0.1


class Limit(NamedTuple):
    name: str
    """`oxygen`, `growth`, `total`, or a capped channel."""
    rows: slice


class Limits:
    """Each row is some room left, which must not be negative. The first rows are the true DOT
    above its bound: for each span at its first pulse, then for each span at its lowest later."""

    def __init__(self, request: PlanRequest, horizon: Horizon, program: Program) -> None:
        layout, control = request.layout, request.experiment.control
        self._request, self._horizon = request, horizon
        from_min, until_min = horizon.span_from_min, horizon.span_until_min
        self.spans = spans = len(from_min)

        at_pulse = program.read(from_min, layout.true_dot, after=True)
        self.dot_readings = slice(
            at_pulse.start, program.watch(from_min, until_min, layout.true_dot, 1).stop
        )
        self.caps = []
        for channel, cap in sorted(control.max_g_per_l.items()):
            output = layout.channel_output[channel]
            peak = program.read(from_min, output, after=True)
            self.caps.append((cap, peak, program.watch(from_min, until_min, output, -1)))
        if control.max_growth_rate_per_h is not None:
            mass = (layout.role["biomass"], layout.volume)
            self.mass_before = [program.read(from_min, output, after=True) for output in mass]
            self.mass_after = [program.read(until_min, output) for output in mass]

        sizes = {"oxygen": 2 * spans} | dict.fromkeys(sorted(control.max_g_per_l), 2 * spans)
        if control.max_growth_rate_per_h is not None:
            sizes["growth"] = spans
        least_in_all_ul = float(horizon.level_slots @ horizon.least_ul)
        self.most_in_all_ul = max(request.most_in_all_ul, least_in_all_ul)
        if self.most_in_all_ul < horizon.level_slots @ horizon.most_ul:
            sizes["total"] = 1
        else:
            self.most_in_all_ul = math.inf

        self.named: list[Limit] = []
        costs: list[float] = []
        groups = []
        for name, size in sizes.items():
            first = self.named[-1].rows.stop if self.named else 0
            self.named.append(Limit(name, slice(first, first + size)))
            groups.append(len(costs) + np.arange(size) % spans)
            cost = _COST_PER_POINT if name == "oxygen" else _COST_PER_POINT_OVER_A_CAP
            first_cost = cost * (_FIRST_SPAN_COST_FACTOR if name == "oxygen" else 1)
            costs += [first_cost] + [cost] * (min(size, spans) - 1)
        self.group = np.concatenate(groups)
        """Rows about the same limit and span pay once, for the worst of them."""
        self.group_cost = np.array(costs)

    def room(self, trajectory: Trajectory, levels_ul: Floats) -> tuple[Floats, Floats]:
        """Each row's room, before any margin, and its Jacobian in the levels."""
        rooms, jacobians = zip(*self._rows(trajectory, levels_ul), strict=True)
        return np.concatenate(rooms), np.concatenate(jacobians)

    def _rows(self, trajectory: Trajectory, levels_ul: Floats) -> Iterator[tuple[Floats, Floats]]:
        request, horizon = self._request, self._horizon
        y, jacobian = trajectory.readings, trajectory.jacobian[:, request.layout.base_count :]
        yield y[self.dot_readings] - request.dot_min_percent, jacobian[self.dot_readings]
        for cap, at_pulse, negated_later in self.caps:
            scale = POINTS_PER_CAP / cap
            yield scale * (cap - y[at_pulse]), -scale * jacobian[at_pulse]
            yield scale * (cap + y[negated_later]), scale * jacobian[negated_later]
        if (most_per_h := request.experiment.control.max_growth_rate_per_h) is not None:
            hours = np.maximum(horizon.span_until_min - horizon.span_from_min, 1e-6) / 60
            scale_per_span = POINTS_PER_CAP / (most_per_h * hours)
            room, slope = (
                np.full(self.spans, POINTS_PER_CAP),
                np.zeros_like(jacobian[: self.spans]),
            )
            for readings, sign in ((self.mass_before, 1), (self.mass_after, -1)):
                for rows in readings:
                    room += sign * scale_per_span * np.log(y[rows])
                    slope += (sign * scale_per_span / y[rows])[:, None] * jacobian[rows]
            yield room, slope
        if math.isfinite(self.most_in_all_ul):
            scale = 1 / request.experiment.feed.min_ul
            left_ul = self.most_in_all_ul - horizon.level_slots @ levels_ul
            yield np.array([scale * left_ul]), np.array([-scale * horizon.level_slots])
