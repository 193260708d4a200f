"""A second start for the one case in which descent cannot find the fit.

If the glucose ran out earlier than the fit believes, the probe has already risen while the model's
own rise still lies in the future, and no small change of parameters brings the two closer.
"""

import numpy as np

from pulsefeed.estimation.batch_end import GONE_BELOW_G_PER_L
from pulsefeed.estimation.solver import Solution, solve
from pulsefeed.experiment.records import Floats

_LATEST_READINGS = (4, 8, 16, 32)
_SUSPICIOUS_SD = 3.5
_MINUTES_AGO_TRIED = (3.0, 8.0, 16.0)


def with_missed_depletion(solution: Solution) -> Solution:
    """The solution, or a better one in which some reactor's glucose has just run out."""
    problem = solution.problem
    for position in range(len(problem.windows)):
        if not _probe_has_risen_unexpectedly(solution, position):
            continue
        first = solution
        for ago_min in _MINUTES_AGO_TRIED:
            start = problem.evaluate(_depleted(first, position, ago_min))
            rival = solve(problem, start) if start else None
            if isinstance(rival, Solution):
                alike = problem.weighed(rival.point.z, rival.point.trajectories, solution.point.sds)
                if alike.cost < solution.point.cost - 1:
                    solution = rival
                    break
    return solution


def _probe_has_risen_unexpectedly(solution: Solution, position: int) -> bool:
    window, point = solution.problem.windows[position], solution.point
    substrate = window.trace_rows[window.frame.layout.role["substrate"]]
    if point.trajectories[position].readings[substrate].min() < GONE_BELOW_G_PER_L:
        return False
    residual = point.misfits[position].residual[window.observations.dot]
    return any(residual[-n:].sum() < -_SUSPICIOUS_SD * np.sqrt(n) for n in _LATEST_READINGS)


def _depleted(solution: Solution, position: int, ago_min: float) -> Floats:
    """The likeliest z, by the linearised fit, for which the substrate ran out that long ago."""
    problem, window = solution.problem, solution.problem.windows[position]
    trajectory, frame = solution.point.trajectories[position], window.frame
    index = int(frame.trace_min.searchsorted(frame.now_min - ago_min))
    row = window.trace_rows[frame.layout.role["substrate"]].start + index
    gradient = problem.widened(position, trajectory.jacobian[row : row + 1])[0]
    direction = solution.factor.solve(gradient)
    step: Floats = -direction * trajectory.readings[row] / max(gradient @ direction, 1e-12)
    return solution.point.z + step
