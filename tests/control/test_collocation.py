"""Collocation is checked against shooting, which shares the equations and none of the numerics."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from pulsefeed.control import shooting
from pulsefeed.control.collocation import goal
from pulsefeed.control.collocation.grid import radau_points, slopes
from pulsefeed.control.collocation.solve import collocate
from pulsefeed.control.collocation.transcription import Transcription
from pulsefeed.control.mpc import plan_pulses
from pulsefeed.control.problem import FeedProblem
from pulsefeed.control.request import PlanRequest
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.estimation.posterior import Belief
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Event
from pulsefeed.models import model_named
from pulsefeed.simulator.design import paper_experiment

SLOT, DUE_MIN = 40, 400.0


def request_for(strain="I", biomass=6.0, model=None, sd=0.0, control=None, **fields):
    """A fed culture, two minutes before a pulse, with an hour's horizon."""
    experiment = paper_experiment(
        "A", 1, preset="paper", control={"horizon_min": 60} | (control or {})
    )
    layout = layout_of(model or model_named(experiment.model))
    priors = layout.model.strains.get(strain, {})
    parameters = [priors.get(p.symbol, p).value for p in layout.parameters]
    values = {s.symbol: biomass if s.role == "biomass" else 1e-3 for s in layout.model.states}
    mean = np.concatenate((layout.held(values, 10.0), np.log(parameters)))
    belief = Belief(DUE_MIN - 2, mean, sd**2 * np.eye(len(mean)))
    defaults = {"induction_min": 540.0, "last_pulse_ul": 10.0, "guess_ul": [10.0]}
    return PlanRequest(experiment, layout, belief, SLOT, 20.0, **defaults | fields)


def by_ipopt_alone(problem):
    """From the guess, so that shooting has no hand in the answer."""
    guess = problem.evaluate(problem.horizon.levels_near(problem.request.guess_ul))
    return Transcription(problem).solve(guess, guess.margins, 300)


def by_shooting(problem):
    guess_ul = problem.horizon.levels_near(problem.request.guess_ul)
    return shooting.optimise(problem, guess_ul, 1e-7).outcome.levels_ul


CASES = {
    "oxygen limits": {"biomass": 7.0},
    # With less biomass it has several optima, and rounding decides which one IPOPT finds.
    "the other strain": {"strain": "II", "biomass": 5.0, "guess_ul": [4.0]},
    "harvest across induction": {
        "biomass": 7.0,
        "induction_min": 425.0,
        "control": {"objective": "harvest", "induced_feed": "own_level"},
    },
    "a late inducer": {"biomass": 7.0, "induction_min": 420.0, "inducer_awaited": True},
    "a cap on glucose": {"biomass": 4.0, "control": {"max_g_per_l": {"glucose": 0.3}}},
    "a cap on acetate": {"biomass": 4.0, "control": {"max_g_per_l": {"acetate": 0.01}}},
    "a cap on growth": {"biomass": 4.0, "control": {"max_growth_rate_per_h": 0.2}},
    "a budget": {"biomass": 4.0, "most_in_all_ul": 50.0, "control": {"smoothness_weight": 1}},
    "events and a stirrer step": {
        "biomass": 7.0,
        "expected_events": [
            Event(399.0, "medium", 300.0),
            Event(400.0, "sample", 2000.0),
            Event(414.3, "glucose", 2.0),
        ],
        "parameter_steps": [(399.5, "kla", 700.0), (431.0, "kla", 750.0)],
    },
}


@pytest.mark.parametrize("case", CASES)
def test_collocation_and_shooting_agree_on_the_dose_when_the_grid_is_fine(case):
    settings = CASES[case]
    control = settings.get("control", {}) | {"collocation_elements": 20}
    problem = FeedProblem(request_for(**settings | {"control": control}))
    expected_ul = by_shooting(problem)

    assert 3.5 < expected_ul[0] < 39.5, "a dose at a pipette's limit would agree too easily"
    assert by_ipopt_alone(problem)[0] == pytest.approx(expected_ul[0], abs=0.1)


def test_they_agree_for_another_model():
    example = Path(__file__).parents[2] / "examples/yeast/pulsefeed_yeast.py"
    yeast = runpy.run_path(str(example))["Yeast"]()
    control = {"collocation_elements": 20, "max_g_per_l": {}, "byproduct_weight": 0}
    problem = FeedProblem(
        request_for(
            model=yeast,
            biomass=4.0,
            control=control | {"max_growth_rate_per_h": 0.12},
            induction_min=430.0,
        )
    )
    expected_ul = by_shooting(problem)

    assert 3.5 < expected_ul[0] < 39.5
    assert by_ipopt_alone(problem)[0] == pytest.approx(expected_ul[0], abs=0.1)


