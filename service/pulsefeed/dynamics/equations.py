"""A model in its vessel, as CasADi functions of the states x and constants c, in minutes."""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import casadi as ca

from pulsefeed.dynamics.layout import LOG_FLOOR, Layout


@dataclass(frozen=True)
class Equations:
    """Each `_jacobian` is dense and transposed, so that its memory reads row by row. Its columns
    are the states, then the parameters' logarithms (for a jump: then the volume added)."""

    rates: ca.Function
    step: ca.Function
    """Of x, c and a length: the states after one RK4 step, beside its slopes' second difference."""
    step_jacobian: ca.Function
    outputs: ca.Function
    outputs_jacobian: ca.Function
    jump: ca.Function
    """Of x and (µL added, its substrate in g/L, µL drawn)."""
    jump_jacobian: ca.Function


@cache
def equations_of(layout: Layout) -> Equations:
    x = ca.SX.sym("x", layout.state_count)
    c = ca.SX.sym("c", layout.parameter_count + 3)
    liquid, h = ca.SX.sym("liquid", 3), ca.SX.sym("h")
    parameters = c[: layout.parameter_count]
    rates, outputs = _rates_and_outputs(layout, x, c)
    jump = _after_liquid_handling(layout, x, *ca.vertsplit(liquid))

    def function(name: str, others: list[ca.SX], value: ca.SX) -> ca.Function:
        return ca.Function(name, [x, *others], [ca.densify(value)], {"cse": True})

    def jacobian(value: ca.SX) -> ca.SX:
        by_log_parameter = ca.jacobian(value, parameters) @ ca.diag(parameters)
        return ca.horzcat(ca.jacobian(value, x), by_log_parameter).T

    slope = function("rates", [c], rates)
    k2 = slope(x + h / 2 * rates, c)
    k3 = slope(x + h / 2 * k2, c)
    k4 = slope(x + h * k3, c)
    after = x + h / 6 * (rates + 2 * k2 + 2 * k3 + k4)
    return Equations(
        slope,
        function("step", [c, h], ca.horzcat(after, h / 6 * ca.fabs(rates - k2 - k3 + k4))),
        function("step_jacobian", [c, h], jacobian(after)),
        function("outputs", [c], outputs),
        function("outputs_jacobian", [c], jacobian(outputs)),
        function("jump", [liquid], jump),
        function("jump_jacobian", [liquid], ca.jacobian(jump, ca.vertcat(x, liquid[0])).T),
    )


def _natural(layout: Layout, x: ca.SX) -> list[ca.SX]:
    """The model's states in their own units."""
    return [
        ca.exp(ca.fmax(x[i], 2 * LOG_FLOOR)) if i in layout.logarithmic else x[i]
        for i in range(layout.probe)
    ]


def _rates_and_outputs(layout: Layout, x: ca.SX, c: ca.SX) -> tuple[ca.SX, ca.SX]:
    model, natural = layout.model, _natural(layout, x)
    named = SimpleNamespace(**{s.symbol: v for s, v in zip(model.states, natural, strict=True)})
    p = SimpleNamespace(**{symbol: c[i] for symbol, i in layout.parameter_index.items()})
    induced, evaporation_ml_per_h = c[layout.induced], c[layout.induced + 1]
    probe, volume_ml = x[layout.probe], x[layout.volume]

    balances, true_dot = model.balances(named, p, induced), model.dot_percent(named, p, induced)
    thickening = evaporation_ml_per_h / volume_ml
    per_hour = []
    for index, state in enumerate(model.states):
        rate = balances[state.symbol]
        if index in layout.logarithmic:
            rate = rate / natural[index] + thickening
        elif state.concentration:
            rate = rate + thickening * natural[index]
        per_hour.append(rate)
    rates = ca.vertcat(*per_hour, p.kp * (true_dot - probe), -evaporation_ml_per_h) / 60
    return rates, ca.vertcat(*natural, p.probe_gain * probe, volume_ml, true_dot, x)


def _after_liquid_handling(
    layout: Layout, x: ca.SX, added_ul: ca.SX, substrate_g_per_l: ca.SX, drawn_ul: ca.SX
) -> ca.SX:
    """An addition dilutes everything and may carry substrate. A sample only takes volume."""
    mixed_ml = x[layout.volume] + added_ul / 1000
    kept = x[layout.volume] / mixed_ml
    after = []
    for index, value in enumerate(_natural(layout, x)):
        if layout.model.states[index].concentration:
            value = value * kept
        if index == layout.role["substrate"]:
            value = value + substrate_g_per_l * added_ul / 1000 / mixed_ml
        after.append(ca.log(value) if index in layout.logarithmic else value)
    return ca.vertcat(*after, x[layout.probe], mixed_ml - drawn_ul / 1000)
