"""The arrival cost: all that is known of a group from before its window.

It is a normal belief about the group's log-parameters and, for each reactor, its states at the
window's start and its own deviation from those parameters. Held as mean + root · z with z standard
normal, it stays well conditioned when a parameter is shared exactly or known exactly.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from pulsefeed.dynamics.layout import Layout
from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.settings import Experiment
from pulsefeed.models.priors import StrainPrior, strain_prior

# Of a vessel parameter's prior variance, the part that neighbouring reactors have in common.
_SHARED_VESSEL_VARIANCE = 1 / 3
_INITIAL_BIOMASS_LOG_SD = 0.15
_INITIAL_SUBSTRATE_LOG_SD = 0.05
_INITIAL_OTHER_SD = 0.005
_INITIAL_PROBE_SD_PERCENT = 3.0
_JITTER = 1e-10


@dataclass(frozen=True)
class Arrival:
    time_min: float
    mean: Floats
    root: Floats
    guess: Floats
    """The z to start the next fit from."""

    @classmethod
    def of(cls, time_min: float, mean: Floats, covariance: Floats, guess: Floats) -> Self:
        variance = np.diag(covariance)
        certain = variance < 1e-24
        root, _ = dpotrf(covariance + np.diag(np.where(certain, 1, _JITTER * variance)), lower=1)
        whitened, _ = dtrtrs(root, np.where(certain, 0, guess - mean), lower=1)
        root[certain] = 0
        return cls(time_min, mean, root, whitened)


def own_part(layout: Layout, position: int) -> slice:
    """Where a reactor's states and deviations lie, after the shared parameters."""
    first = layout.parameter_count + position * layout.base_count
    return slice(first, first + layout.base_count)


def of_reactor(layout: Layout, position: int, group_rows: Floats) -> Floats:
    """From rows for the group's quantities to rows for one reactor's states and log-parameters."""
    rows = group_rows[own_part(layout, position)].copy()
    rows[layout.state_count :] += group_rows[: layout.parameter_count]
    return rows


@lru_cache(maxsize=1024)
def group_prior(layout: Layout, experiment: Experiment, reactors: tuple[str, ...]) -> StrainPrior:
    """The strain's prior; for a group of several strains, one that spans them."""
    conditions = [c for c in experiment.conditions if not set(reactors).isdisjoint(c.reactors)]
    priors = [strain_prior(layout.model, condition.strain) for condition in conditions]
    means = np.array([prior.log_mean for prior in priors])
    covariance = np.mean([prior.log_covariance for prior in priors], axis=0)
    return StrainPrior(means.mean(axis=0), covariance + np.diag(np.ptp(means, axis=0) ** 2 / 4))


def initial_arrival(layout: Layout, experiment: Experiment, reactors: tuple[str, ...]) -> Arrival:
    prior, settings = group_prior(layout, experiment, reactors), experiment.estimation
    variance = np.diag(prior.log_covariance)
    kinetic = np.arange(layout.parameter_count) < len(layout.model.parameters)
    vessel_share = _SHARED_VESSEL_VARIANCE if settings.disturbances else 0.0
    shared_scale = np.where(kinetic, 1, np.sqrt(vessel_share))
    deviation_variance = np.where(
        kinetic, (variance > 0) * settings.replicate_sd**2, (1 - vessel_share) * variance
    )
    if not settings.disturbances:
        deviation_variance[layout.parameter_index["probe_gain"]] = 0

    state_sd = np.full(layout.state_count, _INITIAL_OTHER_SD)
    state_sd[list(layout.logarithmic)] = _INITIAL_BIOMASS_LOG_SD, _INITIAL_SUBSTRATE_LOG_SD
    state_sd[[layout.probe, layout.volume]] = _INITIAL_PROBE_SD_PERCENT, 0
    means, variances = [prior.log_mean], [np.zeros(layout.parameter_count)]
    for reactor in reactors:
        states = layout.initial_states(experiment.condition_of(reactor))
        means += [states, np.zeros(layout.parameter_count)]
        variances += [state_sd**2, deviation_variance]
    mean, covariance = np.concatenate(means), np.diag(np.concatenate(variances))
    shared = slice(layout.parameter_count)
    covariance[shared, shared] = prior.log_covariance * np.outer(shared_scale, shared_scale)
    return Arrival.of(0.0, mean, covariance, mean)
