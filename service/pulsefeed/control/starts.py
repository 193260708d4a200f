"""Where to start the search, since the feeding problem has more than one optimum.

One kind of plan grows the culture early and then rides the DOT bound on small pulses. The other
waits, then feeds the most, and meets the bound just at induction with glucose in stock. Which is
better depends on the strain, and descent does not lead from one to the other.
"""

from bisect import bisect_left

import numpy as np

from pulsefeed.control import shooting
from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.control.shooting import Optimum
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

CLEAR_MISS_POINTS = 0.3
_HEAD_START_WORTH = 0.15
_COST_PER_SQUARED_POINT = 0.15
_ALIKE_WITHIN_SHARE = 0.1  # of the largest pulse
_STEPS_TO_CATCH_UP = 3


def best_of_each_kind(
    problem: FeedProblem, best: Optimum | SolverFailure
) -> Optimum | SolverFailure:
    """The best of what has been found, and of what the rival starts lead to."""
    for levels_ul in rival_starts(problem):
        if isinstance(best, Optimum):
            best = _challenged(problem, best, levels_ul)
        else:
            best = shooting.optimise(problem, levels_ul)
    return best


def _challenged(problem: FeedProblem, best: Optimum, start_ul: Floats) -> Optimum:
    """It, or a better optimum from that start."""
    to_beat = _rank(problem, best.outcome)
    alike_ul = _ALIKE_WITHIN_SHARE * problem.request.experiment.feed.max_ul

    def is_futile(outcome: Outcome, gain: float) -> bool:
        """It trails, and is either on its way to the same plan or too slow to catch up."""
        # Beyond a limit, gains come in leaps, and a plan only a little different may be far safer.
        if max(best.outcome.missed_points, outcome.missed_points) > CLEAR_MISS_POINTS:
            return False
        behind = _rank(problem, outcome) - to_beat
        apart_ul = np.abs(outcome.levels_ul - best.outcome.levels_ul).max()
        return behind >= 0 and (apart_ul < alike_ul or behind > _STEPS_TO_CATCH_UP * gain)

    rival = shooting.optimise(problem, start_ul, is_futile=is_futile)
    return rival if isinstance(rival, Optimum) and _rank(problem, rival.outcome) < to_beat else best


def _rank(problem: FeedProblem, outcome: Outcome) -> float:
    return shooting.own_merit(problem, outcome) - _preference(problem, outcome)


def rival_starts(problem: FeedProblem) -> list[Floats]:
    """Levels from which the search finds each kind. The least feed leads to the early one."""
    horizon = problem.horizon
    last_level = len(horizon.least_ul) - 1
    before_induction = np.tile(horizon.span_level < last_level, 2)
    if not last_level:
        return [horizon.least_ul]

    def waiting(levels: int) -> Floats:
        return np.where(np.arange(last_level + 1) < levels, horizon.least_ul, horizon.most_ul)

    def is_safe_after_waiting(levels: int) -> bool:
        outcome = problem.evaluate(waiting(levels))
        if outcome is None:
            return False
        room = (outcome.room - outcome.margins)[: len(before_induction)]
        return bool(room[before_induction].min() > 0)

    shortest_wait = bisect_left(range(last_level), True, key=is_safe_after_waiting)
    return [waiting(levels) for levels in dict.fromkeys((last_level, shortest_wait))]


def _preference(problem: FeedProblem, outcome: Outcome) -> float:
    """What else counts in the choice between two optima, in the cost's units.

    The kinds can differ by a third of the harvest, more than the search charges for missing the
    margin by a few points. Such a miss must still lose to a plan that keeps it.
    """
    if problem.request.experiment.control.objective == "paper":
        return 0.0
    oxygen = slice(2 * problem.limits.spans)
    missed_points = max(float((outcome.margins - outcome.room)[oxygen].max()), 0.0)
    return _head_start(problem, outcome) - _COST_PER_SQUARED_POINT * missed_points**2


def _head_start(problem: FeedProblem, outcome: Outcome) -> float:
    """Favours the early kind when the two are close, by the mean of ln(biomass) over the plan.

    A culture that has waited grows as fast as it can, so it cannot use any oxygen that turns out
    to be spare, as after a stirrer step. One that grew early can simply be fed more.
    """
    biomass = outcome.at_span_ends(problem.request.layout.role["biomass"])
    slots = problem.horizon.span_slots
    return _HEAD_START_WORTH * float(np.log(biomass) @ slots / slots.sum())
