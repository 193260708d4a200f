"""The model as collocation sees it: in concentrations, and continued below zero.

Shooting integrates ln S. On a coarse grid that would lose or invent much of a pulse, whereas in S
a Radau element conserves mass however long it is. Its polynomial must then be free to dip below
zero where the substrate runs out, for a bound of S ≥ 0 would forbid most pulse sizes.
"""

import copy
from functools import cache
from typing import NamedTuple

import casadi as ca

from pulsefeed.control.collocation.terms import Pointwise, compiled, pointwise
from pulsefeed.dynamics.equations import equations_of
from pulsefeed.dynamics.layout import Layout

_NEARLY_ZERO = 1e-9


class NodeModel(NamedTuple):
    """Of a node's states: the model's and the volume. No plan depends on the probe."""

    outputs_held: list[int]
    """Which of the layout's outputs those states are."""
    rates: Pointwise
    true_dot: Pointwise
    jump: Pointwise
    """Of the states and a level; its constants are the rest of the liquid handled."""


@cache
def node_model(layout: Layout) -> NodeModel:
    model = symbolic_node_model(layout)
    return model._replace(rates=compiled(model.rates), true_dot=compiled(model.true_dot))


def symbolic_node_model(layout: Layout) -> NodeModel:
    plain = copy.copy(layout)
    plain.logarithmic = ()  # type: ignore[assignment]
    equations, held = equations_of(plain), [*range(layout.probe), layout.volume]
    z, c = ca.SX.sym("z", len(held)), ca.SX.sym("c", equations.rates.size1_in(1))
    x = ca.vertcat(z[:-1], 0, z[-1])
    level_ul, liquid = ca.SX.sym("level"), ca.SX.sym("liquid", 3)
    jump = equations.jump(x, liquid + ca.vertcat(level_ul, 0, 0))[held]
    signed = [i for i, state in enumerate(layout.model.states) if state.concentration]

    def continued(value: ca.SX) -> ca.SX:
        """Along its tangent, since S / (S + K) has a pole just below zero."""
        inside = ca.SX(z)
        inside[signed] = ca.if_else(z[signed] > _NEARLY_ZERO, z[signed], _NEARLY_ZERO)
        beyond = ca.SX.sym("beyond", len(held))
        tangent = value + ca.jtimes(value, z, beyond)
        return ca.substitute(tangent, ca.vertcat(z, beyond), ca.vertcat(inside, z - inside))

    return NodeModel(
        held,
        pointwise(z, c, continued(equations.rates(x, c)[held])),
        pointwise(z, c, continued(equations.outputs(x, c)[layout.true_dot])),
        pointwise(ca.vertcat(z, level_ul), liquid, jump),
    )
