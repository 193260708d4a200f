import shutil

import casadi as ca
import numpy as np
import pytest

from pulsefeed import Model, Parameter, State
from pulsefeed.dynamics.interpreter import Interpreter
from pulsefeed.dynamics.kernel import driver_for, integrate
from pulsefeed.dynamics.layout import Layout
from pulsefeed.dynamics.program import Program
from tests.support.cultures import experiment

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


class Odd(Model):
    """Its product is made at any rate that a test names."""

    states = (
        State("X", "biomass", "biomass"),
        State("S", "glucose", "substrate"),
        State("P", "product", "product"),
    )
    parameters = (Parameter("k", 0.7, 0.1),)

    def __init__(self, product_rate):
        self._product_rate = product_rate

    def balances(self, x, p, induced):
        return {"X": 0.3 * x.S, "S": -p.k * x.S, "P": self._product_rate(x.S, p.k)}

    def oxygen_uptake(self, x, p, induced):
        return x.S * p.k


def all_kinds_of_function(s, k):
    smooth = ca.sqrt(s) + s**k + s**2.5 + ca.log(s) + ca.tanh(s) + ca.erf(s) + ca.atan2(s, k)
    cornered = ca.fmin(s, k) + ca.fmax(s, k) + ca.fabs(s - k) + ca.sign(s) + ca.fmin(s, np.inf)
    extreme = ca.exp(-2000 * s) + ca.exp(300 * k) / np.exp(210)
    return smooth + cornered + extreme + ca.if_else(s > k, s, -3 * s)


def trajectories(layout):
    """From the usual driver, and from CasADi's own evaluation of the same equations."""
    program = Program(layout, experiment(), 0)
    program.feed(20, 30)
    program.read_each(np.array([10.0, 90.0]), range(layout.true_dot + 1))
    states = layout.held({"X": 1, "S": 1, "P": 0}, 10)
    values = np.concatenate((states, np.log([p.value for p in layout.parameters])))
    return integrate(program, values), integrate(program, values, driver=Interpreter(layout))


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_any_function_in_a_model_compiles_for_registers_of_any_width(lanes, monkeypatch):
    monkeypatch.setenv("CC", f"cc -DLANES={lanes}")
    layout = Layout(Odd(all_kinds_of_function))
    compiled, interpreted = trajectories(layout)
    assert not isinstance(driver_for(layout), Interpreter)
    assert compiled.readings == pytest.approx(interpreted.readings, rel=1e-10)
    assert compiled.jacobian == pytest.approx(interpreted.jacobian, rel=1e-9, abs=1e-10)


def test_a_function_that_c_lacks_is_interpreted():
    assert isinstance(driver_for(Layout(Odd(lambda s, k: ca.erfinv(k / 2)))), Interpreter)


def test_a_model_with_a_lookup_table_is_interpreted_and_the_log_says_why(caplog):
    table = ca.interpolant("table", "linear", [[0, 10]], [2, 2])
    layout = Layout(Odd(lambda s, k: table(s)))
    product_g_per_l = trajectories(layout)[0].readings[2 * layout.role["product"]]
    assert product_g_per_l == pytest.approx(2 * 10 / 60, rel=0.01)
    assert "such as an interpolant" in caplog.text
