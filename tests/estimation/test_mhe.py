from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import Program
from pulsefeed.estimation.identifiability import identifiable_subset
from pulsefeed.estimation.memory import GroupMemory
from pulsefeed.estimation.mhe import estimate
from pulsefeed.estimation.window import ReactorData
from pulsefeed.experiment.records import Dose, Event, History, Series
from tests.support.cultures import LAYOUT, experiment, unknowns

TRUE_FACTORS = {"qS_max": 0.87, "YXS_em": 1.1, "kp": 1.15}
DOSES = tuple(Dose(time_min + 0.3, 10.0) for time_min in range(200, 530, 10))
TRIPLICATE = ("A1", "A2", "A3")


def index_of(symbol):
    return LAYOUT.state_count + LAYOUT.parameter_index[symbol]


def truth(factors):
    values = unknowns()
    for symbol, factor in factors.items():
        values[index_of(symbol)] += np.log(factor)
    return values


@cache
def recorded(seed=0, steps=(), dot_noise=0.05, **factors):
    """A history from known parameters, and the true biomass at minute 528."""
    program, random = Program(LAYOUT, experiment(), 0), np.random.default_rng(seed)
    for dose in DOSES:
        program.feed(dose.time_min, dose.volume_ul)
    for time_min, symbol, value in steps:
        program.set(time_min, LAYOUT.parameter_index[symbol], value)
    assays_min = np.arange(17.0 + 20 * (seed % 3), 528, 60)
    times = dict.fromkeys(("biomass", "glucose", "acetate"), assays_min)
    times["dot"] = np.arange(0.2, 528, 0.5)
    rows = {name: program.read(at, LAYOUT.channel_output[name]) for name, at in times.items()}
    program.read(528, 0)
    readings = integrate(program, truth(TRUE_FACTORS | factors)).readings
    measurements = {}
    for name, own in rows.items():
        noise = (dot_noise if name == "dot" else 0.05) * random.normal(size=len(times[name]))
        measurements[name] = Series(times[name], readings[own] * (1 + noise))
    return History(measurements, (), DOSES), readings[-1]


def fitted(histories, now_min=528, memory=None, **keys):
    names = TRIPLICATE[: len(histories)]
    data = [ReactorData(name, history, 540) for name, history in zip(names, histories, strict=True)]
    return estimate(experiment({"reactors": names}, **keys), data, now_min, memory)


def parameter(fit, symbol):
    """Its ratio to the strain's own value, and the relative standard deviation."""
    index = index_of(symbol)
    ratio = np.exp(fit.belief.mean[index] - unknowns()[index])
    return ratio, np.sqrt(fit.belief.covariance[index, index])


def with_assay(history, channel, position, factor):
    series = history.series(channel)
    value = series.value * np.where(np.arange(len(series)) == position, factor, 1)
    return replace(
        history, measurements=history.measurements | {channel: replace(series, value=value)}
    )


def test_known_parameters_and_biomass_are_recovered():
    runs = [recorded(seed, kla=kla) for seed, kla in enumerate((0.85, 1.0, 1.15))]
    fit = fitted([history for history, _ in runs])
    for own, (_, biomass) in zip(fit.reactors, runs, strict=True):
        assert own.outputs[0] == pytest.approx(biomass, rel=0.04)
        for symbol, factor in TRUE_FACTORS.items():
            ratio, sd = parameter(own, symbol)
            assert sd < 0.08
            assert abs(np.log(ratio / factor)) < 2.5 * sd
    low, _, high = (parameter(own, "kla")[0] for own in fit.reactors)
    assert high / low == pytest.approx(1.15 / 0.85, rel=0.1)
    assert {"qS_max", "YXS_em"} <= set(fit.identifiable)
    assert not {"YPS", "dSox_P"} & set(fit.identifiable)  # nothing is induced yet


def test_a_parameter_held_fixed_keeps_its_uncertainty():
    ratio, sd = parameter(fitted([recorded()[0]], 200).reactors[0], "YPS")
    assert (ratio, sd) == pytest.approx((1, np.hypot(0.12, 0.03)))


