import asyncio
import os
import signal
import time

import psutil
import pytest

from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.runtime.pool import WorkerPool
from tests.runtime.tasks import crash, divide, process_id, sleep


@pytest.fixture
async def pool():
    async with WorkerPool(1, (process_id, None)) as pool:
        await pool.warm.wait()
        yield pool


def run(pool, function, task, within_s=120, timeout_s=60):
    return pool.run((function, task), time.monotonic() + within_s, timeout_s)


async def test_a_crash_or_an_exception_fails_only_its_own_task(pool):
    results = await asyncio.gather(
        *(run(pool, *call) for call in [(crash, 0), (divide, 0), (divide, 4)])
    )
    assert results == [
        SolverFailure("its worker process died"),
        SolverFailure("it raised ZeroDivisionError: division by zero"),
        0.25,
    ]


async def test_a_hung_task_is_killed_and_its_worker_replaced(pool):
    hung = await run(pool, process_id, None)
    assert await run(pool, sleep, 3600, timeout_s=0.2) == SolverFailure(
        "it was stopped after 0.2 s"
    )
    assert not psutil.pid_exists(hung)
    assert await run(pool, divide, 2) == 0.5


async def test_others_do_not_wait_for_a_hung_task_to_be_killed(pool, monkeypatch):
    monkeypatch.setattr("pulsefeed.runtime.pool.PATIENCE_S", 0.1)
    hung = asyncio.create_task(run(pool, sleep, 3600))
    await asyncio.sleep(0)
    assert await run(pool, divide, 2) == 0.5
    assert not hung.done()
    hung.cancel()


async def test_tasks_wait_in_order_of_deadline_then_rank_then_arrival(pool):
    finished, soon = [], time.monotonic() + 120
    waiting = {"e": (soon + 1, 0), "c": (soon, 1), "d": (soon, 1), "b": (soon, 0)}

    async def note(name, deadline, rank):
        await pool.run((divide, 1), deadline, 60, rank)
        finished.append(name)

    await asyncio.gather(note("a", soon, 2), *(note(name, *own) for name, own in waiting.items()))
    assert "".join(finished) == "abcde"


async def test_the_deadline_counts_the_wait_for_a_worker(pool):
    busy = asyncio.create_task(run(pool, sleep, 1.0))
    await asyncio.sleep(0)
    assert isinstance(await run(pool, divide, 2, within_s=0.05), SolverFailure)
    assert await busy == 1.0


async def test_the_death_of_an_idle_worker_fails_no_task(pool):
    idle = await run(pool, process_id, None)
    os.kill(idle, signal.SIGKILL)
    os.waitid(os.P_PID, idle, os.WEXITED | os.WNOWAIT)
    assert await run(pool, divide, 2) == 0.5


async def test_no_worker_outlives_the_pool():
    async with WorkerPool(1, (process_id, None)) as pool:
        worker = await run(pool, process_id, None)
    assert not psutil.pid_exists(worker)
