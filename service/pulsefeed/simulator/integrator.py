"""The simulator's own integrator, which shares no stepping code with the controller's.

It is Kutta's 3/8 rule on a fixed fine grid, with an embedded third-order error estimate. A span
on which that estimate is too large is done again with shorter steps.
"""

import math
from functools import cache
from types import SimpleNamespace

import casadi
import numpy as np

from pulsefeed.dynamics.compiler import build_library
from pulsefeed.experiment.records import Floats
from pulsefeed.models.interface import Expression, Model
from pulsefeed.models.vessel import all_parameters

STEP_MIN = 2 / 60
LOG_SUBSTRATE_FLOOR = -60.0  # keeps rate / S finite in a starving culture
_REFINEMENTS = (1, 4, 16, 64, 256)
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-4, 1e-5
_STEPS_PER_CALL = 60

# A row holds the model's states and then these. The substrate is integrated as its logarithm.
PROBE, VOLUME, DOT = -3, -2, -1


class SimulationError(ArithmeticError):
    """The culture's equations could not be integrated."""


def substrate_column(model: Model) -> int:
    return [state.role for state in model.states].index("substrate")


class Integrator:
    """Steps one culture. Its buffers are its own, so that cultures can run in several threads."""

    def __init__(self, model: Model) -> None:
        self._kernel = _kernel(type(model))
        self._start = np.zeros(self._kernel.size1_in(0))
        self._steps_h = np.zeros(_STEPS_PER_CALL)
        self._constants = np.zeros(self._kernel.size1_in(2))
        self._rows = np.zeros((_STEPS_PER_CALL, len(self._start)))
        self._errors = np.zeros(_STEPS_PER_CALL)
        self._buffer, self._evaluate = self._kernel.buffer()
        for index, argument in enumerate((self._start, self._steps_h, self._constants)):
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate((self._rows, self._errors)):
            self._buffer.set_res(index, result.data)

    def run(
        self, row: Floats, constants: list[float], from_min: float, until_min: float
    ) -> tuple[Floats, Floats]:
        """Times and rows over the span, both ends included.

        `constants` are `all_parameters`, the evaporation in mL/h, and 1 if induced, else 0.
        """
        self._constants[:] = constants
        for refinement in _REFINEMENTS:
            step_min = STEP_MIN / refinement
            ticks = np.arange(math.floor(from_min / step_min), math.ceil(until_min / step_min) + 1)
            time_min = ticks.astype(np.float64) * step_min
            time_min[0], time_min[-1] = from_min, until_min
            if (rows := self._step_through(row, time_min)) is not None:
                return time_min, rows
        raise SimulationError(
            f"the model cannot be integrated from minute {from_min:g} to {until_min:g}: "
            "a balance is not finite there, or is extremely stiff"
        )

    def _step_through(self, row: Floats, time_min: Floats) -> Floats | None:
        calls = math.ceil(len(time_min) / _STEPS_PER_CALL)
        steps_h = np.zeros(calls * _STEPS_PER_CALL)  # the first, of no length, gives the DOT
        steps_h[1 : len(time_min)] = (time_min[1:] - time_min[:-1]) / 60
        rows = np.empty((calls, *self._rows.shape))
        for call, steps in enumerate(steps_h.reshape(calls, -1)):
            self._start[:], self._steps_h[:] = row, steps
            self._evaluate()
            if not self._errors.max() <= 1:  # true of NaN too
                return None
            rows[call], row = self._rows, self._rows[-1]
        return rows.reshape(-1, len(row))[: len(time_min)]


def _slopes(model: Model) -> casadi.Function:
    """(row without its DOT, constants) -> (change per hour, true DOT)."""
    symbols = [parameter.symbol for parameter in all_parameters(model)]
    row = casadi.SX.sym("row", len(model.states) + 2)
    constants = casadi.SX.sym("constants", len(symbols) + 2)
    *values, probe, volume_ml = casadi.vertsplit(row)
    *parameters, evaporation_ml_per_h, induced = casadi.vertsplit(constants)
    substrate = substrate_column(model)
    values[substrate] = casadi.exp(casadi.fmax(values[substrate], LOG_SUBSTRATE_FLOOR))
    x = SimpleNamespace(**{s.symbol: value for s, value in zip(model.states, values, strict=True)})
    p = SimpleNamespace(**dict(zip(symbols, parameters, strict=True)))
    balances = model.balances(x, p, induced)
    slopes = [
        balances[state.symbol] + state.concentration * value * evaporation_ml_per_h / volume_ml
        for state, value in zip(model.states, values, strict=True)
    ]
    slopes[substrate] /= values[substrate]
    dot = model.dot_percent(x, p, induced)
    change = casadi.vertcat(*slopes, p.kp * (dot - probe), -evaporation_ml_per_h)
    return casadi.Function("slopes", [row, constants], [change, dot], {"cse": True})


def _step(model: Model) -> casadi.Function:
    """(row, step in hours, constants) -> (next row, error over tolerance)."""
    f = _slopes(model)
    row = casadi.SX.sym("row", f.size1_in(0) + 1)
    h, constants = casadi.SX.sym("h"), casadi.SX.sym("constants", f.size1_in(1))
    y = row[:DOT]
    k1, _ = f(y, constants)
    k2, _ = f(y + h * k1 / 3, constants)
    k3, _ = f(y + h * (k2 - k1 / 3), constants)
    k4, _ = f(y + h * (k1 - k2 + k3), constants)
    end = y + h * (k1 + 3 * k2 + 3 * k3 + k4) / 8
    k5, dot = f(end, constants)
    error = h * (4 * k5 - k1 + 3 * (k2 - k3 - k4)) / 24
    return casadi.Function(
        "step",
        [row, h, constants],
        [casadi.vertcat(end, dot), _over_tolerance(error, end, substrate_column(model))],
    )


def _over_tolerance(error: Expression, row: Expression, substrate: int) -> Expression:
    error, value = casadi.SX(error), casadi.SX(row)
    value[substrate] = casadi.exp(casadi.fmax(row[substrate], LOG_SUBSTRATE_FLOOR))
    error[substrate] *= value[substrate]
    return casadi.sumsqr(error / (_ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * casadi.fabs(value)))


@cache
def _kernel(model_class: type[Model]) -> casadi.Function:
    step = _step(model_class())
    row, constants = (casadi.MX.sym("x", step.size1_in(index)) for index in (0, 2))
    steps_h = casadi.MX.sym("h", 1, _STEPS_PER_CALL)
    outputs = step.mapaccum(_STEPS_PER_CALL)(row, steps_h, constants)
    kernel = casadi.Function("culture", [row, steps_h, constants], outputs)
    generator = casadi.CodeGenerator("culture")
    generator.add(kernel)
    library = build_library(generator.dump())
    return casadi.external("culture", str(library)) if library else kernel
