import json

import numpy as np
import pytest

from pulsefeed.dynamics.interpreter import Interpreter
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Event
from tests.support.cultures import LAYOUT, experiment, unknowns
from tests.support.outside_data import outside

X, S, A, P, PROBE, VOLUME = range(6)


def around(event):
    """The outputs just before the event and just after it."""
    program = Program(LAYOUT, experiment(), 0)
    program.handle([event])
    rows = [program.read(event.time_min, np.arange(6), after=after) for after in (False, True)]
    readings = integrate(program, unknowns(acetate=0.2, product=0.1)).readings
    return [readings[own] for own in rows]


def busy_program():
    """Every kind of step, at irregular times."""
    program = Program(LAYOUT, experiment(), 3)
    first = program.new_unknowns(2)
    program.feed_unknown(np.array([5.0, 15.3, 25.0]), [first, first + 1, first + 1])
    program.handle([Event(7.7, "sample", 200), Event(12, "medium", 110), Event(20, "glucose", 4)])
    for time_min, symbol in ((5.2, "qS_max"), (15.5, "qS_max"), (17, "kla")):
        program.shift(time_min, LAYOUT.parameter_index[symbol])
    program.set(25.5, LAYOUT.parameter_index["qS_max"], 1.5)
    program.induce(22)
    for output in range(LAYOUT.true_dot + 1):
        program.read(np.array([5.5, 16.1, 18.0, 26.2]), output)
    program.watch(np.array([15.3]), np.array([17.0]), A, -1)
    start = unknowns(biomass=4, glucose=0.01, acetate=0.01, product=0.01)
    return program, np.concatenate((start, [12, 20, -0.1, 0.05, 0.1]))


@pytest.mark.parametrize("strain", ["I", "II"])
def test_trajectories_match_the_reference_values(strain):
    reference = np.array(
        json.loads(outside("reference-values.json").read_text())[f"strain_{strain}"]
    )
    program = Program(LAYOUT, experiment(), 0)
    for time_min in range(240, 660, 10):
        program.feed(time_min, 10 if time_min < 540 else 20)
    program.induce(540)
    rows = [program.read(reference[:, 0], output) for output in (X, S, A, PROBE, P, VOLUME)]
    readings = integrate(program, unknowns(strain)).readings
    expected = reference[:, 1:] * [1, 1, 1, 1, 1, 1000]
    for own, values, within in zip(
        rows, expected.T, (1e-3, 1e-3, 1e-3, 0.2, 1e-3, 1e-4), strict=True
    ):
        assert readings[own] == pytest.approx(values, abs=within)


def test_a_sample_changes_volume_but_no_concentration():
    before, after = around(Event(30, "sample", 200))
    assert after[:VOLUME] == pytest.approx(before[:VOLUME], rel=1e-12)
    assert after[VOLUME] == pytest.approx(before[VOLUME] - 0.2)


@pytest.mark.parametrize(("kind", "glucose_mg"), [("medium", 0), ("base", 0), ("glucose", 20)])
def test_an_addition_keeps_every_mass_but_for_the_glucose_it_carries(kind, glucose_mg):
    before, after = around(Event(30, kind, 100))
    gained_mg = after[:4] * after[VOLUME] - before[:4] * before[VOLUME]
    assert gained_mg == pytest.approx([0, glucose_mg, 0, 0], abs=1e-10)
    assert after[VOLUME] == pytest.approx(before[VOLUME] + 0.1)
    assert after[PROBE] == before[PROBE]


def test_the_integrator_is_of_fourth_order():
    def biomass(steps):
        program = Program(LAYOUT, experiment(), 0)
        program.read(np.linspace(0, 16, steps + 1), X)  # each reading ends a step
        start = unknowns(biomass=2, glucose=5)
        return integrate(program, start, tolerance_factor=1e12).readings[-1]

    errors = [abs(biomass(steps) - biomass(2048)) for steps in (32, 64, 128)]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([4, 4], abs=0.3)


def test_sensitivities_match_finite_differences():
    program, values = busy_program()
    jacobian = integrate(program, values, tolerance_factor=1e-5).jacobian
    for column, nudge in enumerate(1e-5 * np.eye(len(values))):
        up, down = (integrate(program, values + s * nudge, tolerance_factor=1e-5) for s in (1, -1))
        differences = (up.readings - down.readings) / 2e-5
        assert jacobian[:, column] == pytest.approx(differences, rel=1e-3, abs=1e-4)


def test_a_program_that_is_cut_short_reads_the_same_until_then():
    program, values = busy_program()
    whole, cut = integrate(program, values), integrate(program.cut_at(17), values)
    reached = cut.readings != 0
    assert reached.sum() == 2 * (LAYOUT.true_dot + 1) + 1  # two times, and the watch
    assert np.array_equal(cut.readings[reached], whole.readings[reached])
    assert np.array_equal(cut.jacobian[reached], whole.jacobian[reached])


def test_the_interpreter_gives_what_the_compiled_kernel_gives():
    program, values = busy_program()
    compiled = integrate(program, values)
    interpreted = integrate(program, values, driver=Interpreter(LAYOUT))
    assert interpreted.readings == pytest.approx(compiled.readings, rel=1e-8, abs=1e-10)
    assert interpreted.jacobian == pytest.approx(compiled.jacobian, rel=1e-7, abs=1e-8)


def test_a_watch_finds_the_lowest_dot_between_pulses():
    program = Program(LAYOUT, experiment(), 0)
    program.feed(0, 20)
    lowest = program.watch(np.array([0.0]), np.array([10.0]), LAYOUT.true_dot, 1)
    dense = program.without_readings()
    dense.read(np.linspace(0, 10, 3001), LAYOUT.true_dot, after=True)
    start = unknowns("I", biomass=4, glucose=1)
    fine = integrate(dense, start).readings
    assert fine.min() < fine[0] - 0.5  # so it is not at the pulse
    assert integrate(program, start).readings[lowest] == pytest.approx(fine.min(), abs=0.1)


@pytest.mark.parametrize("driver", [None, Interpreter(LAYOUT)])
def test_an_impossible_trajectory_is_none_and_not_nan(driver):
    program = Program(LAYOUT, experiment(), 0)
    program.handle([Event(1, "sample", 10_050), Event(2, "medium", 100)])
    program.read(5, X)
    assert integrate(program, unknowns(), driver=driver) is None
