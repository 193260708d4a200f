"""The first half of a cycle: one group's fit, as a task for a worker."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pulsefeed.cycle.decisions import Curve, Estimate, Quantity
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.dynamics.layout import Layout, layout_of
from pulsefeed.estimation.batch_end import batch_end_by_fit
from pulsefeed.estimation.memory import GroupMemory, reports_before
from pulsefeed.estimation.mhe import estimate
from pulsefeed.estimation.posterior import Belief, ReactorFit
from pulsefeed.estimation.window import ReactorData
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Flag, History
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models import model_named


@dataclass(frozen=True)
class FitTask:
    experiment: Experiment
    """Narrowed to the group's conditions, so that a task does not grow with the plate."""
    reactors: tuple[str, ...]
    now_min: float
    histories: Mapping[str, History]
    """Screened."""
    standings: Mapping[str, Standing]
    memory: bytes | None
    histories_are_whole: bool


@dataclass(frozen=True)
class Finding:
    """What the fit says of one reactor."""

    estimate: Estimate
    belief: Belief
    batch_end_min: float | None
    outliers: list[Flag]
    missed_doses_min: list[float]


@dataclass(frozen=True)
class Findings:
    reactors: dict[str, Finding]
    memory: bytes | None
    """None if the group must be fitted again from the start."""
    window_from_min: float
    duration_s: float


def induced_at_min(experiment: Experiment, standing: Standing) -> float | None:
    """When the inducer went in, or is taken to."""
    if standing.inducer_added_min is not None or experiment.inducer_reported:
        return standing.inducer_added_min
    return standing.induction_min


def fit_group(task: FitTask) -> Findings | SolverFailure:
    started_s, experiment = time.perf_counter(), task.experiment
    data = [
        ReactorData(name, task.histories[name], induced_at_min(experiment, task.standings[name]))
        for name in task.reactors
    ]
    memory = GroupMemory.from_bytes(task.memory) if task.memory else None
    if memory and task.histories_are_whole and _past_has_changed(memory, data):
        memory = None
    fit = estimate(experiment, data, task.now_min, memory)
    if isinstance(fit, SolverFailure):
        return fit
    if not all(np.isfinite(own.outputs + own.output_sds).all() for own in fit.reactors):
        return SolverFailure("the estimate is not finite")
    layout = layout_of(model_named(experiment.model))
    findings = {
        reactor.name: Finding(
            _estimate(layout, own, fit.identifiable, experiment.pulse_interval_min),
            own.belief,
            batch_end_by_fit(
                own.trace_min, own.traces[layout.role["substrate"]], reactor.history.series("dot")
            ),
            own.outliers,
            own.missed_doses_min,
        )
        for reactor, own in zip(data, fit.reactors, strict=True)
    }
    if memory and _induction_was_misplaced(memory, data):
        return Findings(findings, None, 0.0, time.perf_counter() - started_s)
    stored, window_from_min = fit.memory.to_bytes(), fit.memory.arrival.time_min
    return Findings(findings, stored, window_from_min, time.perf_counter() - started_s)


def _past_has_changed(memory: GroupMemory, data: list[ReactorData]) -> bool:
    """While another group needs the whole run, a late row is not pointed out as a revision."""
    return any(
        reports_before(reactor.history, memory.arrival.time_min) != remembered.reports_left_behind
        for remembered, reactor in zip(memory.reactors, data, strict=True)
    )


def _induction_was_misplaced(memory: GroupMemory, data: list[ReactorData]) -> bool:
    """Whether the arrival cost rests on an induction time that has since changed."""
    return any(
        remembered.induction_min != reactor.induction_min
        and time_min is not None
        and time_min < memory.arrival.time_min
        for remembered, reactor in zip(memory.reactors, data, strict=True)
        for time_min in (remembered.induction_min, reactor.induction_min)
    )


def _estimate(
    layout: Layout, fit: ReactorFit, identifiable: list[str], interval_min: float
) -> Estimate:
    belief, parameters = fit.belief, slice(layout.state_count, None)
    values = np.exp(belief.mean[parameters])
    sds = values * np.sqrt(np.diag(belief.covariance)[parameters])
    outputs, output_sds = fit.outputs.tolist(), fit.output_sds.tolist()
    recent = fit.trace_min > belief.time_min - interval_min
    traces = {"dot_percent": layout.true_dot, "probe_percent": layout.probe}
    return Estimate(
        belief.time_min,
        {key: Quantity(outputs[i], output_sds[i]) for key, i in layout.reported.items()},
        dict(
            zip(layout.parameter_index, map(Quantity, values.tolist(), sds.tolist()), strict=True)
        ),
        identifiable,
        Curve(
            fit.trace_min[recent].tolist(),
            {key: fit.traces[output][recent].round(2).tolist() for key, output in traces.items()},
        ),
    )
