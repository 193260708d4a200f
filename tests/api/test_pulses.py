from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.runs import Run, ack, ids


@pytest.fixture
def run(service):
    """Its first two pulses are pending."""
    run = Run.feeding(service, strategy="exponential")
    run.clock(8)
    return run


def states(run):
    return [pulse["state"] for pulse in run.pulses()]


def test_a_pulse_is_due_at_its_slot_and_expires_half_an_interval_later(run):
    first, second = run.pulses("pending")
    assert (first["reactor"], second["reactor"], first["source"]) == ("A1", "A2", "exponential")
    assert datetime.fromisoformat(first["due"]) == run.time(10)
    assert datetime.fromisoformat(first["expires"]) == run.time(15)
    assert 3 <= first["volume_ul"] <= 40
    run.clock(14.99)
    assert ids(run.claim([first])) == [first["id"]]
    run.clock(15.01)
    assert (run.pulses("pending"), ids(run.pulses("expired"))) == ([], [second["id"]])
    assert run.claim([second]) == []
    assert run.get("/pulses", state="")["pulses"] == run.pulses()


def test_two_robots_never_claim_the_same_pulse(run):
    pending = run.pulses("pending")
    with ThreadPoolExecutor(8) as robots:
        won = [pulse for some in robots.map(run.claim, [pending] * 8) for pulse in some]
    assert sorted(ids(won)) == sorted(ids(pending))


def test_a_claim_with_a_key_can_be_repeated_but_not_changed(run, service):
    pending = run.pulses("pending")
    with ThreadPoolExecutor(4) as retries:
        answers = list(retries.map(run.claim, [pending] * 4, ["k"] * 4))
    assert [ids(answer) for answer in answers] == [ids(pending)] * 4
    assert run.claim(pending, key="another") == []
    run.post("/pulses/ack", [ack(pending[0])])
    assert run.claim(pending, key="k") == answers[0]
    changed = run.send("/pulses/claim", {"ids": ids(pending)[:1]}, headers={"Idempotency-Key": "k"})
    assert changed.status_code == 422


def test_keys_and_ids_belong_to_their_experiment(run, service):
    other = Run(service)
    assert other.claim(run.pulses(), key="k") == []
    assert len(run.claim(run.pulses(), key="k")) == 2
    assert other.send("/pulses/ack", [ack(run.pulses()[0])]).status_code == 422


def test_an_acknowledgement_may_be_late_or_repeated_but_not_contradicted(run):
    first, second = run.claim(run.pulses())
    run.clock(18)
    assert "unconfirmed_pulse" in run.alarms()["A1"]
    acks = [ack(first, volume_ul=2.9), ack(second, volume_ul=0)]
    assert [run.post("/pulses/ack", acks)["stored"] for _ in range(2)] == [2, 0]
    assert states(run)[:2] == ["delivered", "failed"]
    assert run.pulses()[0]["acknowledged_ul"] == 2.9
    assert run.send("/pulses/ack", [ack(first, volume_ul=3.5)]).status_code == 409
    assert run.send("/pulses/ack", [acks[0] | {"time": run.at(11)}]).status_code == 409
    run.clock(28)
    assert "unconfirmed_pulse" not in run.alarms()["A1"]


def test_a_list_of_acknowledgements_is_stored_whole_or_not_at_all(run):
    first, unclaimed = run.pulses()
    run.claim([first])
    assert run.send("/pulses/ack", [ack(first), ack(unclaimed)]).status_code == 409
    assert run.send("/pulses/ack", [ack(first), ack(first, volume_ul=0)]).status_code == 409
    unknown = run.send("/pulses/ack", [ack(first), ack(first, id="nothing")])
    assert (unknown.status_code, unknown.json()["problems"][0]["row"]) == (422, 1)
    assert states(run) == ["claimed", "pending"]


def test_simultaneous_clock_requests_give_one_pulse_a_slot(run):
    with ThreadPoolExecutor(6) as threads:
        assert {answer["last_slot"] for answer in threads.map(run.clock, [18] * 6)} == {2}
    assert [pulse["slot"] for pulse in run.pulses()] == [1, 1, 2, 2]


def test_slots_that_a_clock_jumps_over_are_logged_alarmed_and_not_made_up(run):
    run.deliver()
    run.clock(48)
    assert [pulse["slot"] for pulse in run.deliver()] == [5, 5]
    assert "missed_slot" in run.alarms()["A1"]
    assert [entry["details"] for entry in run.log("missed_slot")] == [{"first": 2, "last": 4}]
    run.clock(58)
    assert "missed_slot" not in run.alarms()["A1"]
    past = next(alarm for alarm in run.get("/alarms")["alarms"] if alarm["code"] == "missed_slot")
    assert [datetime.fromisoformat(past[k]) for k in ("raised", "cleared")] == [
        run.time(48),
        run.time(58),
    ]


def test_a_jump_during_the_batch_is_logged_and_raises_no_alarm(service):
    run = Run(service)
    run.clock(18)
    assert len(run.log("missed_slot")) == 1
    assert "missed_slot" not in run.alarms()["A1"]


def test_a_pulse_that_would_already_have_expired_is_not_published(run):
    run.deliver()
    run.clock(26)
    assert (run.get()["last_slot"], states(run)) == (2, ["delivered", "delivered"])
    assert "missed_slot" in run.alarms()["A1"]


def test_a_late_cycle_publishes_nothing_once_the_run_has_ended(service):
    run = Run.feeding(service, strategy="exponential", duration_min=12)
    run.clock(13)
    assert (run.get()["last_slot"], run.pulses()) == (1, [])


def test_the_operator_is_told_of_a_pulse_that_no_robot_claimed(run):
    run.post("/pulses/ack", [ack(pulse) for pulse in run.claim(run.pulses()[:1])])
    run.clock(18)
    assert ["missed_slot" in codes for codes in run.alarms().values()] == [False, True]


def test_the_cumulative_feed_counts_what_was_given_and_never_what_was_missed(run):
    first = run.claim(run.pulses()[:1])[0]
    run.post("/pulses/ack", [ack(first, volume_ul=5.5)])
    run.clock(18)
    next_ul = [pulse["volume_ul"] for pulse in run.pulses("pending")]
    feeds = run.get("/pulses/cumulative")["reactors"]
    points = {r: [(p["seconds"], p["cumulative_ul"]) for p in feed] for r, feed in feeds.items()}
    assert points["A1"] == [(600, 5.5), (1200, pytest.approx(5.5 + next_ul[0]))]
    assert points["A2"] == [(1200, next_ul[1])]
