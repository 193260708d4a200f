import math
from functools import cache

import numpy as np
import pytest

from pulsefeed.models.ecoli import EColi
from pulsefeed.simulator.design import paper_condition, paper_experiment
from pulsefeed.simulator.labs import LABS, Fault, Lab
from pulsefeed.simulator.reactor import set_up_plate
from pulsefeed.simulator.script import write_scripts
from pulsefeed.simulator.strains import true_parameters


@cache
def unfed(lab):
    """Each of the paper's reactors, left alone: its truth and all that it reported."""
    plate = set_up_plate(paper_experiment(), LABS[lab], seed=1)
    arrivals = [reactor.advance(660) for reactor in plate.values()]
    return list(zip((reactor.truth() for reactor in plate.values()), arrivals, strict=True))


def scripts(lab, seeds=range(5)):
    return [one for seed in seeds for one in write_scripts(paper_experiment(), LABS[lab], seed)]


def one_reactor(*faults, lab="paper"):
    return set_up_plate(paper_experiment("A", 1), LABS[lab], 1, faults)["A1"]


def test_the_design_is_the_papers_table_with_its_columns_put_right():
    conditions = paper_experiment().conditions
    assert [c.strain for c in conditions] == ["I"] * 4 + ["II"] * 4
    assert [c.dot_min_percent for c in conditions] == [20, 10] * 4
    assert [c.initial["glucose_g_per_l"] for c in conditions] == [3.55, 3.55, 2.86, 2.86] * 2
    assert [c.initial["biomass_g_per_l"] for c in conditions] == [0.25, 0.25, 0.16, 0.16] * 2


def test_mismatch_is_a_fifth_between_conditions_and_a_twentieth_between_replicates():
    strain_one = [one for one in scripts("paper", range(20)) if one.condition.strain == "I"]
    uptake = np.array([one.parameters["qS_max"] for one in strain_one]).reshape(-1, 3) / 1.65
    assert 0.8 * 0.95 <= uptake.min() < 0.82
    assert 1.18 < uptake.max() <= 1.2 * 1.05
    assert 1.08 < (uptake.max(axis=1) / uptake.min(axis=1)).max() <= 1.05 / 0.95
    kla = [one.parameters["kla"] for one in strain_one]
    assert (min(kla), max(kla)) == pytest.approx((500, 750), abs=5)


def test_replicates_are_all_sampled_at_the_start_and_then_take_turns():
    times = [sorted({time for _, time, _ in arrived.assays}) for _, arrived in unfed("paper")[:3]]
    assert [one[:3] for one in times] == [[0, 60, 120], [0, 20, 80], [0, 40, 100]]


@pytest.mark.parametrize(("lab", "sd"), [("paper", 0.05), ("foreign", 0.05), ("rough", 0.015)])
def test_the_probe_is_read_every_half_minute_with_the_labs_noise(lab, sd):
    spreads = []
    for truth, arrived in unfed(lab):
        dot = arrived.dot.between(10, 660)
        assert np.median(np.diff(dot.time_min)) == 0.5
        spreads.append(np.std(dot.value / truth.at("probe_percent", dot.time_min)))
    assert np.mean(spreads) == pytest.approx(sd, rel=0.05)


def test_assays_in_the_papers_lab_are_off_by_five_percent():
    ratios = [
        value / truth.at("biomass_g_per_l", time_min)
        for truth, arrived in unfed("paper")
        for channel, time_min, value in arrived.assays
        if channel == "biomass"
    ]
    assert (np.mean(ratios), np.std(ratios)) == pytest.approx((1, 0.05), abs=0.008)


def test_rough_probes_differ_in_gain_start_at_zero_and_drop_out():
    gains = [truth.script.parameters["probe_gain"] for truth, _ in unfed("rough")]
    assert 0.97 <= min(gains) < 0.98 < 1.02 < max(gains) <= 1.03
    dots = [arrived.dot for _, arrived in unfed("rough")]
    assert all(dot.value[0] == 0 for dot in dots)
    assert max(dot.value.max() for dot in dots) > 103
    assert 13 < max(np.diff(dot.time_min).max() for dot in dots) <= 15.5


def test_rough_assays_are_late_and_some_are_missing_or_off_by_a_factor_of_two():
    assays = [assay for script in scripts("rough") for assay in script.assays]
    delays = [assay.arrives_min - assay.time_min for assay in assays]
    assert (min(delays), max(delays)) == pytest.approx((30, 60), abs=0.1)
    assert np.mean([math.isnan(a.factor) for a in assays]) == pytest.approx(0.03, abs=0.007)
    assert np.mean([a.factor in (0.5, 2) for a in assays]) == pytest.approx(0.03, abs=0.007)
    arrived = unfed("rough")[0][1].assays
    assert any(value < 0 for _, _, value in arrived)


def test_a_rough_assay_is_not_known_before_it_arrives():
    reactor = one_reactor(lab="rough")
    assert reactor.advance(29.9).assays == []
    assert [time_min for _, time_min, _ in reactor.advance(60).assays] == [0, 0, 0, 0]


def test_the_volume_follows_the_rough_labs_reported_liquid_handling():
    truth, arrived = unfed("rough")[0]
    moved_ul = {
        kind: sum(event.volume_ul for event in arrived.events if event.kind == kind)
        for kind in ("sample", "medium", "acid", "base")
    }
    assert moved_ul["sample"] == 12 * 200
    assert 22 * 100 < moved_ul["medium"] < 66 * 120
    assert moved_ul["acid"] + moved_ul["base"] > 0
    net_ml = (sum(moved_ul.values()) - 2 * moved_ul["sample"]) / 1000
    assert truth.values["volume_ml"][-1] == pytest.approx(10 + net_ml - 11 * 0.05)


