"""Which kinetic parameters the data pin down: ε-rank and pivoted QR, after López et al. (2015)."""

import numpy as np
from scipy.linalg import qr

from pulsefeed.experiment.records import Floats

MOST_CONDITION_NUMBER = 1000.0
MOST_COLLINEARITY = 10.0


def identifiable_subset(prior_covariance: Floats, posterior_covariance: Floats) -> list[int]:
    """The indices of the identifiable parameters, best known first.

    The information that all data so far have added, scaled by the prior's standard deviations,
    is SᵀS for the scaled sensitivity matrix S. So its root has S's singular values and pivots,
    though the measurements before the window are no longer at hand.
    """
    free = np.flatnonzero(np.diag(prior_covariance) > 0)
    if not len(free):
        return []
    sd = np.sqrt(np.diag(prior_covariance)[free])
    scaled = [
        covariance[free][:, free] / np.outer(sd, sd)
        for covariance in (posterior_covariance, prior_covariance)
    ]
    posterior_information, prior_information = np.linalg.inv(scaled)
    squares, directions = np.linalg.eigh(posterior_information - prior_information)
    singular_values = np.sqrt(np.maximum(squares, 0))
    threshold = max(singular_values[-1] / MOST_CONDITION_NUMBER, 1 / MOST_COLLINEARITY)
    rank = int((singular_values >= threshold).sum())
    _, pivots = qr((directions * singular_values).T, mode="r", pivoting=True, check_finite=False)
    return [int(index) for index in free[pivots[:rank]]]
