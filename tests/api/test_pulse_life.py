"""Any order of requests, against a model of a pulse's life that is written from the contract."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.support.runs import Run, ack, ids

REACTORS = ("A1", "A2")
DURATION_MIN = 100
reactors = st.sampled_from(REACTORS)


class PulseLife(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.run = Run.feeding(service, strategy="exponential", duration_min=DURATION_MIN)
        self.now_min, self.last_slot = 0, 0
        self.paused, self.ended = set(), False
        self.states = {}  # by slot and reactor
        self.pulses = {}
        self.acknowledged_ul = {}
        self.claims = {}

    @initialize()
    def first_cycle(self):
        self.time_passes(8)

    @rule(minutes=st.sampled_from([1, 3, 6, 10, 25]))
    def time_passes(self, minutes):
        self.now_min += minutes
        self.run.clock(self.now_min)
        slot = (self.now_min + 2) // 10
        if slot > self.last_slot and not self.ended and self.now_min < 10 * slot + 5:
            fed = set(REACTORS) - self.paused if 10 * slot < DURATION_MIN else ()
            self.states |= {(slot, reactor): "pending" for reactor in fed}
        self.last_slot = slot
        self._turn_pending_to("expired", lambda slot, _: self.now_min >= 10 * slot + 5)
        self.pulses = {(p["slot"], p["reactor"]): p for p in self.run.pulses()}

    @rule(data=st.data(), key=st.sampled_from([None, "one", "two"]))
    def claim(self, data, key):
        wanted = sorted(data.draw(st.sets(self._recent(), min_size=1)))
        body = {"ids": ids(self.pulses[each] for each in wanted)}
        response = self.run.send(
            "/pulses/claim", body, headers={"Idempotency-Key": key} if key else {}
        )
        won = [each for each in wanted if self.states[each] == "pending"]
        if key in self.claims:
            wanted_then, won = self.claims[key]
            if wanted_then != wanted:
                assert response.status_code == 422
                return
        else:
            self.states |= dict.fromkeys(won, "claimed")
            self.claims |= {key: (wanted, won)} if key else {}
        assert ids(response.json()["pulses"]) == ids(self.pulses[each] for each in won)

    @rule(data=st.data(), volume_ul=st.sampled_from([0, 5]))
    def acknowledge(self, data, volume_ul):
        which = data.draw(self._recent())
        status = self.run.send("/pulses/ack", [ack(self.pulses[which], volume_ul=volume_ul)])
        if self.states[which] == "claimed":
            self.states[which] = "delivered" if volume_ul else "failed"
            self.acknowledged_ul[which] = volume_ul
        assert status.status_code == (200 if self.acknowledged_ul.get(which) == volume_ul else 409)

    @rule(data=st.data(), volume_ul=st.sampled_from([3, 17.77, 40]))
    def override(self, data, volume_ul):
        which = data.draw(self._recent())
        pulse = self.pulses[which]
        body = {"reactor": pulse["reactor"], "due": pulse["due"], "volume_ul": volume_ul}
        response = self.run.send("/pulses/override", body)
        if self.states[which] == "pending":
            pulse["volume_ul"] = response.json()["volume_ul"]

    @rule(reactor=reactors)
    def pause(self, reactor):
        answer = self.run.post("/pause", {"reactors": [reactor]})["pulses"]
        self.paused.add(reactor)
        self._turn_pending_to("cancelled", lambda _, whose: whose == reactor)
        claimed = [k for k, state in self.states.items() if state == "claimed" and k[1] == reactor]
        assert ids(answer) == ids(self.pulses[each] for each in claimed)

    @precondition(lambda self: self.paused)
    @rule()
    def resume(self):
        self.run.post("/resume", {})
        self.paused.clear()

    @precondition(lambda self: self.now_min > 40)
    @rule()
    def end(self):
        self.run.post("/end", {})
        self.ended = True
        self._turn_pending_to("cancelled", lambda *_: True)

    @invariant()
    def the_service_agrees_and_each_reactor_has_one_pulse_a_slot(self):
        found = self.run.pulses()
        assert [((p["slot"], p["reactor"]), p["state"]) for p in found] == sorted(
            self.states.items()
        )
        for pulse in found:
            known = self.pulses[pulse["slot"], pulse["reactor"]]
            assert (pulse["id"], pulse["volume_ul"]) == (known["id"], known["volume_ul"])
            assert 3 <= pulse["volume_ul"] <= 40

    def _recent(self):
        return st.sampled_from(sorted(self.states, reverse=True)[:4])

    def _turn_pending_to(self, state, applies):
        for which, old in self.states.items():
            if old == "pending" and applies(*which):
                self.states[which] = state


def test_a_pulse_lives_as_the_contract_says_in_any_order_of_requests(service):
    run_state_machine_as_test(
        lambda: PulseLife(service),
        settings=settings(
            max_examples=12,
            stateful_step_count=25,
            deadline=None,
            derandomize=True,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
