import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsefeed.cycle.guard import Refusal, guard
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.experiment.pulses import Pulse
from tests.support.cultures import experiment

PLAIN = experiment()
BUDGETED = experiment(feed={"budget_ul": 500, "step_ul": 0.5})


def guarded(volume_ul, settings=PLAIN, slot=30, **standing):
    pulse = Pulse(volume_ul, "operator", "why not")
    return guard(pulse, settings, "A1", Standing(20, 540, **standing), slot)


@pytest.mark.parametrize(("asked_ul", "given_ul"), [(12.49, 12.4), (3.3, 3.3), (40, 40)])
def test_a_pulse_is_rounded_down_to_the_step(asked_ul, given_ul):
    assert guarded(asked_ul).volume_ul == given_ul


@pytest.mark.parametrize("volume_ul", [math.nan, math.inf, -5, 2.99, 40.01])
def test_a_pulse_outside_its_limits_is_refused(volume_ul):
    assert isinstance(guarded(volume_ul), Refusal)


def test_nothing_is_fed_during_a_pause_or_at_the_end():
    assert isinstance(guarded(10, paused=True), Refusal)
    assert isinstance(guarded(10, slot=66), Refusal)
    assert isinstance(guarded(10, slot=65), Pulse)


def test_a_pulse_is_cut_to_the_room_left_and_then_refused_with_an_alarm():
    assert guarded(20, net_added_ul=4992).volume_ul == 8
    assert guarded(20, net_added_ul=4998).alarm.code == "volume_limit"
    assert guarded(20, BUDGETED, fed_ul=498).alarm.code == "feed_budget"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats() | st.floats(0, 50), st.floats(400, 520), st.floats(4900, 5020))
def test_whatever_passes_is_within_every_limit(asked_ul, fed_ul, net_added_ul):
    passed = guarded(asked_ul, BUDGETED, fed_ul=fed_ul, net_added_ul=net_added_ul)
    most_ul = min(asked_ul, 500 - fed_ul, 5000 - net_added_ul)
    if isinstance(passed, Pulse):
        assert 3 <= passed.volume_ul <= min(most_ul + 1e-6, 40)
        assert passed.volume_ul % 0.5 == 0
    else:
        assert not (3 <= asked_ul <= 40 and most_ul >= 3)
