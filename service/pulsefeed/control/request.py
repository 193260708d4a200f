"""All that the planner is told about one reactor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pulsefeed.dynamics.layout import Layout
from pulsefeed.estimation.posterior import Belief
from pulsefeed.experiment.records import Event
from pulsefeed.experiment.settings import Experiment


@dataclass(frozen=True)
class PlanRequest:
    experiment: Experiment
    layout: Layout
    belief: Belief
    slot: int
    dot_min_percent: float
    induction_min: float | None = None
    inducer_awaited: bool = False
    """The robot will report the inducer, and has not yet."""
    last_pulse_ul: float | None = None
    most_now_ul: float = math.inf
    """A cap on the first pulse."""
    most_in_all_ul: float = math.inf
    """What the vessel and the budget leave for the rest of the run."""
    expected_events: Sequence[Event] = ()
    parameter_steps: Sequence[tuple[float, str, float]] = ()
    """Known changes to come: (time in minutes, symbol, new value)."""
    guess_ul: Sequence[float] = ()
    """Pulses from `slot` on to start from, such as the rest of the last plan."""
    reconsider: bool = False
    """Also look for a better kind of plan than the guess's."""
