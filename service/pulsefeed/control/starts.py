"""Where to start the search, since the feeding problem has more than one optimum.

One kind of plan grows the culture early and then rides the DOT bound on small pulses. The other
waits, then feeds the most, and meets the bound just at induction with glucose in stock. Which is
better depends on the strain, and descent does not lead from one to the other.
"""

from bisect import bisect_left

import numpy as np

from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.experiment.records import Floats

_HEAD_START_WORTH = 0.15
_COST_PER_SQUARED_POINT = 0.15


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
    return [waiting(last_level), waiting(shortest_wait)]


def preference(problem: FeedProblem, outcome: Outcome) -> float:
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
