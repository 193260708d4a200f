"""One campaign through the service, in which five reactors each meet a fault of the lab."""

from datetime import datetime

import pytest

from pulsefeed.simulator.design import paper_condition
from pulsefeed.simulator.labs import Fault
from tests.support.runs import Run

FROM_MIN, UNTIL_MIN, INDUCTION_MIN = 300, 380, 330
FAULTS = {"A1": "dot_dropout", "A2": "stuck_probe", "A3": "lost_ack", "B1": "blocked_needle"}


@pytest.fixture(scope="module")
def run(service):
    conditions = [
        paper_condition("A"),
        paper_condition("B"),
        paper_condition("C", 1) | {"induction_min": INDUCTION_MIN},
    ]
    run = Run(service, conditions=conditions, duration_min=660, inducer_reported=True)
    faults = [Fault(kind, reactor, FROM_MIN, UNTIL_MIN) for reactor, kind in FAULTS.items()]
    faults.append(Fault("late_inducer", "C1", INDUCTION_MIN, UNTIL_MIN))
    with run.robot(database_url=service.database_url, faults=faults) as work_until:
        work_until(UNTIL_MIN + 78)
    return run


def alarm_span_min(run, reactor, code):
    (alarm,) = (
        a for a in run.get("/alarms")["alarms"] if (a["reactor"], a["code"]) == (reactor, code)
    )
    return [
        alarm[k] and (datetime.fromisoformat(alarm[k]) - run.start).total_seconds() / 60
        for k in ("raised", "cleared")
    ]


def fed_ul(run, reactor, from_min, until_min):
    slots = range(int(from_min // 10), int(until_min // 10) + 1)
    volumes_ul = [
        p["volume_ul"] for p in run.pulses() if p["reactor"] == reactor and p["slot"] in slots
    ]
    assert len(volumes_ul) == len(slots)
    return volumes_ul


@pytest.mark.parametrize(
    ("reactor", "code", "within_min"),
    [("A1", "stale_dot", 15), ("A2", "flat_dot", 25), ("B1", "no_pulse_response", 45)],
)
def test_a_fault_is_alarmed_in_time_holds_the_feed_down_and_clears(run, reactor, code, within_min):
    raised_min, cleared_min = alarm_span_min(run, reactor, code)
    assert FROM_MIN < raised_min <= FROM_MIN + within_min
    assert cleared_min >= UNTIL_MIN
    last_trusted_ul = fed_ul(run, reactor, raised_min, raised_min)[0]
    assert max(fed_ul(run, reactor, raised_min + 10, UNTIL_MIN)) <= last_trusted_ul


def test_a_pulse_that_is_never_acknowledged_is_alarmed_and_not_offered_again(run):
    assert alarm_span_min(run, "A3", "unconfirmed_pulse") == [FROM_MIN + 8, None]
    unconfirmed = [p["slot"] for p in run.pulses("claimed") if p["reactor"] == "A3"]
    assert unconfirmed[:8] == list(range(30, 38))


def test_the_feed_does_not_step_up_before_a_late_inducer(run):
    assert alarm_span_min(run, "C1", "inducer_late")[0] < INDUCTION_MIN + 15
    before_ul = fed_ul(run, "C1", INDUCTION_MIN - 10, INDUCTION_MIN - 10)[0]
    assert max(fed_ul(run, "C1", INDUCTION_MIN, UNTIL_MIN)) <= before_ul


def test_healthy_replicates_are_fed_throughout_and_raise_nothing(run):
    assert {alarm["reactor"] for alarm in run.get("/alarms")["alarms"]} == {*FAULTS, "C1"}
    for reactor in ("B2", "B3"):
        assert min(fed_ul(run, reactor, FROM_MIN, UNTIL_MIN + 70)) >= 3
