"""`pulsefeed serve` with faults that can be switched on from outside while it runs.

Run as a module, it is the real service with a few of its functions wrapped. They read their
orders from a file, which `Faults` writes.
"""

import asyncio
import json
import math
import os
import signal
import socket
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from pulsefeed.experiment.failure import SolverFailure

KILL_POINTS = ("after_reading", "while_solving", "before_commit", "after_commit")
SOLVER_FAULTS = ("hang", "crash", "raise", "infeasible", "nan")
_ROOT = Path(__file__).parents[2]


class Faults:
    def __init__(self, folder):
        self.file = Path(folder) / "faults.json"
        self.file.parent.mkdir(parents=True, exist_ok=True)
        self.set()

    def set(self, **orders):
        """Any of: solver=[function, reactor, fault], kill=point, hold=True, clock_step_s=…"""
        self._orders = {}
        self.change()
        self.forget_strike()
        self.change(**orders)

    def change(self, **orders):
        self._orders |= orders
        draft = self.file.with_suffix(".new")
        draft.write_text(json.dumps(self._orders))
        draft.replace(self.file)

    def has_struck(self):
        return self.file.with_suffix(".struck").exists()

    def forget_strike(self):
        self.file.with_suffix(".struck").unlink(missing_ok=True)

    @contextmanager
    def service(self, data_dir, solver_timeout_s=30, **options):
        from pulsefeed.runtime.local import running_service

        environment = {
            "FAULTS_FILE": str(self.file),
            "PYTHONPATH": str(_ROOT),
            "PULSEFEED_SOLVER_TIMEOUT_S": str(solver_timeout_s),
        }
        program = ("-c", "from tests.support.faults import main; main()")
        options = {"workers": 2} | options
        with running_service(data_dir, environment=environment, program=program, **options) as up:
            yield up


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def misbehave(order):
    """Runs in a worker, in place of a task."""
    fault, function, task = order
    if fault == "hang":
        time.sleep(3600)
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "raise":
        raise FloatingPointError("overflow")
    if fault == "nan" and hasattr(task, "belief"):
        return function(
            replace(task, belief=replace(task.belief, mean=task.belief.mean * math.nan))
        )
    return SolverFailure("infeasible")


def _orders():
    return json.loads(Path(os.environ["FAULTS_FILE"]).read_text())


def _strike():
    """Whether it is the first time."""
    try:
        Path(os.environ["FAULTS_FILE"]).with_suffix(".struck").touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _die_if_ordered(point):
    if _orders().get("kill") == point and _strike():
        os.kill(os.getpid(), signal.SIGKILL)


def _dying_after(point, step):
    async def wrapped(*arguments, **options):
        result = await step(*arguments, **options)
        _die_if_ordered(point)
        return result

    return wrapped


def main():
    from pulsefeed import cli
    from pulsefeed.runtime import cycle_runner, pool
    from pulsefeed.store import experiments

    run_task, wall_time = pool.WorkerPool.run, experiments.wall_time

    async def run_faulty_task(self, call, *limits):
        function, task = call
        while _orders().get("hold"):
            _strike()
            await asyncio.sleep(0.02)
        name, reactor, fault = _orders().get("solver", (None, None, None))
        if name == function.__name__ and reactor in (*task.reactors, "*"):
            _strike()
            call = misbehave, (fault, function, task)
        asyncio.get_running_loop().call_later(0.001, _die_if_ordered, "while_solving")
        return await run_task(self, call, *limits)

    pool.WorkerPool.run = run_faulty_task
    experiments.wall_time = lambda: (
        wall_time() + timedelta(seconds=_orders().get("clock_step_s", 0))
    )
    cycle_runner.take_snapshot = _dying_after("after_reading", cycle_runner.take_snapshot)
    cycle_runner.publish = _dying_after("before_commit", cycle_runner.publish)
    cycle_runner._report = _reporting_or_dying(cycle_runner._report)
    cli.main()


def _reporting_or_dying(report):
    def wrapped(*arguments):
        _die_if_ordered("after_commit")
        report(*arguments)

    return wrapped
