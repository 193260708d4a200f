"""Runs programs: compiled where there is a compiler, interpreted where there is none."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pulsefeed.dynamics import stepping
from pulsefeed.dynamics.c_source import kernel_source
from pulsefeed.dynamics.compiler import build_library
from pulsefeed.dynamics.interpreter import Interpreter
from pulsefeed.dynamics.layout import Layout
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import Floats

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
    readings = np.zeros(program.row_count)
    jacobian = np.zeros((program.row_count, len(unknowns) if sensitivities else 0))
    tolerances = tolerance_factor * stepping.tolerances(program.layout)
    run = driver or driver_for(program.layout)
    finished = run(program, np.ascontiguousarray(unknowns, float), tolerances, readings, jacobian)
    if finished and np.isfinite(readings.sum() + jacobian.sum()):
        return Trajectory(readings, jacobian)
    return None


@cache
def driver_for(layout: Layout) -> Driver:
    library = build_library(kernel_source(layout))
    return _compiled_driver(library) if library else Interpreter(layout)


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