@pytest.mark.parametrize("window_min", [120, 300])
def test_the_moving_window_loses_next_to_nothing_against_all_the_data(window_min):
    whole, moving = (
        fitted([recorded()[0]], estimation={"window_min": length}).reactors[0]
        for length in (1440, window_min)
    )
    assert abs(moving.outputs[0] - whole.outputs[0]) < 0.4 * whole.output_sds[0]
    assert moving.output_sds[0] == pytest.approx(whole.output_sds[0], rel=0.1)


def test_the_paper_preset_shares_kinetics_exactly_but_not_the_vessel():
    histories = [recorded(0, kla=0.85)[0], recorded(1, kla=1.15)[0]]
    first, second = fitted(histories, preset="paper").reactors
    assert parameter(first, "qS_max") == pytest.approx(parameter(second, "qS_max"), rel=1e-9)
    assert parameter(first, "kla")[0] < 0.9 * parameter(second, "kla")[0]


def test_an_assay_off_by_two_is_flagged_and_hardly_counts():
    history, _ = recorded()
    clean, spoilt = (
        fitted([h]).reactors[0] for h in (history, with_assay(history, "biomass", 7, 2))
    )
    assert [(flag.channel, flag.time_min) for flag in spoilt.outliers] == [("biomass", 437)]
    assert spoilt.outputs[0] == pytest.approx(clean.outputs[0], rel=0.015)


def test_probe_gain_is_estimated():
    fit = fitted([recorded(probe_gain=1.03, dot_noise=0.015)[0]]).reactors[0]
    assert parameter(fit, "probe_gain")[0] == pytest.approx(1.03, abs=0.005)


def test_a_stirrer_event_lets_kla_change():
    history, biomass = recorded(steps=((400, "kla", 625 * 1.3),))
    events = (Event(0, "stirrer", rpm=2400), Event(400, "stirrer", rpm=2800))
    before, after = (fitted([replace(history, events=events)], t).reactors[0] for t in (398, 528))
    assert parameter(after, "kla")[0] / parameter(before, "kla")[0] == pytest.approx(1.3, rel=0.06)
    assert after.outputs[0] == pytest.approx(biomass, rel=0.05)


@pytest.mark.parametrize("change", [-0.1, 0.1])
def test_slow_drift_in_uptake_is_followed_though_with_a_lag(change):
    uptake = ((t, 1.65 * 0.87 * (1 + change * (t - 300) / 230)) for t in range(300, 530, 5))
    history, _ = recorded(steps=tuple((t, "qS_max", q) for t, q in uptake), dot_noise=0.015)
    before = after = fitted([history], 298)
    for now_min in range(308, 529, 10):
        after = fitted([history], now_min, after.memory)
    first, last = (parameter(fit.reactors[0], "qS_max")[0] for fit in (before, after))
    assert 0.5 < (last / first - 1) / change < 1.2


def test_what_the_model_cannot_explain_widens_the_uncertainty():
    history, _ = recorded()
    dot = history.series("dot")
    wavy = replace(dot, value=dot.value + 6 * np.sin(dot.time_min / 7))
    spoilt = replace(history, measurements=history.measurements | {"dot": wavy})
    sds = [parameter(fitted([h]).reactors[0], "kp")[1] for h in (history, spoilt)]
    assert sds[1] > 1.3 * sds[0]


def test_a_fit_goes_on_from_its_stored_memory_as_from_the_live_one():
    histories = [recorded()[0]]
    memory = fitted(histories, 418).memory
    live, stored = (
        fitted(histories, 428, m) for m in (memory, GroupMemory.from_bytes(memory.to_bytes()))
    )
    assert stored.reactors[0].outputs == pytest.approx(live.reactors[0].outputs, rel=1e-9)


def test_of_two_collinear_parameters_one_is_identifiable_and_an_unseen_one_is_not():
    sensitivities = np.array([[3.0, 6.0, 0, 0], [0, 0, 0, 1.0], [0, 0, 0.05, 0]])
    posterior = np.linalg.inv(np.eye(4) + sensitivities.T @ sensitivities)
    assert identifiable_subset(np.eye(4), posterior) == [1, 3]
