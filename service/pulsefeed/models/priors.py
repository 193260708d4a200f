"""A strain's name or inline priors, resolved to numbers."""

from dataclasses import dataclass

import numpy as np

from pulsefeed.experiment.fields import ExperimentError
from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.strain import Prior, Strain
from pulsefeed.models.interface import Model
from pulsefeed.models.vessel import all_parameters


@dataclass(frozen=True)
class StrainPrior:
    """A normal belief about the logarithms of `all_parameters(model)`, in that order."""

    log_mean: Floats
    log_covariance: Floats


def strain_values(model: Model, strain: str | Strain) -> dict[str, Prior]:
    """The prior of each of `all_parameters(model)`, by symbol."""
    base = strain if isinstance(strain, str) else strain.base
    if base != "generic" and base not in model.strains:
        known = ", ".join(("generic", *model.strains))
        raise ExperimentError("strain", f'"{base}" is unknown: use {known}, or give priors inline')
    priors = {
        p.symbol: Prior(value=p.value, relative_sd=p.relative_sd) for p in all_parameters(model)
    }
    own = {} if isinstance(strain, str) else strain.parameters
    for symbol in own.keys() - priors.keys():
        raise ExperimentError(
            f"strain.parameters.{symbol}", f"unknown parameter: the model has {', '.join(priors)}"
        )
    return priors | dict(model.strains.get(base, {})) | own


def strain_prior(model: Model, strain: str | Strain) -> StrainPrior:
    priors = strain_values(model, strain)
    position = {symbol: index for index, symbol in enumerate(priors)}
    correlation = np.eye(len(priors))
    for first, row in ({} if isinstance(strain, str) else strain.correlations).items():
        for second, value in row.items():
            if first == second or not {first, second} <= position.keys():
                raise ExperimentError(
                    f"strain.correlations.{first}.{second}", "must pair two different parameters"
                )
            correlation[position[first], position[second]] = value
            correlation[position[second], position[first]] = value
    if np.linalg.eigvalsh(correlation)[0] < 1e-9:
        raise ExperimentError(
            "strain.correlations", "contradict each other (not positive definite)"
        )
    sd = np.array([prior.relative_sd for prior in priors.values()])
    return StrainPrior(np.log([p.value for p in priors.values()]), correlation * np.outer(sd, sd))
