"""Small functions that are applied at many points, with their derivatives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.dynamics.compiler import build_library
from pulsefeed.experiment.records import Floats


class Pointwise(NamedTuple):
    """A function φ(z, constants) with its derivatives in z."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function
    """The upper triangle for weights · φ, with the weights as a third argument."""


def pointwise(z: ca.SX, constants: ca.SX, value: ca.SX) -> Pointwise:
    weights, options = ca.SX.sym("weights", value.numel()), {"cse": True}
    hessian = ca.triu(ca.hessian(ca.dot(weights, value), z)[0])
    return Pointwise(
        ca.Function("phi", [z, constants], [ca.densify(value)], options),
        ca.Function("phi_jacobian", [z, constants], [ca.jacobian(value, z)], options),
        ca.Function("phi_hessian", [z, constants, weights], [hessian], options),
    )


def compiled(functions: Pointwise) -> Pointwise:
    """The same functions, and faster where there is a compiler."""
    generator = ca.CodeGenerator("collocation")
    for function in functions:
        generator.add(function)
    if (library := build_library(generator.dump())) is None:
        return functions
    return Pointwise(*(ca.external(function.name(), str(library)) for function in functions))


class Term:
    """At each point, adds factor · φ(unknowns[columns], constants) to some rows."""

    def __init__(
        self,
        functions: Pointwise,
        rows: np.ndarray,
        columns: np.ndarray,
        constants: ArrayLike = (),
        factor: ArrayLike = 1,
    ) -> None:
        self.rows, self._columns = rows, columns
        self._factor = np.reshape(factor, (-1, 1))
        self._z, self._weights = np.zeros(columns.shape), np.zeros(rows.shape)
        arguments = (self._z, np.array(constants, float), self._weights)
        self._value, self._jacobian, self._hessian = (
            _at_every_point(function, arguments) for function in functions
        )
        outputs, inputs = functions.jacobian.sparsity_out(0).get_triplet()
        self.jacobian_places = rows[:, outputs], columns[:, inputs]
        first, second = (columns[:, i] for i in functions.hessian.sparsity_out(0).get_triplet())
        self.hessian_places = np.minimum(first, second), np.maximum(first, second)

    def value(self, unknowns: Floats) -> Floats:
        self._z[:] = unknowns[self._columns]
        value: Floats = self._factor * self._value()
        return value

    def jacobian(self, unknowns: Floats) -> Floats:
        self._z[:] = unknowns[self._columns]
        jacobian: Floats = self._factor * self._jacobian()
        return jacobian

    def hessian(self, unknowns: Floats, multipliers: Floats) -> Floats:
        self._z[:] = unknowns[self._columns]
        self._weights[:] = self._factor * multipliers[self.rows]
        return self._hessian()


def _at_every_point(function: ca.Function, arguments: Sequence[Floats]) -> Callable[[], Floats]:
    """Works on NumPy's memory, a row for each point: converting to CasADi's would cost more."""
    mapped = function.map(len(arguments[0]))
    buffer, run = mapped.buffer()
    result = np.zeros((len(arguments[0]), function.nnz_out(0)))
    for index in range(function.n_in()):
        buffer.set_arg(index, arguments[index].data)
    buffer.set_res(0, result.data)

    def evaluate(_kept_alive: object = (mapped, buffer, arguments)) -> Floats:
        run()
        return result

    return evaluate
