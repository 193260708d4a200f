import pytest

from pulsefeed.cycle.decisions import CycleResult, ReactorDecision
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.experiment.records import Dose
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS, Fault
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.ideal import run_ideal_campaign
from pulsefeed.studies.score import Score


def snapshots_seen(lab, window_min, faults=()):
    """What a cycle is shown when it feeds 10 µL from slot 25 on and keeps that much history."""
    seen = []

    def cycle(snapshot):
        seen.append(snapshot)
        pulse = Pulse(10, "mpc", "") if 25 <= snapshot.slot < 66 else None
        decisions = {"A1": ReactorDecision("A1", pulse=pulse)}
        from_min = max(snapshot.now_min - window_min, 0)
        return CycleResult(snapshot.slot, snapshot.now_min, decisions, {}, from_min)

    run_campaign(paper_experiment("A", 1), LABS[lab], 1, faults, cycle)
    return seen


def test_a_cycle_sees_its_window_up_to_now_and_totals_over_the_whole_run():
    last = snapshots_seen("paper", window_min=100)[-1]
    dot = last.histories["A1"].series("dot")
    assert (last.slot, last.now_min) == (66, 658)
    assert (dot.time_min[0], dot.time_min[-1]) == (548, 658)
    assert last.standings["A1"].fed_ul == 41 * 10
    assert not last.revised


def test_a_rough_assay_is_seen_only_once_it_has_arrived():
    ages_min = [
        snapshot.now_min - biomass.time_min[-1]
        for snapshot in snapshots_seen("rough", window_min=300)
        if len(biomass := snapshot.histories["A1"].series("biomass"))
    ]
    assert 30 <= min(ages_min) <= 48


def test_an_assay_from_before_the_window_brings_back_the_whole_history():
    seen = snapshots_seen("rough", window_min=15)[1:]
    revised = [snapshot for snapshot in seen if snapshot.revised == {"A1"}]
    assert 10 <= len(revised) < len(seen)
    assert {snapshot.histories["A1"].series("dot").time_min[0] for snapshot in revised} == {0}


def test_a_pulse_whose_acknowledgement_is_lost_shows_as_planned_and_unconfirmed():
    last = snapshots_seen("rough", 660, [Fault("lost_ack", "A1", 300, 305)])[-1]
    assert [d for d in last.histories["A1"].doses if not d.confirmed] == [Dose(300, 10, False)]


@pytest.mark.parametrize("lab", LABS)
def test_the_ideal_planner_starts_at_the_batch_end_and_rides_the_bound(lab):
    score = run_ideal_campaign(paper_experiment("A", 1), LABS[lab], seed=1).score
    earliest_min, latest_min = score.first_pulse_delay_min
    assert 0 <= earliest_min <= latest_min < 10
    assert score.lowest_dot_percent == pytest.approx(20, abs=0.5)


@pytest.mark.slow
def test_over_three_seeds_the_harvest_is_near_ideal_and_biomass_is_known_to_five_percent():
    ours, ideal = (
        Score.pooled(run(paper_experiment(), LABS["paper"], seed).score for seed in range(3))
        for run in (run_campaign, run_ideal_campaign)
    )
    assert ours.biomass_g_per_l >= 0.93 * ideal.biomass_g_per_l
    assert ours.product_g_per_l >= 0.93 * ideal.product_g_per_l
    assert ours.biomass_rms_error <= 0.05
    earliest_min, latest_min = ours.first_pulse_delay_min
    assert -10 <= earliest_min <= latest_min <= 30
    assert ours.never_fed == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lab", "biomass_share", "product_share", "deepest_points"),
    [("paper", 0.95, 0.89, 1), ("rough", 0.92, 0.97, 2), ("foreign", 0.865, 0.87, 5)],
)
def test_a_small_campaign_of_each_case_is_near_ideal_and_safe(
    lab, biomass_share, product_share, deepest_points
):
    """Each share is the study's mean for these rows, less twice their scatter between campaigns."""
    experiment = paper_experiment("ADEH")
    ours, ideal = (
        run(experiment, LABS[lab], 0).score for run in (run_campaign, run_ideal_campaign)
    )
    assert ours.biomass_g_per_l >= biomass_share * ideal.biomass_g_per_l
    assert ours.product_g_per_l >= product_share * ideal.product_g_per_l
    assert ours.deepest_points <= deepest_points
    if lab != "foreign":
        assert not ours.alarms