def test_the_stirrer_step_cuts_the_oxygen_deficit_by_about_a_fifth():
    truth, arrived = unfed("rough")[0]
    first, step = (event for event in arrived.events if event.kind == "stirrer")
    assert (first.rpm, step.rpm) == (2400, 2800)
    before, after = 100 - truth.at("dot_percent", [step.time_min - 1e-6, step.time_min + 1e-6])
    assert 1.2 <= before / after <= 1.3


def test_rough_pulses_are_late_and_inexact_and_some_robots_round():
    reported_ul, delays_s, factors = set(), [], []
    for seed in range(6):
        reactor = set_up_plate(paper_experiment("A", 1), LABS["rough"], seed)["A1"]
        doses = [reactor.pipette(slot, 10.2) for slot in range(20, 66)]
        reactor.advance(660)
        reported_ul |= {dose.volume_ul for dose in doses}
        delays_s += [60 * (dose.time_min % 10) for dose in doses]
        factors += [true.volume_ul / doses[0].volume_ul for true in reactor.truth().doses]
    assert reported_ul == {10.0, 10.2}
    assert 38 < max(delays_s) <= 40
    assert np.std(factors) == pytest.approx(0.02, rel=0.15)


def test_foreign_uptake_drifts_up_in_half_of_the_conditions_and_down_in_the_rest():
    drifts = [script.parameters["final_uptake"] for script in scripts("foreign", [3])]
    assert sorted(drifts[::3]) == [0.8] * 4 + [1.2] * 4
    assert drifts[::3] == drifts[1::3] == drifts[2::3]


def test_a_reactor_meets_the_same_lab_whatever_feeds_it_or_stands_beside_it():
    alone = set_up_plate(paper_experiment("E", strategy="exponential"), LABS["rough"], 1)["E2"]
    alone.pipette(30, 20)
    early, late = alone.advance(299.9), alone.advance(660)
    truth, arrived = unfed("rough")[13]
    assert alone.script.parameters == truth.script.parameters
    assert early.events + late.events == arrived.events
    assert early.dot.value == pytest.approx(arrived.dot.between(0, 299.9).value, abs=2e-3)


def test_an_assay_at_the_instant_of_a_pulse_comes_first():
    reactor = one_reactor()
    reactor.pipette(30, 40)
    assert ("glucose", 300, 0) in reactor.advance(300).assays
    assert reactor.culture.state["S"] > 0.7


def test_the_lowest_dot_counts_from_the_first_pulse_and_is_what_the_probe_hides():
    reactor = one_reactor()
    reactor.advance(299)
    assert reactor.truth().lowest_dot_percent is None
    reactor.pipette(30, 3)
    reactor.advance(320)
    truth = reactor.truth()
    after = truth.time_min >= 300
    assert truth.values["dot_percent"][~after].min() < truth.lowest_dot_percent
    assert truth.lowest_dot_percent < truth.values["probe_percent"][after].min() - 3


def test_an_early_pulse_does_not_move_the_batch_end_that_it_is_judged_against():
    fed = one_reactor()
    fed.pipette(6, 40)
    fed.advance(300)
    truth = unfed("paper")[0][0]
    assert fed.batch_end_min == pytest.approx(truth.batch_end_min, abs=0.05)
    assert truth.at("glucose_g_per_l", truth.batch_end_min) == pytest.approx(0.01, abs=0.001)


def test_a_blocked_needle_reports_a_pulse_that_the_culture_never_gets():
    reactor = one_reactor(Fault("blocked_needle", "A1", 300, 315))
    assert [reactor.pipette(slot, 10).volume_ul for slot in (29, 30, 31, 32)] == [10] * 4
    reactor.advance(330)
    assert [dose.time_min for dose in reactor.truth().doses] == [290, 320]


def test_a_stuck_probe_repeats_its_last_reading_and_a_dropout_gives_none():
    reactor = one_reactor(Fault("stuck_probe", "A1", 10.2, 30), Fault("dot_dropout", "A1", 40, 50))
    last = reactor.advance(10).dot.value[-1]
    dot = reactor.advance(60).dot
    assert set(dot.between(10.5, 29.5).value) == {last}
    assert dot.between(30, 30).value != last
    assert list(dot.between(39.5, 50).time_min) == [39.5, 50]


def test_a_late_inducer_is_reported_late_and_no_product_forms_before_it():
    reactor = one_reactor(Fault("late_inducer", "A1", until_min=575))
    for slot in range(50, 60):
        reactor.pipette(slot, 10)
    assert reactor.advance(574).events == []
    assert reactor.culture.state["P"] == 0
    assert [(event.time_min, event.kind) for event in reactor.advance(600).events] == [
        (575, "inducer")
    ]
    assert reactor.culture.state["P"] > 0


def test_a_fault_in_a_reactor_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="no reactor Z9"):
        one_reactor(Fault("lost_ack", "Z9"))


def test_strains_drawn_from_the_priors_have_their_spread_and_can_all_grow():
    own = {"parameters": {"qS_max": {"value": 1.0, "relative_sd": 0.3}}}
    experiment = paper_experiment(conditions=[paper_condition("A", 1) | {"strain": own}])
    drawn = [
        true_parameters(experiment, experiment.conditions[0], Lab("priors"), seed)["A1"]
        for seed in range(300)
    ]
    logarithms = np.log([one["qS_max"] for one in drawn])
    assert (logarithms.mean(), logarithms.std()) == pytest.approx((0, 0.3), abs=0.04)
    slack = 1.05 / 0.95**2  # a replicate's own mismatch
    assert all(p["qAp_max"] / (p["KqS"] * p["YAS_of"]) < slack for p in drawn)
    assert {parameter.symbol for parameter in EColi.parameters} < drawn[0].keys()
