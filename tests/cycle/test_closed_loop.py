"""The cycle against simulated cultures, with one thing wrong at a time."""

import asyncio
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pulsefeed.cycle.run import run_cycle, run_cycle_here
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Series
from pulsefeed.simulator.design import paper_condition, paper_experiment
from pulsefeed.simulator.labs import LABS, Fault
from pulsefeed.studies.campaign import run_campaign

SEED = 3


def campaign(*faults, row="A", replicates=1, cycle=run_cycle_here, **keys):
    return run_campaign(
        paper_experiment(row, replicates, **keys), LABS["paper"], SEED, faults, cycle
    )


@cache
def healthy(replicates=1):
    return campaign(replicates=replicates)


def alarm_minutes(run, code, reactor="A1"):
    return [c.now_min for c in run.cycles if code in [a.code for a in c.decisions[reactor].alarms]]


def pulses(run, reactor="A1"):
    """By the minute that they are due."""
    decided = ((10 * cycle.slot, cycle.decisions[reactor].pulse) for cycle in run.cycles)
    return {due_min: pulse for due_min, pulse in decided if pulse}


def volumes_ul(run, from_min, until_min):
    return [pulses(run)[due_min].volume_ul for due_min in range(from_min, until_min, 10)]


def failing(function_name, reactor, slots):
    def cycle(snapshot):
        async def solve(function, task):
            hit = function.__name__ == function_name and reactor in task.reactors
            return SolverFailure("it hung") if hit and snapshot.slot in slots else function(task)

        return asyncio.run(run_cycle(snapshot, solve))

    return cycle


def test_a_healthy_run_is_fed_in_every_slot_with_a_reason_and_no_alarm():
    run = healthy(3)
    assert (run.score.breaches, run.score.alarms) == (0, {})
    fed = pulses(run)
    assert list(fed) == list(range(min(fed), 660, 10))
    assert all(p.reason.startswith(f"A1: {p.volume_ul:g} µL, ") for p in fed.values())
    phases = [cycle.decisions["A1"].phase for cycle in run.cycles]
    assert list(dict.fromkeys(phases)) == ["batch", "fed_batch", "induced"]
    assert run.cycles[-1].history_from_min == 370


@pytest.mark.parametrize("row", ["A", "G"])
@pytest.mark.parametrize("glucose_g_per_l", [0.6, 3.0])
def test_the_first_pulse_follows_the_batch_end_of_weak_cultures_too(row, glucose_g_per_l):
    initial = {"biomass_g_per_l": 0.16, "glucose_g_per_l": glucose_g_per_l}
    conditions = [paper_condition(row) | {"initial": initial}]
    score = campaign(conditions=conditions, duration_min=360, strategy="exponential").score
    earliest_min, latest_min = score.first_pulse_delay_min
    assert score.never_fed == 0
    assert -10 <= earliest_min <= latest_min <= 30


@pytest.mark.parametrize(
    ("kind", "code", "first_min"),
    [("dot_dropout", "stale_dot", 508), ("stuck_probe", "flat_dot", 518)],
)
def test_a_bad_probe_raises_an_alarm_holds_the_feed_and_recovers(kind, code, first_min):
    run = campaign(Fault(kind, "A1", 500, 580))
    assert alarm_minutes(run, code) == list(range(first_min, 580, 10))
    assert set(run.score.alarms) <= {code}
    assert max(volumes_ul(run, 510, 590)) <= pulses(run)[500].volume_ul
    assert pulses(run)[600].volume_ul > 2 * pulses(run)[500].volume_ul
    assert run.score.breaches == 0


def test_a_probe_that_sticks_at_saturation_is_not_taken_for_the_batch_end():
    def cycle(snapshot):
        history = snapshot.histories["A1"]
        dot = history.series("dot")
        stuck = {"dot": replace(dot, value=np.where(dot.time_min > 91, 100.0, dot.value))}
        histories = {"A1": replace(history, measurements=history.measurements | stuck)}
        return run_cycle_here(replace(snapshot, histories=histories))

    assert -10 <= campaign(cycle=cycle, duration_min=240).score.first_pulse_delay_min[0] <= 30


@pytest.mark.parametrize("blocked_min", [295, 425])
def test_a_blocked_needle_is_noticed_and_neither_winds_up_nor_drags_the_replicates(blocked_min):
    run = campaign(Fault("blocked_needle", "A1", blocked_min, blocked_min + 100), replicates=3)
    raised_min = alarm_minutes(run, "no_pulse_response")
    assert blocked_min < raised_min[0] <= blocked_min + 45
    assert raised_min[-1] < blocked_min + 125
    held_ul = volumes_ul(run, blocked_min + 15, blocked_min + 105)
    assert max(held_ul) <= pulses(run)[blocked_min + 5].volume_ul
    assert run.score.breaches == 0
    for own, undisturbed in zip(run.score.reactors[1:], healthy(3).score.reactors[1:], strict=True):
        assert own.biomass_g_per_l == pytest.approx(undisturbed.biomass_g_per_l, rel=0.015)
        assert own.alarms == ()


