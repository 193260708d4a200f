"""How finely trajectories are integrated, by the compiled driver and the interpreter alike."""

from functools import cache

import numpy as np

from pulsefeed.dynamics.layout import Layout
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

LONGEST_STEP_MIN = 2.0
SHORTEST_STEP_MIN = 1e-6
_ATTEMPTS_PER_MIN = 200  # a trial that needs more is hopelessly stiff, and fails


@cache
def tolerances(layout: Layout) -> Floats:
    """Absolute and relative limits on a step's second-order error; RK4's own is far smaller."""
    absolute = np.full(layout.state_count, 3e-4)
    relative = np.full(layout.state_count, 2e-3)
    for index, limit in (
        (layout.role["biomass"], 4e-5),
        (layout.role["substrate"], 0.05),
        (layout.probe, 0.1),
    ):
        absolute[index], relative[index] = limit, 0
    return np.array([absolute, relative])


def attempts_allowed(program: Program) -> int:
    steps = program.steps
    span_min = max(steps[-1, 0] - program.start_min, 0) if len(steps) else 0
    return int(_ATTEMPTS_PER_MIN * (span_min + 10)) + len(steps)
