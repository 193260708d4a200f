"""The yardstick for studies: a planner that is told the truth. No cycle ever calls it."""

from collections.abc import Mapping, Sequence

import numpy as np

from pulsefeed.control import shooting
from pulsefeed.control.problem import FeedProblem
from pulsefeed.control.request import PlanRequest
from pulsefeed.control.shooting import Optimum
from pulsefeed.control.starts import rival_starts
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.dynamics.threads import one_thread
from pulsefeed.estimation.posterior import Belief
from pulsefeed.experiment.records import Event, Floats
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.experiment.tuning import Control
from pulsefeed.models.interface import Model

_NEGLIGIBLE_GAIN = 1e-5
_FRESH_STARTS_EVERY_SLOTS = 8


class IdealPlanner:
    """Maximises ln X + ln P at the end within the experiment's limits and with no margin, knowing
    the state, every parameter and all the liquid handling to come."""

    def __init__(
        self,
        model: Model,
        experiment: Experiment,
        condition: Condition,
        parameters: Mapping[str, float],
        events: Sequence[Event],
        parameter_steps: Sequence[tuple[float, str, float]],
    ) -> None:
        caps = experiment.control.model_dump(include={"max_g_per_l", "max_growth_rate_per_h"})
        control = Control(
            risk=0.5, product_weight=0.5, byproduct_weight=0, smoothness_weight=0, **caps
        )
        self._experiment = experiment.model_copy(update={"control": control})
        self._layout, self._condition = layout_of(model), condition
        self._log_parameters = np.log([parameters[p.symbol] for p in self._layout.parameters])
        self._events, self._parameter_steps = events, parameter_steps
        self._planned_ul: list[float] = []
        self._plans_made = 0

    @one_thread()
    def pulse_ul(self, slot: int, state: Mapping[str, float], volume_ml: float) -> float:
        """Call it for each slot in turn, with the state just before the pulse."""
        now_min = slot * self._experiment.pulse_interval_min
        mean = np.concatenate((self._layout.held(state, volume_ml), self._log_parameters))
        request = PlanRequest(
            self._experiment,
            self._layout,
            Belief(now_min, mean, np.zeros((len(mean), len(mean)))),
            slot,
            self._condition.dot_min_percent,
            self._condition.induction_min,
            expected_events=[event for event in self._events if event.time_min > now_min],
            parameter_steps=self._parameter_steps,
        )
        problem = FeedProblem(request)
        starts = [problem.horizon.levels_near(self._planned_ul)]
        if self._plans_made % _FRESH_STARTS_EVERY_SLOTS == 0:
            starts += self._fresh_starts(problem)
        best = shooting.best_of(
            problem, [shooting.optimise(problem, start, _NEGLIGIBLE_GAIN) for start in starts]
        )
        if not isinstance(best, Optimum):
            raise RuntimeError(f"the ideal planner failed at slot {slot}: {best.reason}")
        first_ul, *self._planned_ul = best.outcome.levels_ul[problem.horizon.slot_level].tolist()
        self._plans_made += 1
        return float(first_ul)

    def _fresh_starts(self, problem: FeedProblem) -> list[Floats]:
        """The controller's own, and more, as the yardstick must not sit in a poor optimum."""
        feed, horizon = self._experiment.feed, problem.horizon
        ramp_ul = np.linspace(feed.min_ul, feed.max_ul, len(horizon.slot_level)).tolist()
        steady_ul = [(3 * feed.min_ul + feed.max_ul) / 4]
        return [*rival_starts(problem), *map(horizon.levels_near, (ramp_ul, steady_ul))]
