"""A sparse nonlinear programme made of small functions, each applied at many points.

Only the small functions are ever differentiated, so a programme of any shape is put together in
milliseconds, and nothing need be kept from one solve to the next.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.experiment.records import Floats


class Pointwise(NamedTuple):
    """A function φ(z, constants) with its derivatives in z."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function
    """Of weights · φ, with the weights as a third argument."""


def pointwise(name: str, z: ca.SX, constants: ca.SX, value: ca.SX) -> Pointwise:
    weights, options = ca.SX.sym("weights", value.numel()), {"cse": True}
    hessian = ca.hessian(ca.dot(weights, value), z)[0]
    return Pointwise(
        ca.Function(name, [z, constants], [ca.densify(value)], options),
        ca.Function(f"{name}_jacobian", [z, constants], [ca.jacobian(value, z)], options),
        ca.Function(f"{name}_hessian", [z, constants, weights], [hessian], options),
    )


class Term(NamedTuple):
    """scatter · φ(gather · w), where φ is applied once for each row of the constants."""

    function: Pointwise
    constants: Floats
    gather: ca.DM
    scatter: ca.DM

    def value(self, w: ca.MX) -> ca.MX:
        return self.scatter @ ca.vec(self._at_points(self.function.value, w))

    def jacobian(self, w: ca.MX) -> ca.MX:
        return self.scatter @ self._blocks(self.function.jacobian, w) @ self.gather

    def hessian(self, w: ca.MX, multipliers: ca.MX) -> ca.MX:
        weights = ca.reshape(self.scatter.T @ multipliers, -1, len(self.constants))
        return self.gather.T @ self._blocks(self.function.hessian, w, weights) @ self.gather

    def _at_points(self, function: ca.Function, w: ca.MX, *more: ca.MX) -> ca.MX:
        count = len(self.constants)
        z = ca.reshape(ca.densify(self.gather @ w), -1, count)
        constants = ca.reshape(ca.DM(self.constants.ravel().tolist()), -1, count)
        return function.map(count)(z, constants, *more)

    def _blocks(self, function: ca.Function, w: ca.MX, *more: ca.MX) -> ca.MX:
        diagonal = ca.diagcat(*[function.sparsity_out(0)] * len(self.constants))
        return ca.sparsity_cast(self._at_points(function, w, *more), diagonal)


Entries = tuple[ArrayLike, ArrayLike, ArrayLike]


def sparse(shape: tuple[int, int], *entries: Entries) -> ca.DM:
    """From (rows, columns, values), which broadcast. No place may be named twice."""
    spread = [np.broadcast_arrays(*map(np.asarray, entry)) for entry in entries]
    rows, columns, values = (np.concatenate([s[i].ravel() for s in spread]) for i in range(3))
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), rows[order].astype(int).tolist())
    return ca.DM(pattern, ca.DM(values[order].astype(float).tolist()))


def ipopt(
    cost: tuple[ca.DM, Term], constraints: tuple[ca.DM, Sequence[Term]], options: Mapping[str, Any]
) -> ca.Function:
    """The cost and the constraints are each a matrix times w, plus their terms."""
    (prices, cost_term), (matrix, terms) = cost, constraints
    w, nothing = ca.MX.sym("w", matrix.size2()), ca.MX.sym("p", 0)
    cost_weight, multipliers = ca.MX.sym("sigma"), ca.MX.sym("lambda", matrix.size1())
    f = prices @ w + cost_term.value(w)
    g = ca.densify(sum((term.value(w) for term in terms), matrix @ w))
    gradient = ca.densify((prices + cost_term.jacobian(w)).T)
    jacobian = sum((term.jacobian(w) for term in terms), matrix)
    hessian = sum(
        (term.hessian(w, multipliers) for term in terms), cost_term.hessian(w, cost_weight)
    )
    derivatives = {
        "grad_f": ca.Function("grad_f", [w, nothing], [f, gradient]),
        "jac_g": ca.Function("jac_g", [w, nothing], [g, jacobian]),
        "hess_lag": ca.Function("h", [w, nothing, cost_weight, multipliers], [ca.triu(hessian)]),
    }
    silent = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    return ca.nlpsol(
        "collocation",
        "ipopt",
        {"x": w, "f": f, "g": g},
        {
            # Left to itself, IPOPT would obey any ipopt.opt in the working directory.
            "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **options},
            "no_nlp_grad": True,
            "calc_lam_p": False,
            **silent,
            **derivatives,
        },
    )
