"""Plans one reactor's pulses."""

from dataclasses import dataclass

import numpy as np

from pulsefeed.control import shooting
from pulsefeed.control.collocation.solve import collocate
from pulsefeed.control.problem import FeedProblem
from pulsefeed.control.reasons import limiting_factor
from pulsefeed.control.request import PlanRequest
from pulsefeed.control.shooting import Optimum
from pulsefeed.control.starts import CLEAR_MISS_POINTS, best_of_each_kind
from pulsefeed.dynamics.threads import one_thread
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

_UNREACHABLE_BY_POINTS = 0.3
_UNREACHABLE_WITHIN_MIN = 30.0  # further ahead, a forecast is too unsure to wake anyone


@dataclass(frozen=True)
class Plan:
    pulses_ul: Floats
    limited_by: str
    forecast_min: Floats
    forecast: dict[str, Floats]
    """At the end of each span; `dot_percent` is the lowest within it."""
    unreachable_dot_percent: float | None
    """The DOT to be expected soon, if no feed keeps it above the bound."""


@one_thread()
def plan_pulses(request: PlanRequest) -> Plan | SolverFailure:
    problem = FeedProblem(request)
    collocated = request.experiment.control.solver == "collocation"
    optimum = _by_collocation(problem) if collocated else _by_shooting(problem)
    if isinstance(optimum, SolverFailure):
        return optimum
    horizon, spans = problem.horizon, problem.limits.spans
    limited_by = limiting_factor(problem, optimum)
    if _lowest_room(problem, optimum)[0] < -_UNREACHABLE_BY_POINTS:
        # A larger pulse may ease the lowest DOT a little by diluting, but it prolongs it.
        levels_ul = np.append(horizon.least_ul[0], optimum.outcome.levels_ul[1:])
        if (outcome := problem.evaluate(levels_ul)) is None:
            return SolverFailure("the model has no finite forecast for the smallest pulse")
        optimum = Optimum(outcome, outcome.margins)
        limited_by = "limited by oxygen: even this is predicted to take DOT below its bound"

    levels_ul = optimum.outcome.levels_ul
    states = {
        key: optimum.outcome.at_span_ends(output)
        for key, output in request.layout.reported.items()
        if output in problem.span_end_rows
    }
    lowest_percent = _lowest_room(problem, optimum) + request.dot_min_percent
    kinds = optimum.outcome.room[: 2 * spans].reshape(2, spans).argmin(axis=0)
    margins = optimum.margins[kinds * spans + np.arange(spans)]
    soon = horizon.span_from_min < horizon.span_from_min[0] + _UNREACHABLE_WITHIN_MIN
    soon_percent = float(lowest_percent[soon].min())
    return Plan(
        levels_ul[horizon.slot_level],
        limited_by,
        horizon.span_until_min,
        states | {"dot_percent": lowest_percent, "dot_margin_percent": margins},
        soon_percent if soon_percent < request.dot_min_percent - _UNREACHABLE_BY_POINTS else None,
    )


def _lowest_room(problem: FeedProblem, optimum: Optimum) -> Floats:
    spans = problem.limits.spans
    lowest: Floats = optimum.outcome.room[: 2 * spans].reshape(2, spans).min(axis=0)
    return lowest


def _by_shooting(problem: FeedProblem) -> Optimum | SolverFailure:
    """From the guess; and from rival starts too, if asked to or if the guess ends badly. Once
    glucose builds up a little less feed changes nothing, so a search can stall beyond a limit."""
    request = problem.request
    warm: Optimum | SolverFailure = SolverFailure("there is no guess")
    if len(request.guess_ul):
        warm = shooting.optimise(problem, problem.horizon.levels_near(request.guess_ul))
    settled = (
        isinstance(warm, Optimum) and (warm.margins - warm.outcome.room).max() < CLEAR_MISS_POINTS
    )
    return warm if settled and not request.reconsider else best_of_each_kind(problem, warm)


def _by_collocation(problem: FeedProblem) -> Optimum | SolverFailure:
    """The plan is simulated, so that its forecast does not rest on the collocation's grid."""
    levels_ul = collocate(problem)
    if isinstance(levels_ul, SolverFailure):
        return levels_ul
    if (outcome := problem.evaluate(levels_ul)) is None:
        return SolverFailure("the model has no finite forecast for the plan")
    return Optimum(outcome, outcome.margins)
