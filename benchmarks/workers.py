"""The solves of recorded cycles, through the service's pool."""

import asyncio
import gc
import time
from collections.abc import Awaitable, Callable, Iterator

from benchmarks.recording import RecordedCycle, feeding_cycles
from benchmarks.table import Row, ms
from pulsefeed.cycle.estimating import FitTask, fit_group
from pulsefeed.cycle.planning import plan_reactor
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.runtime.solving import queue_rank, solve_cycle, warm_up_models

_TIMEOUT_S = 120

Work = Callable[[RecordedCycle, WorkerPool], Awaitable[None]]


def workers() -> Iterator[Row]:
    """Two workers against one."""
    cycles = list(feeding_cycles().values())
    gc.freeze()  # as the service does; the other benchmarks leave a heap that is slow to walk
    ratio, text = asyncio.run(_speed_up(_solves_alone, cycles))
    yield Row("The solves, two workers against one", text, "1.7× or more", ratio >= 1.7)
    yield Row("  with screening and deciding", asyncio.run(_speed_up(_whole, cycles))[1])


async def _speed_up(work: Work, cycles: list[RecordedCycle]) -> tuple[float, str]:
    warm_up = (warm_up_models, None)
    async with WorkerPool(1, warm_up) as one, WorkerPool(2, warm_up) as two:
        totals_s = {one: 0.0, two: 0.0}
        for pool in (one, two) * 4:  # until every worker has started and solved something
            await work(cycles[0], pool)
        for cycle in cycles:  # in turns, so that both meet the same disturbances
            for pool in totals_s:
                started = time.perf_counter()
                await work(cycle, pool)
                totals_s[pool] += time.perf_counter() - started
    one_s, two_s = (total / len(cycles) for total in totals_s.values())
    return one_s / two_s, f"{one_s / two_s:.2f}× faster ({ms(two_s)}; {ms(one_s)})"


async def _solves_alone(cycle: RecordedCycle, pool: WorkerPool) -> None:
    deadline = time.monotonic() + _TIMEOUT_S

    async def solve(function, task) -> None:
        result = await pool.run((function, task), deadline, _TIMEOUT_S, queue_rank(task))
        if isinstance(result, SolverFailure):
            raise RuntimeError(f"a solve failed: {result.reason}")

    async def solve_group(task: FitTask) -> None:
        await solve(fit_group, task)
        await asyncio.gather(*(solve(plan_reactor, cycle.plan_tasks[r]) for r in task.reactors))

    await asyncio.gather(*map(solve_group, cycle.fit_tasks))


async def _whole(cycle: RecordedCycle, pool: WorkerPool) -> None:
    _, failures = await solve_cycle(cycle.snapshot, pool, _TIMEOUT_S, _TIMEOUT_S)
    if failures:
        raise RuntimeError(f"solves failed: {failures}")
