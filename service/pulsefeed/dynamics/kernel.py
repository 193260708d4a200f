"""Runs programs: compiled where there is a compiler, interpreted where there is none."""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from pulsefeed.dynamics import stepping
from pulsefeed.dynamics.compiler import build_library
from pulsefeed.dynamics.equations import equations_of
from pulsefeed.dynamics.interpreter import Interpreter
from pulsefeed.dynamics.layout import LOG_FLOOR, Layout
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

_LANES = 8

# (program, unknowns, tolerances, readings, jacobian): fills the last two, and says if it could.
Driver = Callable[[Program, Floats, Floats, Floats, Floats], bool]


class Trajectory(NamedTuple):
    readings: Floats
    jacobian: Floats
    """Readings by unknowns. It has no columns unless sensitivities were asked for."""


def integrate(
    program: Program,
    unknowns: Floats,
    *,
    sensitivities: bool = True,
    tolerance_factor: float = 1.0,
    driver: Driver | None = None,
) -> Trajectory | None:
    """None if the model has no finite trajectory for these unknowns."""
    if len(unknowns) != program.unknown_count:
        raise ValueError(f"the program has {program.unknown_count} unknowns, not {len(unknowns)}")
    readings = np.empty(program.row_count)
    jacobian = np.zeros((program.row_count, len(unknowns) if sensitivities else 0))
    tolerances = tolerance_factor * stepping.tolerances(program.layout)
    run = driver or driver_for(program.layout)
    finished = run(program, np.ascontiguousarray(unknowns, float), tolerances, readings, jacobian)
    if finished and np.isfinite(readings.sum() + jacobian.sum()):
        return Trajectory(readings, jacobian)
    return None


@cache
def driver_for(layout: Layout) -> Driver:
    library = build_library(_c_source(layout))
    return _compiled_driver(library) if library else Interpreter(layout)


def _c_source(layout: Layout) -> str:
    generator = ca.CodeGenerator("model", {"with_export": False})
    equations = equations_of(layout)
    x, c = equations.rates.sx_in()
    padded = _LANES * math.ceil(layout.base_count / _LANES)

    def add(name: str, value: ca.SX, rows: int) -> str:
        value = ca.vertcat(value, ca.SX.zeros(rows - value.size1(), value.size2()))
        generator.add(ca.Function(name, [x, c], [ca.densify(value)]))
        return name

    for function in (equations.rates, equations.jump, equations.jump_jacobian):
        generator.add(function)
    add("rates_jacobian", equations.rates_jacobian(x, c), padded)
    # One function for each output, since a reading needs only its own.
    outputs, gradients = equations.outputs(x, c), equations.outputs_jacobian(x, c)
    each = range(layout.output_count)
    defined = {
        "OUTPUT_FUNCTIONS": ", ".join(add(f"output_{i}", outputs[i], 1) for i in each),
        "GRADIENT_FUNCTIONS": ", ".join(
            add(f"gradient_{i}", gradients[:, i], padded) for i in each
        ),
        "LANES": _LANES,
        "PADDED": padded,
        "STATES": layout.state_count,
        "PARAMETERS": layout.parameter_count,
        "OUTPUTS": layout.output_count,
        "SUBSTRATE": layout.role["substrate"],
        "LOG_FLOOR": LOG_FLOOR,
        "LONGEST_STEP_MIN": stepping.LONGEST_STEP_MIN,
        "SHORTEST_STEP_MIN": stepping.SHORTEST_STEP_MIN,
    }
    return "\n".join(
        [
            "#include <math.h>",
            "#pragma GCC visibility push(hidden)",  # so that the driver may inline the model
            generator.dump(),
            "#pragma GCC visibility pop",
            *(f"#define {name} {value}" for name, value in defined.items()),
            files("pulsefeed.dynamics").joinpath("driver.c").read_text(),
        ]
    )


def _compiled_driver(library: Path) -> Driver:
    run_program = ctypes.CDLL(str(library)).run_program
    pointer, count, number = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
    run_program.argtypes = [
        *(pointer, count, pointer, count),
        *(number, number, number),
        *(pointer, ctypes.c_long, pointer, pointer),
    ]

    def run(
        program: Program, unknowns: Floats, tolerances: Floats, readings: Floats, jacobian: Floats
    ) -> bool:
        return not run_program(
            program.steps.ctypes.data,
            len(program.steps),
            unknowns.ctypes.data,
            jacobian.shape[1],
            program.start_min,
            program.evaporation_ml_per_h,
            program.feed_g_per_l,
            tolerances.ctypes.data,
            stepping.attempts_allowed(program),
            readings.ctypes.data,
            jacobian.ctypes.data,
        )

    return run
