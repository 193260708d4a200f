"""The real scheduler on a short interval, with pulses pushed to a real endpoint."""

import time
from datetime import datetime

import pytest

from tests.support.commands import pulsefeed
from tests.support.databases import sql
from tests.support.runs import Run, ack, eventually, ids, on_the_wall_clock


@pytest.fixture
def run(faulty_service, endpoint, faults):
    run = Run.feeding(faulty_service, **on_the_wall_clock(2, 0.9, duration_min=30))
    yield run
    run.post("/end", {})


def codes(run):
    return set().union(*run.alarms().values())


def attempts_by_key(endpoint, run):
    attempts = {}
    for push in endpoint.of(run.name):
        attempts.setdefault(push.key, []).append(push)
    return list(attempts.values())


def test_rows_written_by_sql_lead_to_pulses_pushed_on_the_wall_clock(run, endpoint):
    (reactor,) = run.alarms()
    handler_url = pulsefeed("database-role", "wall", "--database-url", run.service.database_url)
    for statement in (
        "INSERT INTO measurements (experiment, reactor, channel, time, value) "
        "VALUES ($1, $2, 'biomass', now(), 1.4)",
        "INSERT INTO events (experiment, reactor, time, kind, volume_ul) "
        "VALUES ($1, $2, now(), 'sample', 500)",
    ):
        sql(handler_url.stdout.strip(), statement, run.name, reactor)

    def estimate_with_the_sample():
        estimate = run.get()["reactors"][0]["estimate"]
        return estimate and estimate["volume_ml"]["value"] < 9.9 and estimate

    assert eventually(estimate_with_the_sample)["biomass_g_per_l"]["value"] > 1.25
    eventually(lambda: [p["source"] for p in run.pulses()].count("mpc") >= 2)
    eventually(lambda: len(endpoint.of(run.name)) >= 2)
    pushes = endpoint.of(run.name)
    pushed = [pulse for push in pushes for pulse in push.body["pulses"]]
    assert len({push.key for push in pushes}) == len({p["due"] for p in pushed}) == len(pushes)
    for push, pulse in zip(pushes, pushed, strict=True):
        due = datetime.fromisoformat(pulse["due"])
        assert (due - run.start).total_seconds() % 2 == 0
        assert push.received_at >= due.timestamp() - 0.9
        assert pulse.items() <= next(p for p in run.pulses() if p["id"] == pulse["id"]).items()
    assert run.claim(pushed) == []
    run.post("/pulses/ack", [ack(pulse) for pulse in pushed])
    assert ids(run.pulses("delivered")) == ids(pushed)


@pytest.mark.parametrize("manner", ["refuse", "lose_reply", "slow"])
def test_a_push_is_repeated_under_one_key_until_expiry_and_then_alarmed(run, endpoint, manner):
    endpoint.manner = manner
    eventually(lambda: any(len(attempts) > 1 for attempts in attempts_by_key(endpoint, run)))
    eventually(lambda: "push_failed" in codes(run))
    endpoint.manner = "accept"
    eventually(lambda: "push_failed" not in codes(run))
    batches = attempts_by_key(endpoint, run)
    assert len({attempts[0].body["pulses"][0]["id"] for attempts in batches}) == len(batches)
    for first, *repeats in batches:
        assert all(repeat.body == first.body for repeat in repeats)


def test_a_pause_stops_the_retries_for_good(faulty_service, endpoint, faults):
    endpoint.manner = "refuse"
    run = Run.feeding(faulty_service, **on_the_wall_clock(600, 120, duration_min=60))
    faults.set(clock_step_s=480)
    eventually(lambda: endpoint.of(run.name))
    (claimed,) = run.post("/pause", {})["pulses"]
    run.post("/resume", {})
    time.sleep(1)  # for an attempt that was on its way
    attempts = len(endpoint.of(run.name))
    time.sleep(2.5)
    assert len(endpoint.of(run.name)) == attempts
    assert claimed["id"] == endpoint.of(run.name)[0].body["pulses"][0]["id"]
    run.post("/end", {})


def test_an_external_experiment_is_never_pushed(faulty_service, endpoint):
    run = Run.feeding(faulty_service)
    run.clock(8)
    assert (len(run.pulses("pending")), endpoint.of(run.name)) == (2, [])


def test_a_clock_that_steps_neither_skips_a_slot_silently_nor_runs_one_twice(
    faulty_service, endpoint, faults
):
    run = Run.feeding(faulty_service, **on_the_wall_clock(600, 120))
    for step_s, slot in ((480, 1), (480 + 3600, 7), (480 + 600, 7), (480 + 4200, 8)):
        faults.set(clock_step_s=step_s)
        time.sleep(1.2 if slot == run.get()["last_slot"] else 0)  # two rounds of the scheduler
        eventually(lambda slot=slot: run.get()["last_slot"] == slot)
    assert [pulse["slot"] for pulse in run.pulses()] == [1, 7, 8]
    assert [entry["details"] for entry in run.log("missed_slot")] == [{"first": 2, "last": 6}]
    run.post("/end", {})


def test_slots_stay_ten_minutes_apart_when_daylight_saving_ends(faulty_service):
    run = Run.feeding(faulty_service, timezone="Europe/Berlin", start="2027-10-31T02:40:00+02:00")
    for local in ("02:48:00+02:00", "02:58:00+02:00", "02:08:00+01:00"):
        run.post("/clock", {"now": f"2027-10-31T{local}"})
    due = [pulse["due"] for pulse in run.pulses() if pulse["reactor"] == "A1"]
    assert due == [f"2027-10-31T{utc}:00Z" for utc in ("00:50", "01:00", "01:10")]