def test_a_failed_fit_does_not_lift_the_hold_on_a_blocked_needle():
    run = campaign(Fault("blocked_needle", "A1", 495), cycle=failing("fit_group", "A1", [54, 55]))
    assert max(volumes_ul(run, 510, 580)) <= pulses(run)[500].volume_ul


@pytest.mark.parametrize("given", [True, False])
def test_after_an_unconfirmed_pulse_the_plan_is_safe_whether_it_was_given_or_not(given):
    kinds = ["lost_ack"] if given else ["lost_ack", "blocked_needle"]
    run = campaign(*(Fault(kind, "A1", 395, 405) for kind in kinds))
    assert alarm_minutes(run, "unconfirmed_pulse") == list(range(408, 660, 10))
    assert (run.score.breaches, set(run.score.alarms)) == (0, {"unconfirmed_pulse"})


@pytest.mark.parametrize("row", ["A", "E"])
def test_the_feed_steps_up_only_after_a_late_inducer(row):
    name = f"{row}1"
    run = campaign(Fault("late_inducer", name, until_min=595), row=row, inducer_reported=True)
    fed = {due_min: pulse.volume_ul for due_min, pulse in pulses(run, name).items()}
    assert max(fed[due_min] for due_min in range(540, 600, 10)) <= fed[530]
    assert fed[600] > 2 * fed[590]
    assert alarm_minutes(run, "inducer_late", name) == [548, 558, 568, 578, 588]
    assert run.score.breaches == 0


def test_a_failed_plan_falls_back_on_the_last_one_then_steps_down_for_that_reactor_alone():
    run = campaign(replicates=2, cycle=failing("plan_reactor", "A1", range(58, 65)))
    last_plan = run.cycles[56].decisions["A1"].plan
    assert volumes_ul(run, 580, 600) == pytest.approx(last_plan.pulses_ul[1:3], abs=0.1)
    stepping_ul = volumes_ul(run, 590, 650)
    assert stepping_ul == sorted(stepping_ul, reverse=True)
    assert stepping_ul[-1] == 3
    assert [t for t, p in pulses(run).items() if p.source == "fallback"] == list(
        range(580, 650, 10)
    )
    assert alarm_minutes(run, "solver_failed") == list(range(578, 648, 10))
    assert {pulse.source for pulse in pulses(run, "A2").values()} == {"mpc"}


def test_feeding_starts_and_recovers_though_the_fit_fails_across_the_batch_end():
    run = campaign(cycle=failing("fit_group", "A1", range(10, 30)))
    assert 0 < run.score.first_pulse_delay_min[0] <= 30
    assert (pulses(run)[290].source, pulses(run)[300].source) == ("fallback", "mpc")
    assert run.score.breaches == 0


@pytest.mark.parametrize("pointed_out", [True, False])
def test_an_assay_from_before_the_window_counts(pointed_out):
    snapshots = []
    run = campaign(cycle=lambda s: snapshots.append(s) or run_cycle_here(s))
    snapshot = snapshots[49]
    whole = run.histories["A1"].between(0, snapshot.now_min)
    early = whole.series("biomass")
    assert snapshot.previous.history_from_min > 150
    times_min = np.append(early.time_min, [150.0] * 8)
    values = np.append(early.value, [1.08 * run.truth["A1"].at("biomass_g_per_l", 150)] * 8)
    order = times_min.argsort()
    late = {"biomass": Series(times_min[order], values[order])}

    def estimate(history):
        revised = replace(snapshot, histories={"A1": history}, revised=frozenset({"A1"}))
        if not pointed_out:  # as when another group's trouble makes every history whole
            previous = replace(snapshot.previous, history_from_min=0.0)
            revised = replace(revised, revised=frozenset(), previous=previous)
        return run_cycle_here(revised).decisions["A1"].estimate.states["biomass_g_per_l"]

    without = estimate(whole)
    with_them = estimate(replace(whole, measurements=whole.measurements | late))
    assert with_them.value > without.value + 0.2 * without.sd
    assert with_them.sd < without.sd


@pytest.mark.parametrize(
    ("lab", "seed", "row"),
    [("paper", 6, "E"), ("paper", 2002, "G"), ("rough", 2005, "F")],
    ids=["the stock runs out early", "the stock is too large to use up", "acetate hides batch end"],
)
def test_cultures_that_are_hard_to_read_get_no_breach_and_no_alarm(lab, seed, row):
    score = run_campaign(paper_experiment(row), LABS[lab], seed).score
    assert score.deepest_points < 0.5
    assert not score.alarms


def test_an_observed_run_is_estimated_and_never_fed():
    run = campaign(strategy="observe", duration_min=300)
    assert pulses(run) == {}
    assert run.cycles[-1].decisions["A1"].batch_end_min == pytest.approx(
        run.truth["A1"].batch_end_min, abs=3
    )


def test_the_exponential_feed_grows_at_its_rate_until_induction():
    run = campaign(strategy="exponential", control={"exponential_rate_per_h": 0.15})
    fed = pulses(run)
    assert fed[500].volume_ul / fed[260].volume_ul == pytest.approx(np.exp(0.15 * 4), rel=0.02)
    assert len(set(volumes_ul(run, 540, 660))) == 1
    assert {pulse.source for pulse in fed.values()} == {"exponential"}
