"""A sparse nonlinear programme made of small functions, each applied at many points.

Only the small functions are ever differentiated or compiled. A programme of any shape is then put
together in a few milliseconds, so nothing need be kept from one solve to the next.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.control.collocation.terms import Term
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

Entries = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and values of a sparse matrix. They broadcast, and repeated places add up."""


class Programme:
    """Each row is a sum of linear entries and terms. The last is the cost."""

    def __init__(
        self, shape: tuple[int, int], linear: Sequence[Entries], terms: Sequence[Term]
    ) -> None:
        self._shape, self._terms = shape, terms
        spread = [np.broadcast_arrays(*entries) for entries in linear]
        rows, self._columns, self._values = (_joined(part) for part in zip(*spread, strict=True))
        self._value_rows = _joined([rows, *(term.rows for term in terms)])
        self._jacobian = _Pattern([(rows, self._columns), *(t.jacobian_places for t in terms)])
        self._hessian = _Pattern([term.hessian_places for term in terms])
        self._of_cost = self._jacobian.rows == shape[0] - 1
        # IPOPT asks for the cost and for the constraints in turn, at the same point.
        self._rows_at, self._slopes_at = _Remembered(), _Remembered()

    def solve(
        self, vectors: Mapping[str, Floats], options: Mapping[str, Any]
    ) -> Floats | SolverFailure:
        """`vectors` are the start and the bounds, by CasADi's names."""
        constraints, size = self._shape[0] - 1, self._shape[1]
        dense = ca.Sparsity.dense
        x, p, f, g = dense(size), dense(0), dense(1), dense(constraints)
        jacobian = self._jacobian.sparsity(constraints, size, ~self._of_cost)
        hessian = self._hessian.sparsity(size, size, slice(None))
        oracle = _Callback([x, p], [f, g], self._cost_and_constraints)
        derivatives = {
            "grad_f": _Callback([x, p], [f, x], self._cost_gradient),
            "jac_g": _Callback([x, p], [g, jacobian], self._constraint_jacobian),
            "hess_lag": _Callback([x, p, f, g], [hessian], self._lagrangian_hessian),
        }
        unknowns = ca.MX.sym("unknowns", size)
        cost, rows = oracle(unknowns, [])
        # Left to itself, IPOPT prints, and obeys any ipopt.opt in the working directory.
        ipopt = {"print_level": 0, "sb": "yes", "option_file_name": "", **options}
        solver = ca.nlpsol(
            "collocation",
            "ipopt",
            {"x": unknowns, "f": cost, "g": rows},
            {"ipopt": ipopt, "no_nlp_grad": True, "calc_lam_p": False, **derivatives}
            | {"print_time": False, "show_eval_warnings": False, "error_on_fail": False},
        )
        with np.errstate(all="ignore"):
            found = solver(**{name: ca.DM(vector.tolist()) for name, vector in vectors.items()})
        if not (stats := solver.stats())["success"]:
            return SolverFailure(f"IPOPT found no plan ({stats['return_status']})")
        return np.array(found["x"].nonzeros())

    def _rows(self, x: Floats) -> Floats:
        parts = [self._values * x[self._columns], *(term.value(x) for term in self._terms)]
        return np.asarray(np.bincount(self._value_rows, _joined(parts), self._shape[0]), float)

    def _cost_and_constraints(self, x: Floats, _: Floats) -> Sequence[Floats]:
        rows = self._rows_at(x, self._rows)
        return rows[-1:], rows[:-1]

    def _slopes(self, x: Floats) -> Floats:
        return self._jacobian.summed([self._values, *(term.jacobian(x) for term in self._terms)])

    def _cost_gradient(self, x: Floats, p: Floats) -> Sequence[Floats]:
        gradient = np.zeros(len(x))
        gradient[self._jacobian.columns[self._of_cost]] = self._slopes_at(x, self._slopes)[
            self._of_cost
        ]
        return self._cost_and_constraints(x, p)[0], gradient

    def _constraint_jacobian(self, x: Floats, p: Floats) -> Sequence[Floats]:
        return self._cost_and_constraints(x, p)[1], self._slopes_at(x, self._slopes)[~self._of_cost]

    def _lagrangian_hessian(
        self, x: Floats, _: Floats, cost_weight: Floats, multipliers: Floats
    ) -> Sequence[Floats]:
        weights = np.append(multipliers, cost_weight)
        return [self._hessian.summed([term.hessian(x, weights) for term in self._terms])]


class _Remembered:
    def __init__(self) -> None:
        self._point, self._value = b"", np.empty(0)

    def __call__(self, x: Floats, function: Callable[[Floats], Floats]) -> Floats:
        if (point := x.tobytes()) != self._point:
            self._point, self._value = point, function(x)
        return self._value


class _Pattern:
    """The distinct places among some (rows, columns), column by column as CasADi stores them."""

    def __init__(self, places: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        rows, columns = (_joined(part) for part in zip(*places, strict=True))
        height = rows.max(initial=0) + 1
        keys, self._position = np.unique(columns * height + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, height)

    def summed(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(np.bincount(self._position, _joined(values)), float)

    def sparsity(self, height: int, width: int, kept: np.ndarray | slice) -> ca.Sparsity:
        starts = np.searchsorted(self.columns[kept], np.arange(width + 1))
        return ca.Sparsity(height, width, starts.tolist(), self.rows[kept].tolist())


class _Callback(ca.Callback):  # type: ignore[misc]
    """A NumPy function of nonzeros, for CasADi to call."""

    def __init__(
        self,
        inputs: Sequence[ca.Sparsity],
        outputs: Sequence[ca.Sparsity],
        function: Callable[..., Sequence[Floats]],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function = inputs, outputs, function
        self.construct(function.__name__.strip("_"), {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(
        self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]
    ) -> int:
        values = self._function(*(np.frombuffer(argument or b"") for argument in arguments))
        for memory, value in zip(results, values, strict=True):
            if memory:
                np.frombuffer(memory)[:] = value
        return 0


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(arrays, axis=None)
