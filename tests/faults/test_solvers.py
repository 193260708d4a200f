from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.commands import pulsefeed
from tests.support.runs import Run, condition, eventually, on_the_wall_clock

TWO_GROUPS = [condition("A", "A1", "A2"), condition("B", "B1")]


def latest(run):
    slot = run.get()["last_slot"]
    return {pulse["reactor"]: pulse for pulse in run.pulses() if pulse["slot"] == slot}


def sources(run):
    return {reactor: pulse["source"] for reactor, pulse in latest(run).items()}


@pytest.mark.parametrize("fault", ["crash", "raise", "infeasible", "nan"])
def test_a_failed_plan_costs_only_its_reactor_which_follows_its_last_plan(
    faulty_service, faults, fault
):
    run = Run(faulty_service, conditions=TWO_GROUPS, duration_min=240)
    with run.robot() as work_until:
        work_until(88)
        planned_ul = run.get("/reactors/A1")["plan"]["pulses"][1]["volume_ul"]
        faults.set(solver=["plan_reactor", "A1", fault])
        work_until(98)
        assert sources(run) == {"A1": "fallback", "A2": "mpc", "B1": "mpc"}
        assert latest(run)["A1"]["volume_ul"] == pytest.approx(planned_ul, abs=0.1)
        assert ["solver_failed" in codes for codes in run.alarms().values()] == [True, False, False]
        faults.set()
        work_until(108)
        assert sources(run)["A1"] == "mpc"
        assert "solver_failed" not in run.alarms()["A1"]


def test_repeated_failures_step_down_and_can_be_run_again(faulty_service, faults):
    run = Run(faulty_service, conditions=TWO_GROUPS, duration_min=240)
    with run.robot() as work_until:
        work_until(88)
        faults.set(solver=["fit_group", "A1", "raise"])
        work_until(178)
    assert sources(run) == {"A1": "fallback", "A2": "fallback", "B1": "mpc"}
    fed_ul = [p["volume_ul"] for p in run.pulses() if p["reactor"] == "A1" and p["slot"] >= 9]
    assert fed_ul[0] > fed_ul[-1] == 3
    done = pulsefeed("rerun", run.name, "--database-url", faulty_service.database_url)
    assert (done.exit_code, done.stdout.count("the same")) == (0, 18), done.output


def test_a_hung_solver_is_killed_before_the_slot(faulty_service, faults, endpoint):
    faults.set(solver=["plan_reactor", "hangs", "hang"])
    conditions = [condition("A", "hangs"), condition("B", "works")]
    run = Run.feeding(faulty_service, **on_the_wall_clock(5, 2.4, conditions=conditions))

    def pushed_in_time():
        for push in endpoint.of(run.name):
            hangs, works = push.body["pulses"]
            if works["source"] == "mpc" and hangs["source"] == "fallback":
                yield push.received_at < datetime.fromisoformat(hangs["due"]).timestamp()

    eventually(lambda: any(pushed_in_time()))
    assert "solver_failed" in run.alarms()["hangs"]
    run.post("/end", {})


@pytest.mark.parametrize(
    ("route", "body", "fed"),
    [("/pause", {"reactors": ["A1"]}, ["A2"]), ("/end", {}, [])],
)
def test_a_pause_or_an_end_during_a_solve_holds(faulty_service, faults, route, body, fed):
    run = Run.feeding(faulty_service)
    faults.set(hold=True)
    with ThreadPoolExecutor(1) as thread:
        cycle = thread.submit(run.clock, 8)
        eventually(faults.has_struck)
        run.post("/measurements", [run.measurement(1, 90)])
        run.post(route, body)
        faults.set()
        cycle.result()
    assert [pulse["reactor"] for pulse in run.pulses()] == fed
