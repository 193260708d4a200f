"""The paper's campaign with default settings, run once in this process, with its inputs kept."""

import time
from dataclasses import dataclass, field
from functools import cache
from unittest.mock import patch

from pulsefeed.cycle import run
from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.estimating import FitTask, fit_group
from pulsefeed.cycle.planning import PlanTask, plan_reactor
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.dynamics import kernel
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.models import model_named
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import run_campaign

SEED = 0


@dataclass
class RecordedCycle:
    snapshot: Snapshot
    fit_tasks: list[FitTask] = field(default_factory=list)
    plan_tasks: dict[str, PlanTask] = field(default_factory=dict)
    total_s: float = 0.0
    kernel_s: float = 0.0


@cache
def feeding_cycles() -> dict[int, RecordedCycle]:
    """By slot, those in which every reactor is planned for."""
    experiment, cycles = paper_experiment(), []
    driver = kernel.driver_for(layout_of(model_named(experiment.model)))

    def timed_driver(*arguments) -> bool:
        arguments[0].steps  # noqa: B018 - sorts the program, which is not the kernel's work
        started = time.perf_counter()
        finished = driver(*arguments)
        cycles[-1].kernel_s += time.perf_counter() - started
        return finished

    def kept_fit(task: FitTask):
        cycles[-1].fit_tasks.append(task)
        return fit_group(task)

    def kept_plan(task: PlanTask):
        cycles[-1].plan_tasks[task.reactor] = task
        return plan_reactor(task)

    def kept_cycle(snapshot: Snapshot) -> CycleResult:
        cycles.append(RecordedCycle(snapshot))
        started = time.perf_counter()
        result = run.run_cycle_here(snapshot)
        cycles[-1].total_s = time.perf_counter() - started
        return result

    with (
        patch.object(kernel, "driver_for", lambda _: timed_driver),
        patch.object(run, "fit_group", kept_fit),
        patch.object(run, "plan_reactor", kept_plan),
    ):
        run_campaign(experiment, LABS["paper"], SEED, cycle=kept_cycle)
    return {c.snapshot.slot: c for c in cycles if len(c.plan_tasks) == len(experiment.reactors)}
