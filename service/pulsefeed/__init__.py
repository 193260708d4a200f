"""Model-based glucose feeding for parallel mini-bioreactors.

What is exported here is kept working in every later release. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pulsefeed.experiment.settings import Experiment, Noise
from pulsefeed.experiment.strain import Prior
from pulsefeed.files.errors import FileError
from pulsefeed.models.interface import Model, Parameter, State

__all__ = [
    "Experiment",
    "FileError",
    "Model",
    "Noise",
    "Parameter",
    "Prior",
    "State",
    "estimate",
    "load_experiment",
    "plan",
    "simulate",
]

if TYPE_CHECKING:
    from pulsefeed.notebook import estimate, load_experiment, plan, simulate
else:

    def __getattr__(name):
        # On first use, so that a worker or a model's file does not load the solvers and plots.
        if name in __all__:
            return getattr(import_module("pulsefeed.notebook"), name)
        raise AttributeError(f"module 'pulsefeed' has no attribute {name!r}")
