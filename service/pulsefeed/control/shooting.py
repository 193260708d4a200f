"""Single shooting, by sequential quadratic programming with soft limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.control.subproblem import Subproblem
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

TOLERATED_POINTS = 0.03  # about the integrator's own error, which must not steer the search
_NEGLIGIBLE_GAIN = 1e-4
_MOST_ITERATIONS = 200
_MARGINS_FOLLOW_FOR = 12  # iterations; they depend on the plan, and must settle for it to converge
_FIRST_DAMPING, _LEAST_DAMPING = 0.02, 0.0005


@dataclass(frozen=True)
class Optimum:
    outcome: Outcome
    margins: Floats
    """Those that the search kept to. After a long one they are an earlier outcome's."""


def shortfalls(problem: FeedProblem, room: Floats) -> Floats:
    """By how many points each limit is missed in each span."""
    worst = np.zeros(len(problem.limits.group_cost))
    np.maximum.at(worst, problem.limits.group, -room - TOLERATED_POINTS)
    return worst


def merit(problem: FeedProblem, cost: float, room: Floats) -> float:
    return cost + float(problem.limits.group_cost @ shortfalls(problem, room))


def own_merit(problem: FeedProblem, outcome: Outcome) -> float:
    return merit(problem, outcome.cost, outcome.room - outcome.margins)


def best_of(
    problem: FeedProblem, optima: Sequence[Optimum | SolverFailure]
) -> Optimum | SolverFailure:
    found = (optimum for optimum in optima if isinstance(optimum, Optimum))
    return min(found, key=lambda optimum: own_merit(problem, optimum.outcome), default=optima[0])


def optimise(
    problem: FeedProblem,
    levels_ul: Floats,
    negligible_gain: float = _NEGLIGIBLE_GAIN,
    is_futile: Callable[[Outcome, float], bool] = lambda outcome, gain: False,
) -> Optimum | SolverFailure:
    """`is_futile` may end the search early, given where it is and the most that a step may gain."""
    here = problem.evaluate(levels_ul)
    if here is None:
        return SolverFailure("the model has no finite forecast from this estimate")
    margins, subproblem, damping = here.margins, Subproblem(problem), _FIRST_DAMPING
    overshot = False
    for iteration in range(_MOST_ITERATIONS):
        room = here.room - margins
        step = subproblem.step(here, room, damping)
        if step is None:
            return SolverFailure("a quadratic subproblem has no solution")
        present = merit(problem, here.cost, room)
        curved = step @ problem.objective.smoothness_hessian @ step / 2
        expected_cost = here.cost + float(here.gradient @ step + curved)
        expected_gain = present - merit(problem, expected_cost, room + here.room_jacobian @ step)
        boldest_gain = expected_gain * damping / _LEAST_DAMPING
        if is_futile(here, boldest_gain):
            return Optimum(here, margins)
        if expected_gain < negligible_gain:
            if overshot or boldest_gain < negligible_gain:
                return Optimum(here, margins)
            damping = _LEAST_DAMPING  # it may be only caution that holds it
            continue

        trial = problem.evaluate(here.levels_ul + step)
        gain = present - merit(problem, trial.cost, trial.room - margins) if trial else -1.0
        if trial and gain < 0.25 * expected_gain:
            # Curved limits spoil good steps: aim again, allowing for the curvature just seen.
            bent_room = trial.room - margins - here.room_jacobian @ step
            step = subproblem.step(here, bent_room, damping)
            second = None if step is None else problem.evaluate(here.levels_ul + step)
            if (
                second
                and (better := present - merit(problem, second.cost, second.room - margins)) > gain
            ):
                trial, gain = second, better
        if trial and gain > 0:
            here = trial
            if iteration < _MARGINS_FOLLOW_FOR:
                margins = here.margins
        if gain < 0.25 * expected_gain:
            damping, overshot = 6 * damping, True
        elif gain > 0.7 * expected_gain:
            damping = max(damping / 4, _LEAST_DAMPING)
    return SolverFailure(f"the plan did not converge in {_MOST_ITERATIONS} iterations")
