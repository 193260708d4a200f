"""What really happened in a reactor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.experiment.records import Dose, Floats
from pulsefeed.simulator.script import Script

DEPLETED_G_PER_L = 0.01


@dataclass(frozen=True)
class Truth:
    script: Script
    time_min: Floats
    """Every 10 s or so, and twice at each event: before it and after it."""
    values: Mapping[str, Floats]
    """The model's states by key, `dot_percent`, `probe_percent` and `volume_ml`."""
    doses: tuple[Dose, ...]
    """What went into the vessel, and when."""
    batch_end_min: float | None
    """When the substrate fell below `DEPLETED_G_PER_L`, or would have without an early pulse."""
    lowest_dot_percent: float | None
    """From the first pulse on, on the integrator's own grid. None if never fed."""

    def key_of(self, role: str) -> str:
        return next(state.key for state in self.script.model.states if state.role == role)

    def at(self, key: str, time_min: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(time_min), self.time_min, self.values[key]))

    def dips_percent(self, edges_min: Floats) -> Floats:
        """The lowest true DOT between each of those times and the next."""
        firsts = self.time_min.searchsorted(edges_min).clip(max=len(self.time_min) - 1)
        return np.asarray(np.minimum.reduceat(self.values["dot_percent"], firsts)[:-1])
