import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pulsefeed.models.ecoli import EColi
from pulsefeed.models.priors import strain_values
from pulsefeed.simulator import integrator
from pulsefeed.simulator.culture import Culture
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.foreign import ForeignEColi
from tests.support.outside_data import outside


def nominal_culture(row="A", model=None, **parameters):
    model, experiment = model or EColi(), paper_experiment(row, 1)
    condition = experiment.conditions[0]
    nominal = {s: prior.value for s, prior in strain_values(model, condition.strain).items()}
    return Culture(model, nominal | parameters, experiment, condition)


@pytest.mark.parametrize(("row", "strain"), [("A", "strain_I"), ("E", "strain_II")])
def test_a_pulse_fed_culture_matches_the_reference_values(row, strain):
    reference = json.loads(outside("reference-values.json").read_text())
    expected = {minute: values for minute, *values in reference[strain]}
    culture = nominal_culture(row)
    for minute in range(1, 661):
        X, S, A, P, probe, volume_ml, _ = culture.grow(minute)[1][-1]
        if minute in expected:
            simulated = [X, S, A, probe, P, volume_ml / 1000]
            assert simulated == pytest.approx(expected.pop(minute), rel=1e-4, abs=1e-7)
        culture.induced = minute >= 540
        if minute >= 240 and minute % 10 == 0:
            culture.add(20 if minute >= 540 else 10, 200)
    assert not expected


def test_a_sample_changes_volume_but_no_concentration():
    culture = nominal_culture()
    before = culture.state
    culture.draw(200)
    assert culture.state == before
    assert culture.volume_ml == pytest.approx(9.8)


def test_a_pulse_adds_its_glucose_and_keeps_every_other_mass():
    culture = nominal_culture(model=ForeignEColi())
    culture.add(40, 200)
    assert culture.state["S"] * 10.04 == pytest.approx(3.55 * 10 + 200 * 0.04)
    assert culture.state["X"] * 10.04 == pytest.approx(0.25 * 10)
    assert culture.state["awake"] == 0.05


def test_a_suffocating_foreign_culture_agrees_with_an_implicit_solver():
    culture = nominal_culture(model=ForeignEColi(), kla=60)
    model, p = culture.model, SimpleNamespace(**culture.parameters)
    symbols, diluted = list(culture.state), np.array([s.concentration for s in model.states])

    def slopes(time_h, values):
        balances = model.balances(SimpleNamespace(**dict(zip(symbols, values, strict=True))), p, 0)
        return [balances[s] for s in symbols] + diluted * values * 0.05 / (10 - 0.05 * time_h)

    start = list(culture.state.values())
    expected = solve_ivp(slopes, (0, 3.5), start, "Radau", rtol=1e-9, atol=1e-12).y[:, -1]
    culture.grow(210)
    assert 0 < culture.state["DOT"] < 10
    assert list(culture.state.values()) == pytest.approx(expected, rel=1e-4)


def test_steps_shorten_where_the_equations_are_too_stiff_for_the_usual_ones():
    quick_probe = nominal_culture(kp=20_000)  # explicit steps of 2 s diverge above 5,000 per hour
    *_, probe, _, dot = quick_probe.grow(30)[1][-1]
    assert probe == pytest.approx(dot, abs=0.01)


def test_the_foreign_culture_lags_by_about_three_quarters_of_an_hour():
    def minutes_to_one_gram(culture):
        time_min, rows = culture.grow(300)
        return time_min[np.argmax(rows[:, 0] > 1)]

    lagging = minutes_to_one_gram(nominal_culture(model=ForeignEColi()))
    assert lagging - minutes_to_one_gram(nominal_culture()) == pytest.approx(48, abs=5)


@pytest.mark.parametrize("final_uptake", [0.8, 1.2])
def test_the_foreign_cultures_uptake_drifts_only_after_induction(final_uptake):
    def uptake_against_a_steady_culture(culture):
        x = SimpleNamespace(**culture.state | {"S": 1.0})
        drifting, steady = (
            culture.model.balances(x, SimpleNamespace(**culture.parameters | change), 1)["S"]
            for change in ({}, {"final_uptake": 1.0})
        )
        return drifting / steady

    culture = nominal_culture(model=ForeignEColi(), final_uptake=final_uptake)
    culture.grow(300)
    assert uptake_against_a_steady_culture(culture) == 1
    culture.induced = True
    culture.grow(420)
    assert uptake_against_a_steady_culture(culture) == pytest.approx(final_uptake, abs=0.005)


def test_without_a_compiler_the_culture_grows_the_same(monkeypatch):
    compiled = nominal_culture().grow(200)[1][-1]
    monkeypatch.setattr(integrator, "build_library", lambda source: None)
    monkeypatch.setattr(integrator, "_kernel", integrator._kernel.__wrapped__)
    assert nominal_culture().grow(200)[1][-1] == pytest.approx(compiled, rel=1e-9, abs=1e-12)


def test_a_balance_that_is_not_finite_is_an_error_and_not_a_result():
    with pytest.raises(integrator.SimulationError, match="from minute 0 to 1"):
        nominal_culture(qm=math.nan).grow(1)


def test_a_vessel_that_runs_dry_is_an_error():
    culture = nominal_culture()
    culture.draw(9_990)
    with pytest.raises(integrator.SimulationError, match="empty a vessel"):
        culture.grow(60)
