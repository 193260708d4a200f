import json
import math
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import pytest

from pulsefeed.simulator.design import paper_experiment
from pulsefeed.studies.pools import PoolError, open_pool, run_all
from pulsefeed.studies.rehearsal import rehearse


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_the_order_of_the_jobs_and_progress_counts_them(workers):
    counted = []
    with open_pool(workers=workers) as pool:
        jobs = [partial(math.factorial, n) for n in range(5)]
        assert run_all(jobs, pool, lambda *count: counted.append(count)) == [1, 1, 2, 6, 24]
    assert counted == [(done, 5) for done in range(6)]


def test_a_job_that_fails_is_not_passed_over():
    with open_pool(workers=2) as pool, pytest.raises(ValueError, match="negative"):
        run_all([partial(math.factorial, n) for n in (1, -1, 2)], pool)


def test_a_cluster_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(PoolError, match=r"pulsefeed\[cluster\]"), open_pool("tcp://127.0.0.1:0"):
        pass


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler's address, a client of it, and its two worker processes by name."""
    import distributed

    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen([*command, "--scheduler-file", file, *options], cwd=tmp_path)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = {n: start("worker", "--no-nanny", "--nthreads", "1", "--name", n) for n in "ab"}
        client = stack.enter_context(distributed.Client(scheduler_file=str(file), timeout=120))
        client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text())["address"], client, workers


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_also_when_a_worker_is_killed(cluster):
    address, client, workers = cluster
    experiment = paper_experiment("A", 1, duration_min=400)
    local = rehearse(experiment, 8, workers=2).records()
    assert rehearse(experiment, 8, cluster=address).records() == local

    def kill_a_busy_worker(done, total):
        while done == 1 and workers["a"].poll() is None:
            executing = client.run(
                lambda dask_worker: (dask_worker.name, len(dask_worker.active_keys))
            )
            if ("a", 1) in executing.values():
                workers["a"].kill()
                workers["a"].wait()
            time.sleep(0.05)

    assert rehearse(experiment, 8, cluster=address, progress=kill_a_busy_worker).records() == local
    assert workers["a"].returncode == -9
