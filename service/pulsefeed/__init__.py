"""Model-based glucose feeding for parallel mini-bioreactors.

What is exported here is kept working in every later release. Everything else is internal.
"""

from pulsefeed.experiment.settings import Noise
from pulsefeed.experiment.strain import Prior
from pulsefeed.models.interface import Model, Parameter, State

__all__ = ["Model", "Noise", "Parameter", "Prior", "State"]
