"""The solves alone, through the service's pool."""

import asyncio
import time
from collections.abc import Iterator

from benchmarks.recording import feeding_cycles
from benchmarks.table import Row, ms
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.runtime.solving import solve_cycle, warm_up_models

_TIMEOUT_S = 120


def workers() -> Iterator[Row]:
    """Two workers against one."""
    snapshots = [cycle.snapshot for cycle in feeding_cycles().values()][::2]
    one, two = asyncio.run(_mean_seconds(snapshots))
    yield Row(
        "The solves, two workers against one",
        f"{one / two:.2f}× faster ({ms(two)}; {ms(one)})",
        "1.7× or more",
        one / two >= 1.7,
    )


async def _mean_seconds(snapshots: list[Snapshot]) -> list[float]:
    warm_up = (warm_up_models, None)
    async with WorkerPool(1, warm_up) as one, WorkerPool(2, warm_up) as two:
        totals = {one: 0.0, two: 0.0}
        for pool in (one, two) * 4:  # until every worker has started and solved something
            await _seconds(snapshots[0], pool)
        for snapshot in snapshots:  # in turns, so that both meet the same disturbances
            for pool in totals:
                totals[pool] += await _seconds(snapshot, pool)
    return [total / len(snapshots) for total in totals.values()]


async def _seconds(snapshot: Snapshot, pool: WorkerPool) -> float:
    started = time.perf_counter()
    _, failures = await solve_cycle(snapshot, pool, _TIMEOUT_S, _TIMEOUT_S)
    if failures:
        raise RuntimeError(f"solves failed: {failures}")
    return time.perf_counter() - started
