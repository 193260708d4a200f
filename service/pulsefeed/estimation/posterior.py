"""What a solved fit says: of each reactor now, and of the group at the next window's start."""

from dataclasses import dataclass, replace

import numpy as np

from pulsefeed.dynamics.layout import Layout
from pulsefeed.estimation.arrival import Arrival
from pulsefeed.estimation.disturbances import next_drift_factor
from pulsefeed.estimation.memory import GroupMemory, ReactorMemory, reports_before, time_key
from pulsefeed.estimation.problem import Factor
from pulsefeed.estimation.solver import Solution
from pulsefeed.experiment.records import Flag, Floats

_DOT_OUTLIERS_TOLD_FOR_INTERVALS = 2


@dataclass(frozen=True)
class Belief:
    """A normal belief about a reactor's states, as the kernel holds them, and log-parameters."""

    time_min: float
    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class ReactorFit:
    belief: Belief
    outputs: Floats
    """Now, in the layout's order."""
    output_sds: Floats
    trace_min: Floats
    traces: dict[int, Floats]
    """The recent true DOT, probe reading and substrate, by output."""
    outliers: list[Flag]
    missed_doses_min: list[float]
    """The run of doses up to the latest one that the culture showed no sign of."""


def reactor_fit(solution: Solution, position: int) -> ReactorFit:
    window = solution.problem.windows[position]
    frame, layout = window.frame, window.frame.layout
    values, rows = _linearised(solution, position, window.now_rows, frame.now_min)
    values += rows @ solution.last_step
    root = solution.factor.root_of(rows)
    held, outputs = slice(layout.held_states, None), slice(layout.held_states)
    belief = Belief(frame.now_min, values[held], root[:, held].T @ root[:, held])
    _keep_concentrations_positive(layout, values, belief.mean)

    missed_min: list[float] = []
    for dose in window.history.doses:
        missed = window.memory.dose_delays_min.get(time_key(dose.time_min), 0.0) is None
        missed_min = [*missed_min, dose.time_min] if missed else []
    readings = solution.point.trajectories[position].readings
    told_min = _DOT_OUTLIERS_TOLD_FOR_INTERVALS * frame.experiment.pulse_interval_min
    return ReactorFit(
        belief,
        values[outputs],
        np.sqrt((root[:, outputs] ** 2).sum(axis=0)),
        frame.trace_min,
        {output: readings[trace] for output, trace in window.trace_rows.items()},
        window.observations.outliers(solution.point.misfits[position], frame.now_min - told_min),
        missed_min,
    )


def next_memory(solution: Solution) -> GroupMemory:
    frame = solution.problem.frame
    reactors = [_reactor_memory(solution, p) for p in range(len(solution.problem.windows))]
    return GroupMemory(_next_arrival(solution), reactors, frame.now_min)


def _next_arrival(solution: Solution) -> Arrival:
    """Adds the information of only those measurements that leave the window, so that none counts
    twice, and carries the result to the states at the new start."""
    problem, z = solution.problem, solution.point.z
    frame, layout = problem.frame, problem.frame.layout
    if frame.next_start_min == frame.arrival.time_min:
        return replace(frame.arrival, guess=(z + solution.last_step)[problem.shared])

    shared_rows = problem.arrival_rows(slice(layout.parameter_count))
    shared_values = frame.arrival.mean[: layout.parameter_count] + shared_rows @ z
    all_values, all_rows = [shared_values], [shared_rows]
    for position, window in enumerate(problem.windows):
        values, rows = _linearised(solution, position, window.next_start_rows, frame.next_start_min)
        values[layout.state_count :] -= shared_values
        rows[layout.state_count :] -= shared_rows
        all_values.append(values)
        all_rows.append(rows)
    values, rows = np.concatenate(all_values), np.concatenate(all_rows)
    guess = values + rows @ solution.last_step

    residual, jacobian = _leaving_measurements(solution)
    felt = np.flatnonzero(jacobian.any(axis=0) | rows.any(axis=0))  # most disturbances come later
    jacobian, rows = jacobian[:, felt], rows[:, felt]
    factor = Factor(np.eye(len(felt)) + jacobian.T @ jacobian)
    root = factor.root_of(rows)
    mean = values - rows @ factor.solve(z[felt] + residual @ jacobian)
    return Arrival.of(frame.next_start_min, mean, root.T @ root, guess)


def _leaving_measurements(solution: Solution) -> tuple[Floats, Floats]:
    """Their weighted residuals, and rows over z."""
    problem, residuals, jacobians = solution.problem, [], []
    for position, window in enumerate(problem.windows):
        leaving = np.flatnonzero(window.observations.time_min < problem.frame.next_start_min)
        residual, jacobian = problem.weighted_rows(solution.point, position, leaving)
        residuals.append(residual)
        jacobians.append(problem.widened(position, jacobian))
    return np.concatenate(residuals), np.concatenate(jacobians)


def _reactor_memory(solution: Solution, position: int) -> ReactorMemory:
    problem, window = solution.problem, solution.problem.windows[position]
    start_min, memory = window.frame.next_start_min, window.memory
    own_z = (solution.point.z + solution.last_step)[problem.own[position]]
    speeds = [e.rpm for e in window.history.events if e.rpm is not None and e.time_min < start_min]
    return ReactorMemory(
        window.disturbance_sizes(own_z),
        {key: delay for key, delay in memory.dose_delays_min.items() if float(key) >= start_min},
        window.observations.next_dot_sd_scale(solution.point.misfits[position]),
        _drift_factors(solution, position),
        speeds[-1] if speeds else memory.stirrer_rpm,
        window.data.induction_min,
        memory.reports_left_behind + reports_before(window.history, start_min),
    )


def _drift_factors(solution: Solution, position: int) -> dict[str, float]:
    problem, window = solution.problem, solution.problem.windows[position]
    factors = {}
    for symbol, steps in window.drifts.items():
        trend = np.zeros(problem.size)
        trend[problem.own[position]][steps] = len(steps) ** -0.5
        # By chance alone, the fitted trend varies by as much variance as the data have removed.
        removed = 1 - (solution.factor.root_of(trend) ** 2).sum()
        trend_in_sd = (
            abs(trend @ (solution.point.z + solution.last_step)) / max(removed, 1e-3) ** 0.5
        )
        known = window.memory.drift_factors.get(symbol, 1.0)
        factors[symbol] = next_drift_factor(known, float(trend_in_sd))
    return factors


def _linearised(
    solution: Solution, position: int, readings: slice, time_min: float
) -> tuple[Floats, Floats]:
    """Some readings and then that time's log-parameters, at the solution's point; and their rows
    over z."""
    problem, trajectory = solution.problem, solution.point.trajectories[position]
    parameter_rows = problem.windows[position].parameter_rows(time_min)
    parameters = parameter_rows @ problem.unknowns(position, solution.point.z)
    rows = np.concatenate((trajectory.jacobian[readings], parameter_rows))
    values = np.concatenate((trajectory.readings[readings], parameters))
    return values, problem.widened(position, rows)


def _keep_concentrations_positive(layout: Layout, outputs: Floats, held: Floats) -> None:
    """The last, linear step can take a concentration near zero just below it."""
    for index, state in enumerate(layout.model.states):
        if state.concentration:
            outputs[index] = max(outputs[index], 0.0)
            if index not in layout.logarithmic:
                held[index] = outputs[index]
