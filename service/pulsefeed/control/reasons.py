"""Says in plain words what limited a plan's first pulse."""

import numpy as np

from pulsefeed.control.problem import FeedProblem
from pulsefeed.control.shooting import Optimum

_BINDING_WITHIN_POINTS = 0.3
_AT_A_LIMIT_WITHIN_UL = 0.02


def limiting_factor(problem: FeedProblem, optimum: Optimum) -> str:
    """The end of a sentence such as "B2: 12.4 µL, ..."."""
    request, horizon, outcome = problem.request, problem.horizon, optimum.outcome
    feed, first_ul = request.experiment.feed, outcome.levels_ul[0]
    if first_ul > feed.largest_ul - _AT_A_LIMIT_WITHIN_UL:
        return "limited by the largest pulse allowed"
    if horizon.least_ul[0] == horizon.most_ul[0] > feed.smallest_ul:
        return "held at the last pulse before induction"

    binding = outcome.room - optimum.margins < _BINDING_WITHIN_POINTS
    pressure = np.where(binding, -outcome.room_jacobian[:, 0], 0)
    row = int(pressure.argmax())
    if pressure[row] <= 1e-4:
        if first_ul < feed.smallest_ul + _AT_A_LIMIT_WITHIN_UL:
            return "the smallest pulse allowed, as more would not add to the harvest"
        return "limited by uptake: more would not add to the harvest"

    name, rows = next(limit for limit in problem.limits.named if row < limit.rows.stop)
    control = request.experiment.control
    if name == "total":
        return "limited by what the vessel and the feed budget leave for the rest of the run"
    if name == "growth":
        return f"limited by the cap on growth rate, {control.max_growth_rate_per_h:g} per hour"
    if name != "oxygen":
        return f"limited by the cap on {name}, {control.max_g_per_l[name]:g} g/L"
    span = (row - rows.start) % problem.limits.spans
    when = f" around minute {horizon.span_from_min[span]:.0f}" if span else ""
    return (
        f"limited by oxygen: DOT is predicted to dip to "
        f"{outcome.room[row] + request.dot_min_percent:.1f}%{when} "
        f"(bound {request.dot_min_percent:g}%, margin {optimum.margins[row]:.1f})"
    )
