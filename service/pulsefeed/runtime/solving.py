"""The cycle's solver, backed by the pool; and the same solver played back from its record."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import structlog

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.planning import PlanTask
from pulsefeed.cycle.run import run_cycle, warm_up
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.models.registry import installed_models
from pulsefeed.runtime.pool import WorkerPool

EVERY_TASK = "*"
_TIMEOUTS_IN_A_CYCLE = 8

logger = structlog.get_logger()


def warm_up_models(_: None) -> None:
    for name in installed_models():
        warm_up(name)


def task_name(function: Callable[[Any], Any], task: Any) -> str:
    return f"{function.__name__}/{task.reactors[0]}"


def time_allowed_s(snapshot: Snapshot, now_min: float, timeout_s: float) -> float:
    """On the wall clock, solving ends before the slot; in a late cycle, before pulses expire."""
    experiment = snapshot.experiment
    longest_s = _TIMEOUTS_IN_A_CYCLE * timeout_s
    to_slot_s = 60 * (snapshot.slot * experiment.pulse_interval_min - now_min)
    to_expiry_s = to_slot_s + 30 * experiment.pulse_interval_min
    if experiment.clock == "external" or to_expiry_s < 1:
        return longest_s
    on_time = to_slot_s >= max(experiment.offset_s / 2, 0.5)
    return min(0.9 * to_slot_s if on_time else 0.7 * to_expiry_s, longest_s)


async def solve_cycle(
    snapshot: Snapshot, pool: WorkerPool, allowed_s: float, timeout_s: float
) -> tuple[CycleResult, dict[str, str]]:
    """The decisions, and why tasks gave no answer, by their names."""
    deadline = time.monotonic() + allowed_s
    failures: dict[str, str] = {}

    async def solve(function: Callable[[Any], Any], task: Any, /) -> Any:
        result = await pool.run((function, task), deadline, timeout_s, queue_rank(task))
        if isinstance(result, SolverFailure):
            failures[task_name(function, task)] = result.reason
        return result

    try:
        return await run_cycle(snapshot, solve), failures
    except Exception as error:
        # Whatever it tripped over, the reactors are better off with their fallbacks than unfed.
        logger.exception("the cycle failed, so every reactor falls back")
        everything = {EVERY_TASK: f"the cycle raised {type(error).__name__}"}
        return await solve_again(snapshot, everything), everything


def queue_rank(task: object) -> int:
    """Fits first, as plans wait for them; then long plans, so that the workers finish together."""
    if not isinstance(task, PlanTask):
        return 0
    return 1 if task.searches_afresh else 2


async def solve_again(snapshot: Snapshot, failures: Mapping[str, str]) -> CycleResult:
    """In this process. A task that failed then fails now, for the same reason."""

    async def solve(function: Callable[[Any], Any], task: Any, /) -> Any:
        reason = failures.get(task_name(function, task), failures.get(EVERY_TASK))
        return function(task) if reason is None else SolverFailure(reason)

    return await run_cycle(snapshot, solve)
