"""The service and its database are killed, and a second instance stands by."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from tests.support.faults import KILL_POINTS, Faults
from tests.support.runs import Run, eventually, on_the_wall_clock


def family(service):
    return psutil.Process(service.process.pid).children(recursive=True)


def all_gone(processes):
    def is_gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(is_gone, processes))


def feed_data(run, until_min):
    """Made-up readings that are the same for every run."""
    minutes = range(until_min - 8, until_min + 1)
    run.post(
        "/measurements",
        [run.measurement(t, 70 - t / 4 + t % 3, reactor=r) for t in minutes for r in ("A1", "A2")],
    )


def doses(run):
    return [(p["slot"], p["reactor"], p["volume_ul"], p["reason"]) for p in run.pulses()]


@pytest.mark.parametrize(
    "points",
    [KILL_POINTS[2:3], pytest.param(KILL_POINTS, marks=pytest.mark.slow)],
    ids=["one point", "every point"],
)
def test_after_kill_9_it_goes_on_with_the_same_pulses_and_no_orphan(
    faulty_service, tmp_path, points
):
    faults, undisturbed = Faults(tmp_path), Run.feeding(faulty_service)
    with ExitStack() as stack:
        run = Run.feeding(stack.enter_context(faults.service(tmp_path / "data", workers=1)))
        first_database_url = run.service.database_url
        for slot, point in enumerate([None, *points, None], start=1):
            for each in (undisturbed, run):
                feed_data(each, 10 * slot - 2)
            if point:
                children = family(run.service)
                faults.set(kill=point)
                with pytest.raises(httpx.TransportError):
                    run.clock(10 * slot - 2)
                faults.set()
                run.move_to(stack.enter_context(faults.service(tmp_path / "data", workers=1)))
                eventually(lambda children=children: all_gone(children))
            for each in (undisturbed, run):
                each.clock(10 * slot - 2)
                assert len(each.deliver()) == 2
        assert doses(run) == doses(undisturbed)
        assert run.get("/estimates") == undisturbed.get("/estimates")
        assert run.service.database_url == first_database_url
        children = family(run.service)
    assert run.service.process.returncode == 0
    eventually(lambda: all_gone(children))


def test_while_postgres_is_away_requests_get_503_and_then_cycles_go_on(tmp_path):
    with Faults(tmp_path).service(tmp_path / "data", workers=1) as service:
        run = Run.feeding(service, **on_the_wall_clock(1, 0.4, duration_min=30))
        run.post("/measurements", [run.measurement(0, 90, reactor=next(iter(run.alarms())))])
        pid_file = service.data_dir / "postgres" / "postmaster.pid"
        postmaster = int(pid_file.read_text().split()[0])
        # Without its settings it cannot be started again.
        settings = pid_file.with_name("postgresql.conf")
        hidden = settings.rename(settings.with_suffix(".hidden"))
        os.kill(postmaster, signal.SIGQUIT)
        eventually(lambda: not psutil.pid_exists(postmaster))
        statuses = [run.client.get(p).status_code for p in (run.path, "/readyz", "/healthz")]
        assert [*statuses, run.send("/measurements", []).status_code] == [503, 503, 200, 503]
        assert "pulsefeed_database_up 0.0" in run.client.get("/metrics").text
        hidden.rename(settings)
        eventually(lambda: run.client.get("/readyz").status_code == 200)
        slot = run.get()["last_slot"]
        eventually(lambda: run.get()["last_slot"] > slot + 1)
        assert len(run.get("/measurements")["measurements"]) == 1


@pytest.mark.slow
def test_a_frozen_postgres_gives_503_instead_of_silence(tmp_path):
    with Faults(tmp_path).service(tmp_path / "data", workers=1) as service:
        run = Run.feeding(service)
        frozen = [process for process in family(service) if process.name() == "postgres"]
        try:
            for process in frozen:
                process.suspend()
            assert [run.client.get(p).status_code for p in (run.path, "/readyz")] == [503, 503]
        finally:
            for process in frozen:
                with suppress(psutil.NoSuchProcess):
                    process.resume()
        run.clock(8)
        assert len(run.pulses()) == 2


def test_of_two_instances_one_runs_each_cycle_and_the_other_takes_over(
    faulty_service, endpoint, tmp_path
):
    doomed_faults = Faults(tmp_path)
    shared = {"database_url": faulty_service.database_url, "robot_url": endpoint.url}
    with doomed_faults.service(tmp_path / "data", workers=1, **shared) as doomed:
        wall = Run.feeding(faulty_service, **on_the_wall_clock(1, 0.4, duration_min=30))
        eventually(lambda: len(endpoint.of(wall.name)) >= 3)
        wall.post("/end", {})
        pushed = [push.body["pulses"][0]["due"] for push in endpoint.of(wall.name)]
        logs = faulty_service.log_file.read_text() + doomed.log_file.read_text()
        assert len(pushed) == len(set(pushed))
        assert '"level": "error"' not in logs

        run = Run.feeding(doomed)
        doomed_faults.set(hold=True)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(run.clock, 8)
            eventually(doomed_faults.has_struck)
            doomed.process.kill()
    run.move_to(faulty_service)
    assert len(eventually(run.pulses)) == 2
