"""Small experiments, and beliefs about them, for the tests of the pure core."""

import numpy as np

from pulsefeed.control.request import PlanRequest
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.estimation.posterior import Belief
from pulsefeed.models import model_named, parse_experiment
from pulsefeed.models.priors import strain_prior

ECOLI = model_named("ecoli")
LAYOUT = layout_of(ECOLI)


def experiment_keys(condition=None, **keys):
    own = {
        "name": "A",
        "reactors": ["A1"],
        "strain": "I",
        "induction_min": 540,
        "initial": {"biomass_g_per_l": 0.25, "glucose_g_per_l": 3.55},
    }
    return {
        "name": "test",
        "start": "2027-03-01T08:00:00Z",
        "duration_min": 660,
        "conditions": [own | (condition or {})],
    } | keys


def experiment(condition=None, **keys):
    return parse_experiment(experiment_keys(condition, **keys))


def unknowns(strain="I", biomass=0.25, glucose=3.55, acetate=0.0, product=0.0):
    states = LAYOUT.held({"X": biomass, "S": glucose, "A": acetate, "P": product}, 10.0)
    return np.concatenate((states, strain_prior(ECOLI, strain).log_mean))


def plan_request(slot=30, biomass=4.0, strain="I", kla_sd=0.0, keys=None, **request):
    """A starved culture, two minutes before that slot."""
    settings = experiment({"strain": strain}, **(keys or {}))
    mean = unknowns(strain, biomass, glucose=0.0)
    covariance = np.zeros((len(mean), len(mean)))
    kla = LAYOUT.state_count + LAYOUT.parameter_index["kla"]
    covariance[kla, kla] = kla_sd**2
    request = {"dot_min_percent": 20.0, "induction_min": 540.0} | request
    return PlanRequest(settings, LAYOUT, Belief(10 * slot - 2, mean, covariance), slot, **request)