def test_more_elements_or_a_higher_degree_bring_the_dose_closer():
    def error_ul(degree, elements):
        grid = {"collocation_degree": degree, "collocation_elements": elements}
        control = grid | {"max_growth_rate_per_h": 0.2}
        problem = FeedProblem(request_for(biomass=4.0, control=control))
        return abs(by_ipopt_alone(problem) - by_shooting(problem)).max()

    assert error_ul(1, 1) > 3 * error_ul(1, 10) > 0
    assert error_ul(1, 1) > 10 * error_ul(5, 1)


@pytest.mark.parametrize("case", CASES)
def test_ipopt_is_given_the_cost_and_limits_that_shooting_uses(case):
    """If this fails, collocation/goal.py has fallen behind objective.py or limits.py."""
    problem = FeedProblem(request_for(**CASES[case]))
    outcome = problem.evaluate(np.linspace(5, 15, len(problem.horizon.least_ul)))
    arguments = problem, ca.SX(outcome.trajectory.readings), ca.SX(outcome.levels_ul)

    assert float(goal.cost(*arguments)) == pytest.approx(outcome.cost, abs=1e-9)
    assert ca.DM(goal.room(*arguments)).full().ravel() == pytest.approx(outcome.room)


@pytest.mark.parametrize("degree", range(1, 10))
def test_an_element_differentiates_polynomials_of_its_degree_exactly(degree):
    points = np.array(radau_points(degree))
    assert slopes(degree) @ points**degree == pytest.approx(
        degree * points[1:] ** (degree - 1), abs=1e-7
    )


@pytest.mark.parametrize("guess_ul", [[], [3.0], [40.0]])
@pytest.mark.parametrize(("strain", "biomass"), [("I", 6.0), ("II", 3.0)])
def test_a_plan_on_the_papers_grid_keeps_the_bound_when_simulated(strain, biomass, guess_ul):
    request = request_for(strain, biomass, control={"horizon_min": 180}, guess_ul=guess_ul)
    lowest_percent = plan_pulses(request).forecast["dot_percent"].min()

    assert 19.7 < lowest_percent < 21


def test_a_margin_is_kept_above_the_bound():
    sure = FeedProblem(request_for(biomass=7.0, control={"risk": 0.05}))
    unsure = FeedProblem(request_for(biomass=7.0, sd=0.01, control={"risk": 0.05}))
    outcome = unsure.evaluate(collocate(unsure))
    margin = outcome.margins[0]

    assert margin > 1
    assert outcome.room[0] == pytest.approx(margin, abs=0.3)
    assert outcome.levels_ul[0] < collocate(sure)[0] - 0.3


def test_a_culture_too_dense_for_any_pulse_gets_the_smallest():
    plan = plan_pulses(request_for(biomass=16.0))

    assert plan.pulses_ul[0] == pytest.approx(3.0, abs=0.01)
    assert plan.unreachable_dot_percent < 20


def test_the_papers_rule_repeats_the_last_pulse_after_induction():
    problem = FeedProblem(request_for(induction_min=300.0, last_pulse_ul=12.3))
    assert collocate(problem).tolist() == [12.3]


def test_a_cycle_that_runs_after_its_slot_is_still_planned():
    request = request_for(biomass=7.0)
    late = replace(request, belief=replace(request.belief, time_min=DUE_MIN + 3))
    problem = FeedProblem(late)

    assert by_ipopt_alone(problem)[0] == pytest.approx(by_shooting(problem)[0], abs=0.1)


def test_a_solve_is_silent_and_depends_on_its_request_alone(capfd, tmp_path, monkeypatch):
    first_ul = collocate(FeedProblem(request_for()))
    collocate(FeedProblem(request_for("II", 3.0)))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")

    assert collocate(FeedProblem(request_for())).tolist() == first_ul.tolist()
    assert capfd.readouterr() == ("", "")


def test_an_unfinished_solve_is_a_failure_and_no_plan():
    problem = FeedProblem(request_for())
    guess = problem.evaluate(problem.horizon.least_ul)

    assert Transcription(problem).solve(guess, guess.margins, 1) == SolverFailure(
        "IPOPT found no plan (Maximum_Iterations_Exceeded)"
    )


def test_an_estimate_without_a_forecast_is_a_failure(capfd):
    assert isinstance(collocate(FeedProblem(request_for(biomass=math.inf))), SolverFailure)
    assert capfd.readouterr() == ("", "")
