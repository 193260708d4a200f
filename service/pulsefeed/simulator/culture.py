"""What is really in one vessel: any model, with true parameters."""

import math
from collections.abc import Mapping

import numpy as np

from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.models.interface import Model
from pulsefeed.models.vessel import all_parameters
from pulsefeed.simulator.integrator import (
    LOG_SUBSTRATE_FLOOR,
    VOLUME,
    Integrator,
    SimulationError,
    substrate_column,
)


class Culture:
    """It grows between events, and additions and samples act at once."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        experiment: Experiment,
        condition: Condition,
    ) -> None:
        self.model = model
        self.parameters = {p.symbol: parameters[p.symbol] for p in all_parameters(model)}
        self.induced = False
        self.time_min = 0.0
        self.columns = (*(s.key for s in model.states), "probe_percent", "volume_ml", "dot_percent")
        self._integrator = Integrator(model)
        self._evaporation_ml_per_h = experiment.vessel.evaporation_ul_per_h / 1000
        self._substrate = substrate_column(model)
        self._diluted = np.flatnonzero([state.concentration for state in model.states])
        initial = [condition.initial.get(s.key, s.initial or 0.0) for s in model.states]
        self._row = np.array([*initial, 100.0, condition.volume_ml, 100.0])

    @property
    def state(self) -> dict[str, float]:
        """The model's states now, by symbol."""
        return dict(zip((s.symbol for s in self.model.states), self._row.tolist(), strict=False))

    @property
    def volume_ml(self) -> float:
        return float(self._row[VOLUME])

    def preview(self, until_min: float) -> tuple[Floats, Floats]:
        """Times, and a row of `columns` for each, if the culture were left alone until then."""
        if self.volume_ml <= self._evaporation_ml_per_h * (until_min - self.time_min) / 60:
            raise SimulationError(f"samples and evaporation empty a vessel by minute {until_min:g}")
        start = self._row.copy()
        start[self._substrate] = math.log(
            max(start[self._substrate], math.exp(LOG_SUBSTRATE_FLOOR))
        )
        constants = [*self.parameters.values(), self._evaporation_ml_per_h, float(self.induced)]
        time_min, rows = self._integrator.run(start, constants, self.time_min, until_min)
        rows[:, self._substrate] = np.exp(rows[:, self._substrate].clip(LOG_SUBSTRATE_FLOOR))
        return time_min, rows

    def grow(self, until_min: float) -> tuple[Floats, Floats]:
        """Move on to that time, and return the way there as `preview` does."""
        time_min, rows = self.preview(until_min)
        self.time_min, self._row = until_min, rows[-1].copy()
        return time_min, rows

    def add(self, volume_ul: float, substrate_g_per_l: float = 0.0) -> None:
        share = volume_ul / (1000 * self.volume_ml + volume_ul)
        self._row[self._diluted] *= 1 - share
        self._row[self._substrate] += share * substrate_g_per_l
        self._row[VOLUME] += volume_ul / 1000

    def draw(self, volume_ul: float) -> None:
        self._row[VOLUME] -= volume_ul / 1000
