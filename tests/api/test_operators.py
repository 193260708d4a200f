from datetime import datetime

import pytest

from tests.support.runs import Run, ack, ids


@pytest.fixture
def run(service):
    """Its first two pulses are pending."""
    run = Run.feeding(service, strategy="exponential")
    run.clock(8)
    return run


def override(run, minutes, volume_ul, reactor="A1"):
    body = {"reactor": reactor, "due": run.at(minutes), "volume_ul": volume_ul, "reason": "foam"}
    return run.send("/pulses/override", body)


def test_a_pause_cancels_what_is_pending_and_names_what_is_claimed(run):
    claimed, pending = run.pulses()
    run.claim([claimed])
    assert ids(run.post("/pause", {"reason": "spill"})["pulses"]) == [claimed["id"]]
    assert (ids(run.pulses("cancelled")), run.claim([pending])) == ([pending["id"]], [])
    assert run.get()["state"] == "paused"
    run.post("/pulses/ack", [ack(claimed)])
    run.clock(18)
    assert run.pulses("pending") == []
    run.post("/resume", {"reactors": ["A2"], "reason": "cleaned"})
    run.clock(28)
    assert [(p["reactor"], p["slot"]) for p in run.pulses("pending")] == [("A2", 3)]
    assert "missed_slot" not in set().union(*run.alarms().values())


def test_a_pause_needs_no_body(run):
    assert run.client.post(f"{run.path}/pause").status_code == 200
    assert run.pulses("pending") == []


def test_a_pause_that_names_an_unknown_reactor_or_none_does_nothing(run):
    for reactors in (["A1", "Z9"], []):
        assert run.send("/pause", {"reactors": reactors, "reason": "x"}).status_code == 422
    assert len(run.pulses("pending")) == 2


def test_the_log_keeps_who_when_and_why_once(run):
    for _ in range(2):
        run.post(
            "/pause", {"reactors": ["A2"], "reason": "<b>'needle'</b> 5%", "by": "night shift"}
        )
    (entry,) = run.log("pause")
    assert (entry["who"], entry["reactors"]) == ("operator night shift", ["A2"])
    assert entry["reason"] == "<b>'needle'</b> 5%"
    assert datetime.fromisoformat(entry["time"]) == run.time(8)


def test_an_override_replaces_the_pending_pulse_and_is_rounded_down(run):
    before = run.pulses()[0]
    assert override(run, 10, 12.39).json()["volume_ul"] == 12.3
    (won,) = run.claim([before])
    assert (won["volume_ul"], won["source"], len(run.pulses())) == (12.3, "operator", 2)
    assert "foam" in won["reason"]
    assert override(run, 10, 12.39).status_code == 200
    assert override(run, 10, 20).status_code == 409
    assert len(run.log("override")) == 1


def test_an_override_for_a_later_slot_waits_for_its_cycle(run):
    assert override(run, 20, 33).status_code == 200
    assert len(run.deliver()) == 2
    run.clock(18)
    first, second = run.pulses("pending")
    assert (first["volume_ul"], first["source"], second["source"]) == (
        33,
        "operator",
        "exponential",
    )


def test_an_override_can_feed_a_reactor_that_is_still_in_its_batch(service):
    run = Run(service)
    run.clock(8)
    assert override(run, 10, 5).status_code == 200
    assert [(p["reactor"], p["volume_ul"]) for p in run.pulses("pending")] == [("A1", 5)]


def test_an_override_cannot_pass_the_guard(run):
    assert [override(run, 10, ul).status_code for ul in (0, 2.9, 40.1)] == [422] * 3
    assert override(run, 12, 10).status_code == 422
    assert override(run, 120, 10).status_code == 409
    run.post("/pause", {"reactors": ["A1"]})
    assert override(run, 20, 10).status_code == 409
    run.post("/resume", {})
    assert override(run, 10, 10).status_code == 409  # that slot's one pulse was cancelled
    run.clock(16)
    assert override(run, 10, 10, "A2").status_code == 409


def test_a_waiting_override_meets_the_budget_as_it_is_by_then(service):
    run = Run(service, feed={"budget_ul": 50})
    assert [override(run, minutes, 40).status_code for minutes in (10, 20, 30)] == [200] * 3
    given_ul = []
    for minutes in (8, 18, 28):
        run.clock(minutes)
        given_ul += [pulse["volume_ul"] for pulse in run.deliver() if pulse["reactor"] == "A1"]
    assert given_ul == [40, 10]
    assert "budget" in run.log("override_refused")[0]["reason"]


def test_a_changed_bound_and_induction_time_hold_from_the_next_cycle(run):
    change = {"reactors": ["A1"], "dot_min_percent": 35, "induction_min": 12, "reason": "test"}
    first, second = run.post("/settings", change)["reactors"]
    assert (first["dot_min_percent"], second["dot_min_percent"]) == (35, 20)
    run.clock(18)
    assert [reactor["phase"] for reactor in run.get()["reactors"]] == ["induced", "fed_batch"]
    assert run.log("settings")[0]["details"] == {"dot_min_percent": 35, "induction_min": 12}
    assert run.send("/settings", {"reason": "nothing"}).status_code == 422


def test_a_declared_batch_end_starts_the_feed_and_a_repeat_does_not_move_it(service):
    run = Run(service)
    for minutes in (3, 8):
        run.clock(minutes)
        run.post("/batch-end", {"reactors": ["A2"], "reason": "glucose strip"})
    assert [pulse["reactor"] for pulse in run.pulses()] == ["A2"]
    assert datetime.fromisoformat(run.get("/reactors/A2")["batch_end"]) == run.time(3)
    assert run.send("/batch-end", {"time": run.at(60)}).status_code == 422


def test_a_voided_event_stays_stored_and_stops_counting(run):
    event = {"reactor": "A1", "time": run.at(9), "kind": "medium", "volume_ul": 6000}
    run.post("/events", [event])
    run.clock(18)
    assert "volume_limit" in run.alarms()["A1"]
    (stored,) = run.get("/events")["events"]
    assert run.send("/void", {"events": [stored["id"], 2**40]}).status_code == 422
    assert run.post("/void", {"events": [stored["id"]], "reason": "meant 60"})["stored"] == 1
    run.post("/events", [event])
    run.clock(28)
    assert "volume_limit" not in run.alarms()["A1"]
    assert [row["voided"] for row in run.get("/events")["events"]] == [True]


def test_after_the_end_nothing_is_fed_and_acknowledgements_are_still_taken(run):
    claimed = run.claim(run.pulses()[:1])
    for _ in range(2):
        assert ids(run.post("/end", {"reason": "contaminated"})["pulses"]) == ids(claimed)
    run.post("/resume", {})
    run.clock(18)
    run.post("/pulses/ack", [ack(claimed[0])])
    assert [pulse["state"] for pulse in run.pulses()] == ["delivered", "cancelled"]
    assert (run.get()["state"], len(run.log("end"))) == ("finished", 1)
    assert override(run, 30, 10).status_code == 409
