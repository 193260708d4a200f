from dataclasses import replace

import numpy as np
import pytest

from pulsefeed.control import shooting
from pulsefeed.control.exponential import exponential_pulse_ul
from pulsefeed.control.horizon import Horizon
from pulsefeed.control.mpc import plan_pulses
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.failure import SolverFailure
from tests.support.cultures import LAYOUT, experiment, plan_request

NO_MARGIN = {"risk": 0.5}


def simulated(request, plan, output, induction_min=540):
    """An output every three seconds under the plan, by slot."""
    program = Program(LAYOUT, request.experiment, request.belief.time_min)
    slots_min = 10.0 * (request.slot + np.arange(len(plan.pulses_ul)))
    for time_min, volume_ul in zip(slots_min, plan.pulses_ul, strict=True):
        program.feed(time_min, volume_ul)
    program.induce(induction_min)
    program.read((slots_min[:, None] + np.arange(0, 10, 0.05)).ravel(), output, after=True)
    trajectory = integrate(program, request.belief.mean, sensitivities=False, tolerance_factor=0.01)
    return trajectory.readings.reshape(len(slots_min), -1)


def planned(control=None, **request):
    request = plan_request(keys={"control": NO_MARGIN | (control or {})}, **request)
    return request, plan_pulses(request)


@pytest.mark.parametrize(("strain", "biomass"), [("I", 4.0), ("II", 2.0), ("II", 4.0)])
def test_a_plan_runs_to_the_end_within_its_limits_and_touches_the_bound(strain, biomass):
    request, plan = planned(strain=strain, biomass=biomass)
    assert len(plan.pulses_ul) == 36
    assert 3 <= plan.pulses_ul.min() <= plan.pulses_ul.max() <= 40
    assert simulated(request, plan, LAYOUT.true_dot).min() == pytest.approx(20, abs=0.15)
    assert plan.unreachable_dot_percent is None


def test_the_feed_after_induction_is_constant_at_a_level_of_its_own():
    pulses_ul = planned()[1].pulses_ul
    assert len(set(pulses_ul[24:])) == 1
    assert pulses_ul[24] > 2 * pulses_ul[23]


def test_under_the_papers_rule_the_last_pulse_before_induction_is_repeated():
    assert len(set(planned({"induced_feed": "last_pulse"})[1].pulses_ul[23:])) == 1
    _, later = planned({"induced_feed": "last_pulse"}, slot=58, last_pulse_ul=11.5)
    assert set(later.pulses_ul) == {11.5}


def test_the_margin_follows_the_uncertainty_and_the_risk():
    def first_dip(risk, kla_sd):
        request, plan = planned({"risk": risk}, biomass=7.0, kla_sd=kla_sd)
        assert "limited by oxygen" in plan.limited_by
        return simulated(request, plan, LAYOUT.true_dot)[0].min()

    # With kla 5% unsure, a demand d keeps d · (1 + 1.96 · 0.05) = 80.
    assert first_dip(0.025, 0.05) == pytest.approx(100 - 80 / 1.098, abs=0.3)
    assert first_dip(0.025, 0.05) > first_dip(0.2, 0.05) > first_dip(0.2, 0.0) > 20


def test_too_dense_a_culture_gets_the_smallest_pulse_and_says_so():
    request, plan = planned(strain="II", biomass=7.0)
    assert plan.pulses_ul[0] == 3
    assert plan.unreachable_dot_percent < 10
    assert simulated(request, plan, LAYOUT.true_dot)[0].min() < 10


@pytest.mark.parametrize(("channel", "cap"), [("glucose", 0.25), ("acetate", 0.012)])
def test_a_cap_holds_and_is_named(channel, cap):
    request, plan = planned({"max_g_per_l": {channel: cap}}, biomass=2.0)
    highest = simulated(request, plan, LAYOUT.channel_output[channel]).max()
    assert highest == pytest.approx(cap, rel=0.02)
    assert f"cap on {channel}" in plan.limited_by


def test_a_cap_on_growth_rate_holds_and_is_named():
    request, plan = planned({"max_growth_rate_per_h": 0.2}, biomass=2.0)
    mass = simulated(request, plan, 0)[:, 0] * simulated(request, plan, LAYOUT.volume)[:, 0]
    assert (6 * np.diff(np.log(mass)))[:12] == pytest.approx(0.2, rel=0.02)
    assert "cap on growth rate" in plan.limited_by


def test_a_budget_is_spread_over_the_run():
    assert planned(most_in_all_ul=400)[1].pulses_ul.sum() == pytest.approx(400, abs=0.2)


def test_one_weight_trades_biomass_for_product():
    biomass, product = (
        planned({"product_weight": weight}, most_in_all_ul=500)[1].forecast for weight in (0, 1)
    )
    assert biomass["biomass_g_per_l"][-1] > 1.05 * product["biomass_g_per_l"][-1]
    assert product["product_g_per_l"][-1] > 1.2 * biomass["product_g_per_l"][-1]


@pytest.mark.parametrize("strain", ["I", "II"])
def test_while_the_inducer_is_awaited_the_plan_is_safe_without_it(strain):
    request, plan = planned(slot=44, strain=strain, biomass=2.5, inducer_awaited=True)
    assert simulated(request, plan, LAYOUT.true_dot, induction_min=570).min() > 19.8


def test_a_run_of_days_has_no_more_unknowns_than_one_of_hours():
    days = plan_request(keys={"duration_min": 4320}, induction_min=3000.0)
    assert len(Horizon(days).span_slots) <= 48
    assert len(plan_pulses(days).pulses_ul) == 402


def test_an_unconverged_search_is_a_failure_and_no_plan(monkeypatch):
    monkeypatch.setattr(shooting, "_MOST_ITERATIONS", 1)
    assert "did not converge" in plan_pulses(plan_request()).reason


def test_an_estimate_of_nan_is_a_failure_and_no_plan():
    request = plan_request()
    broken = replace(request, belief=replace(request.belief, mean=request.belief.mean * np.nan))
    assert isinstance(plan_pulses(broken), SolverFailure)


def test_an_exponential_pulse_is_the_papers_rate_times_the_interval():
    # (0.2 / 0.5 + 0.04) · 0.02 g / 200 g/L = 44 µL/h, and e^0.4 times that two hours on.
    pulse_ul = exponential_pulse_ul(experiment(), (0.5, 0.04), 0.02, 120)
    assert pulse_ul == pytest.approx(44 / 6 * np.exp(0.4))
