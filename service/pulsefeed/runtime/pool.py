"""Worker processes for the solvers. A task that hangs or crashes takes no other with it.

Each worker has a socket of its own. The usual pools share one channel, so that the death of a
worker, idle or not, can break them all.
"""

import asyncio
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
from bisect import insort
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Self

import structlog

from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.runtime.wire import LENGTH, framed
from pulsefeed.store.processes import dying_with_parent

PATIENCE_S = 5.0  # a task that takes longer no longer keeps others waiting
MAX_SPARE_WORKERS = 6
_WARM_UP_TIMEOUT_S = 600
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# By default glibc hands each large array back to the system, and pays page faults for the next.
_KEEP_FREED_MEMORY = dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(2**25))

logger = structlog.get_logger()

Call = tuple[Callable[[Any], Any], Any]
_Order = tuple[float, int]


@dataclass(eq=False)
class _Worker:
    process: subprocess.Popen[bytes]
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    @classmethod
    async def start(cls) -> Self:
        ours, theirs = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours, limit=2**22)
        inherited = {k: v for k, v in os.environ.items() if not k.endswith(("_TOKEN", "_URL"))}
        path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "pulsefeed.runtime.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_KEEP_FREED_MEMORY | inherited | _ONE_THREAD | path,
                start_new_session=True,  # Ctrl-C is for the service
                preexec_fn=dying_with_parent(signal.SIGKILL),
            )
        return cls(process, reader, writer)

    async def run(self, call: Call) -> Any:
        self.writer.write(framed(call))
        (length,) = LENGTH.unpack(await self.reader.readexactly(LENGTH.size))
        return pickle.loads(await self.reader.readexactly(length))

    def kill(self) -> None:
        self.writer.transport.abort()
        if self.process.poll() is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)  # with any compiler that it started
        self.process.wait()


class WorkerPool:
    def __init__(self, size: int, warm_up: Call) -> None:
        self._size = size
        self._warm_up = warm_up
        self._workers: set[_Worker] = set()
        self._overdue: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._waiting: deque[tuple[_Order, asyncio.Future[_Worker]]] = deque()
        self._starting: set[asyncio.Task[None]] = set()
        self.warm = asyncio.Event()
        """Set once a worker has built or loaded the kernels."""

    async def __aenter__(self) -> Self:
        self.replenish()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._size = 0
        for task in self._starting:
            task.cancel()
        await asyncio.gather(*self._starting, return_exceptions=True)
        for worker in list(self._workers):
            self._discard(worker)

    async def run(self, call: Call, deadline: float, timeout_s: float, rank: int = 0) -> Any:
        """The result of the call, or a `SolverFailure`. The deadline is by `time.monotonic`.

        A task gets no more than half of the time left, so that those which follow it have some.
        Tasks wait in order of deadline, then of `rank`, then of arrival.
        """
        try:
            async with asyncio.timeout(deadline - time.monotonic()):
                worker = await self._acquire((deadline, rank))
        except TimeoutError:
            return SolverFailure("no worker was free before the deadline")
        allowed_s = min(timeout_s, (deadline - time.monotonic()) / 2)
        impatience = asyncio.get_running_loop().call_later(
            min(PATIENCE_S, allowed_s / 2), self._stop_counting_on, worker
        )
        try:
            async with asyncio.timeout(allowed_s):
                result = await worker.run(call)
        except TimeoutError:
            self._discard(worker)
            return SolverFailure(f"it was stopped after {allowed_s:.3g} s")
        except (asyncio.IncompleteReadError, ConnectionError):
            self._discard(worker)
            return SolverFailure("its worker process died")
        except BaseException:
            self._discard(worker)
            raise
        finally:
            impatience.cancel()
        self._release(worker)
        return result

    def replenish(self) -> None:
        """Replace workers that have died or are stuck, and let spare ones go."""
        for worker in list(self._idle):
            if worker.process.poll() is not None or len(self._workers) > self._wanted():
                self._idle.remove(worker)
                self._workers.discard(worker)
                worker.kill()
        for _ in range(self._wanted() - len(self._workers) - len(self._starting)):
            task = asyncio.create_task(self._add_worker())
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)

    def _wanted(self) -> int:
        return self._size and self._size + min(len(self._overdue), MAX_SPARE_WORKERS)

    async def _add_worker(self) -> None:
        while True:
            worker = None
            try:
                worker = await _Worker.start()
                async with asyncio.timeout(_WARM_UP_TIMEOUT_S):
                    outcome = await worker.run(self._warm_up)
                break
            except BaseException as error:
                if worker is not None:
                    worker.kill()
                if not isinstance(error, OSError | asyncio.IncompleteReadError):
                    raise
                logger.error("a worker did not start", error=repr(error))
            await asyncio.sleep(0.5)
        if isinstance(outcome, SolverFailure):
            logger.error("a model's kernels could not be built", reason=outcome.reason)
        self._starting.discard(asyncio.current_task())
        self._workers.add(worker)
        self._release(worker)
        self.warm.set()

    async def _acquire(self, order: _Order) -> _Worker:
        self.replenish()
        if self._idle:
            return self._idle.pop()
        turn = asyncio.get_running_loop().create_future()
        insort(self._waiting, (order, turn), key=itemgetter(0))
        try:
            worker: _Worker = await turn
        except asyncio.CancelledError:
            if turn.done() and not turn.cancelled():
                self._release(turn.result())
            raise
        return worker

    def _release(self, worker: _Worker) -> None:
        self._overdue.discard(worker)
        while self._waiting:
            if not (turn := self._waiting.popleft()[1]).done():
                turn.set_result(worker)
                return
        self._idle.append(worker)

    def _stop_counting_on(self, worker: _Worker) -> None:
        self._overdue.add(worker)
        if self._waiting:
            self.replenish()

    def _discard(self, worker: _Worker) -> None:
        self._workers.discard(worker)
        self._overdue.discard(worker)
        worker.kill()
        self.replenish()
