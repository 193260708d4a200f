"""Moving-horizon estimation of one group of reactors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pulsefeed.dynamics.layout import layout_of
from pulsefeed.dynamics.threads import one_thread
from pulsefeed.estimation.arrival import group_prior, initial_arrival
from pulsefeed.estimation.dose_check import checked_window
from pulsefeed.estimation.memory import GroupMemory, ReactorMemory
from pulsefeed.estimation.observations import least_dot_sd_scale
from pulsefeed.estimation.posterior import ReactorFit, next_memory, reactor_fit
from pulsefeed.estimation.problem import Problem
from pulsefeed.estimation.restarts import with_missed_depletion
from pulsefeed.estimation.solver import Solution, solve
from pulsefeed.estimation.window import Frame, ReactorData, Window
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models import model_named

# Each fit starts from the last, and finds its optimum only if not too much is new.
_LONGEST_ADVANCE_MIN = 20.0
_TRACE_MIN = 20.0
_TRACE_STEP_MIN = 0.5


@dataclass(frozen=True)
class GroupFit:
    reactors: list[ReactorFit]
    identifiable: list[str]
    memory: GroupMemory


@one_thread()
def estimate(
    experiment: Experiment,
    reactors: Sequence[ReactorData],
    now_min: float,
    memory: GroupMemory | None = None,
) -> GroupFit | SolverFailure:
    """Fit screened data up to now: on from the memory's window, or else from the start."""
    layout, names = layout_of(model_named(experiment.model)), tuple(r.name for r in reactors)
    kinetic = slice(len(layout.model.parameters))
    kinetic_prior = group_prior(layout, experiment, names).log_covariance[kinetic, kinetic]
    if memory is None:
        memory = GroupMemory(
            initial_arrival(layout, experiment, names), [ReactorMemory() for _ in reactors]
        )
    behind_min = now_min - memory.fitted_until_min
    stages = max(1, math.ceil(behind_min / _LONGEST_ADVANCE_MIN))
    for stages_left in reversed(range(stages)):
        until_min = now_min - stages_left * behind_min / stages
        solution = _fit(_frame(experiment, kinetic_prior, memory, until_min), reactors, memory)
        if isinstance(solution, SolverFailure):
            return solution
        memory = next_memory(solution)
    assert isinstance(solution, Solution)
    return GroupFit(
        [reactor_fit(solution, position) for position in range(len(reactors))],
        [layout.parameters[index].symbol for index in solution.identifiable],
        memory,
    )


def _frame(
    experiment: Experiment, kinetic_prior: Floats, memory: GroupMemory, now_min: float
) -> Frame:
    interval_min, start_min = experiment.pulse_interval_min, memory.arrival.time_min
    # Windows start at a slot, where the last pulse has had the longest time to fade.
    wanted_min = now_min + interval_min - experiment.estimation.window_min
    next_slot = min(math.ceil(wanted_min / interval_min), math.floor(now_min / interval_min))
    traced_min = min(max(_TRACE_MIN, interval_min), now_min - start_min)
    trace_min = np.arange(-math.floor(traced_min / _TRACE_STEP_MIN), 1)
    return Frame(
        experiment,
        layout_of(model_named(experiment.model)),
        kinetic_prior,
        least_dot_sd_scale(kinetic_prior),
        memory.arrival,
        now_min,
        max(next_slot * interval_min, start_min),
        now_min + _TRACE_STEP_MIN * trace_min,
    )


def _fit(
    frame: Frame, reactors: Sequence[ReactorData], memory: GroupMemory
) -> Solution | SolverFailure:
    windows = [
        Window(frame, position, data, remembered)
        for position, (data, remembered) in enumerate(zip(reactors, memory.reactors, strict=True))
    ]
    problem = Problem(windows)
    start = problem.evaluate(problem.guess())
    if start is not None:
        checked = [
            checked_window(window, frame.arrival.guess, misfit, sd)
            for window, misfit, sd in zip(windows, start.misfits, start.sds, strict=True)
        ]
        if checked != windows:
            problem = Problem(checked)
            start = problem.evaluate(problem.guess())
    if start is None:
        return SolverFailure("the model has no finite trajectory through these events")
    try:
        solution = solve(problem, start)
        if isinstance(solution, Solution):
            return with_missed_depletion(solution)
    except np.linalg.LinAlgError as error:
        return SolverFailure(str(error))
    return solution
