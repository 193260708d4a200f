"""Where campaigns run: in processes on this machine, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Told how many jobs are done, and how many there are."""


class PoolError(Exception):
    """The pool cannot be used."""


class Pool(Protocol):
    def finished(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Each job's position and result, as it finishes."""


def run_all(
    jobs: Sequence[Callable[[], Result]], pool: Pool, progress: Progress | None = None
) -> list[Result]:
    """The results in the order of the jobs. A job is seeded, so it may run anywhere, or twice."""
    results: dict[int, Result] = {}
    report = progress or (lambda done, total: None)
    report(0, len(jobs))
    for position, result in pool.finished(jobs):
        results[position] = result
        report(len(results), len(jobs))
    return [results[position] for position in range(len(jobs))]


@contextmanager
def open_pool(cluster: str | None = None, workers: int | None = None) -> Iterator[Pool]:
    """The Dask scheduler at that address; or else `workers` processes, by default one a core."""
    if cluster is None:
        yield LocalPool(workers or _cores())
        return
    try:
        import distributed
    except ImportError:
        raise PoolError('a cluster needs the extra: pip install "pulsefeed[cluster]"') from None
    try:
        client = distributed.Client(cluster, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise PoolError(f"no Dask scheduler answers at {cluster}: {error}") from None
    with client:
        yield DaskPool(client)


@dataclass(frozen=True)
class LocalPool:
    workers: int

    def finished(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        workers = min(self.workers, len(jobs))
        if workers <= 1:
            yield from enumerate(map(_on_one_thread, jobs))
            return
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            futures = {pool.submit(_on_one_thread, job): index for index, job in enumerate(jobs)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class DaskPool:
    """The scheduler gives the jobs of a worker that dies to the others."""

    client: Any

    def finished(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        import distributed

        futures = self.client.map(_on_one_thread, jobs, pure=False)
        positions = {future.key: index for index, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=self.client.loop):
            yield positions[future.key], future.result()


def _on_one_thread(job: Callable[[], Result]) -> Result:
    """The matrices are small, and one BLAS thread also makes results the same everywhere."""
    with threadpool_limits(1):
        return job()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
