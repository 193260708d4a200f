"""The second half of a cycle: one reactor's plan, as a task for a worker."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from pulsefeed.control.mpc import plan_pulses
from pulsefeed.control.outlook import Handling, expected_events
from pulsefeed.control.request import PlanRequest
from pulsefeed.cycle.decisions import Curve, FeedPlan
from pulsefeed.cycle.guard import budget_left_ul, headroom_ul
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.estimation.posterior import Belief
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models import model_named


@dataclass(frozen=True)
class PlanTask:
    experiment: Experiment
    reactor: str
    slot: int
    belief: Belief
    standing: Standing
    handling: Handling
    last_pulse_ul: float | None
    most_now_ul: float
    guess_ul: Sequence[float]
    reconsider: bool

    @property
    def reactors(self) -> tuple[str, ...]:
        return (self.reactor,)

    @property
    def searches_afresh(self) -> bool:
        return self.reconsider or not self.guess_ul


@dataclass(frozen=True)
class Planned:
    plan: FeedPlan
    limited_by: str
    unreachable_dot_percent: float | None
    duration_s: float


def plan_reactor(task: PlanTask) -> Planned | SolverFailure:
    started_s = time.perf_counter()
    plan = plan_pulses(plan_request(task))
    if isinstance(plan, SolverFailure):
        return plan
    columns = {key: column.round(4).tolist() for key, column in plan.forecast.items()}
    return Planned(
        FeedPlan(
            task.slot, plan.pulses_ul.round(4).tolist(), Curve(plan.forecast_min.tolist(), columns)
        ),
        plan.limited_by,
        plan.unreachable_dot_percent,
        time.perf_counter() - started_s,
    )


def plan_request(task: PlanTask) -> PlanRequest:
    experiment, standing, end_min = task.experiment, task.standing, task.experiment.duration_min
    added_min = standing.inducer_added_min
    expected = []
    if experiment.estimation.disturbances:
        expected = expected_events(task.handling, task.belief.time_min, end_min)
    return PlanRequest(
        experiment,
        layout_of(model_named(experiment.model)),
        task.belief,
        task.slot,
        standing.dot_min_percent,
        induction_min=standing.induction_min if added_min is None else added_min,
        inducer_awaited=experiment.inducer_reported and added_min is None,
        last_pulse_ul=task.last_pulse_ul,
        most_now_ul=task.most_now_ul,
        most_in_all_ul=min(
            headroom_ul(experiment, task.reactor, standing),
            budget_left_ul(experiment, standing),
        ),
        expected_events=expected,
        guess_ul=task.guess_ul,
        reconsider=task.reconsider,
    )
