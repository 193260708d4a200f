"""A reactor's measurements as rows of a least-squares problem, and the weight of each."""

import math
from typing import NamedTuple

import numpy as np

from pulsefeed.dynamics.program import Program
from pulsefeed.estimation.screening import DOT_RAILS_PERCENT
from pulsefeed.experiment.records import Flag, Floats, History
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models.vessel import channel_noise

_OUTLIER_FROM_SD = 3.0
_FLAGGED_FROM_SD = 5.0
_LEAST_DOT_SD_SCALE = 0.4
_DECLARED_NOISE_COUNTS_AS = 20  # readings, when the residuals say otherwise
_MOST_AUTOCORRELATION = 0.95
_ORDINARY_ASSAY_SD = 1.1
_MOST_ASSAY_FACTOR = 2.5
_WELL_KNOWN_SD = 0.25  # a prior this wide takes the declared noise as it is


class Misfit(NamedTuple):
    """Predicted minus measured, in standard deviations; and how much each row counts."""

    residual: Floats
    weight: Floats
    """Below 1 for an outlier, and 0 for a clipped reading that the prediction agrees with."""
    cost: Floats
    """Each row's negative log-likelihood."""


class Observations:
    """They are the first rows of the program that they are read from, and DOT comes first."""

    def __init__(
        self, program: Program, experiment: Experiment, history: History, dot_sd_scale: float
    ) -> None:
        layout = program.layout
        noise = channel_noise(experiment, layout.model)
        series = [history.series(channel) for channel in noise]
        counts = np.array([len(s) for s in series])
        self.channels = list(noise)
        self.channel = np.repeat(np.arange(len(counts)), counts)
        self.time_min = np.concatenate([s.time_min for s in series])
        self.value = np.concatenate([s.value for s in series])
        self.dot = slice(counts[0])
        outputs = np.array([layout.channel_output[channel] for channel in noise])
        self.rows = program.read(self.time_min, outputs[self.channel])
        self._biomass = outputs[self.channel] == layout.role["biomass"]

        self.robust = experiment.estimation.weights == "residuals"
        self.dot_sd_scale = dot_sd_scale
        scale = np.array([dot_sd_scale] + [1] * (len(counts) - 1)) if self.robust else counts**0.5
        self._relative = (scale * [n.relative for n in noise.values()])[self.channel]
        self._absolute = (scale * [max(n.absolute, 1e-4) for n in noise.values()])[self.channel]
        self._at_most = np.flatnonzero(self.value[self.dot] == DOT_RAILS_PERCENT[0])
        self._at_least = np.flatnonzero(self.value[self.dot] == DOT_RAILS_PERCENT[1])

    def sd(self, readings: Floats) -> Floats:
        """From the prediction, since the measured value would favour readings that came out low."""
        size = np.abs(self.value)
        level = np.minimum(np.maximum(readings[self.rows], 0.8 * size), 1.25 * size)
        sd: Floats = np.hypot(self._relative * level, self._absolute)
        return sd

    def misfit(self, readings: Floats, sd: Floats) -> Misfit:
        residual = (readings[self.rows] - self.value) / sd
        weight = np.ones(len(residual))
        for rows, sign in ((self._at_most, -1), (self._at_least, 1)):
            if len(rows):
                agreeing = rows[sign * residual[rows] > 0]
                residual[agreeing] = weight[agreeing] = 0
        cost = residual**2 / 2
        if self.robust and len(far := np.flatnonzero(np.abs(residual) > _OUTLIER_FROM_SD)):
            # The cost grows only logarithmically, so a wild value pulls less than a mild one.
            excess = np.abs(residual[far]) / _OUTLIER_FROM_SD
            cost[far] = _OUTLIER_FROM_SD**2 * (0.5 + np.log(excess))
            weight[far] = excess**-2
        return Misfit(residual, weight, cost)

    def outliers(self, misfit: Misfit, dot_from_min: float) -> list[Flag]:
        if not self.robust:
            return []
        worth_telling = (self.channel > 0) | (self.time_min >= dot_from_min)
        return [
            Flag(
                self.channels[self.channel[row]],
                float(self.time_min[row]),
                float(self.value[row]),
                f"outlier: {abs(misfit.residual[row]):.0f} standard deviations from the fit",
            )
            for row in np.flatnonzero(worth_telling & (abs(misfit.residual) > _FLAGGED_FROM_SD))
        ]

    def next_dot_sd_scale(self, misfit: Misfit) -> float:
        """The factor on the declared DOT noise that the residuals call for.

        What the model cannot explain makes neighbouring residuals alike, or leaves the biomass
        assays far from the fit. Readings then count for less, which widens the uncertainty and
        keeps hundreds of them from drowning a few assays.
        """
        residual = self.dot_sd_scale * np.clip(misfit.residual[self.dot], -4, 4)
        squares = float(residual @ residual) + _DECLARED_NOISE_COUNTS_AS
        variance = squares / (len(residual) + _DECLARED_NOISE_COUNTS_AS)
        alike = min(max(float(residual[1:] @ residual[:-1]) / squares, 0), _MOST_AUTOCORRELATION)
        scale = math.sqrt(variance * (1 + alike) / (1 - alike))
        off_by_sd = sorted(np.abs(misfit.residual[self._biomass]).tolist())
        if len(off_by_sd) > 1:
            typical_sd = off_by_sd[(len(off_by_sd) - 1) // 2]  # a median, so no outlier sets it
            scale *= min(max(typical_sd / _ORDINARY_ASSAY_SD, 1), _MOST_ASSAY_FACTOR) ** 2
        return scale


def least_dot_sd_scale(kinetic_prior: Floats) -> float:
    """The less is known of a strain, the less the model is trusted to have its DOT exactly."""
    return max(
        _LEAST_DOT_SD_SCALE, float(np.median(np.diag(kinetic_prior))) ** 0.5 / _WELL_KNOWN_SD
    )
