"""The true parameters of each reactor, which the controller never sees."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from pulsefeed.experiment.fields import ExperimentError
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.models import model_named
from pulsefeed.models.interface import Model
from pulsefeed.models.priors import strain_prior, strain_values
from pulsefeed.simulator.foreign import UPTAKE_DRIFT, ForeignEColi
from pulsefeed.simulator.labs import Lab, stream

CONDITION_MISMATCH = 0.20
REPLICATE_MISMATCH = 0.05
VESSEL_MISMATCH = 0.20
PROBE_GAIN_MISMATCH = 0.03

_MOST_DRAWS = 100


def true_model(experiment: Experiment, lab: Lab) -> Model:
    if lab.cultures != "foreign":
        return model_named(experiment.model)
    if experiment.model != "ecoli":
        raise ExperimentError("model", 'must be "ecoli" in the foreign lab')
    return ForeignEColi()


def true_parameters(
    experiment: Experiment, condition: Condition, lab: Lab, seed: int
) -> dict[str, dict[str, float]]:
    """For each of the condition's reactors, `all_parameters` by symbol."""
    model = true_model(experiment, lab)
    nominal = {s: prior.value for s, prior in strain_values(model, condition.strain).items()}
    kinetic = {parameter.symbol: nominal[parameter.symbol] for parameter in model.parameters}
    random = stream(seed, "strain", condition.name)
    if lab.cultures == "priors":
        strain = _from_priors(model, condition, random)
    else:
        strain = _scattered(kinetic, CONDITION_MISMATCH, random)
    reactors = {}
    for reactor in condition.reactors:
        random = stream(seed, "replicate", reactor)
        own = _scattered({s: nominal[s] for s in ("kla", "kp")}, VESSEL_MISMATCH, random)
        own |= _scattered({"probe_gain": 1.0}, PROBE_GAIN_MISMATCH * lab.rough, random)
        if lab.cultures == "priors":
            own = _from_priors(model, condition, random)
        own |= _scattered({s: strain[s] for s in kinetic}, REPLICATE_MISMATCH, random)
        if lab.cultures == "foreign":
            own["final_uptake"] = 1 + UPTAKE_DRIFT * _drift_sign(experiment, condition, seed)
        reactors[reactor] = own
    return reactors


def _scattered(
    values: Mapping[str, float], spread: float, random: np.random.Generator
) -> dict[str, float]:
    return {s: value * random.uniform(1 - spread, 1 + spread) for s, value in values.items()}


def _drift_sign(experiment: Experiment, condition: Condition, seed: int) -> int:
    """Up in half of the conditions and down in the others, in an order that the seed shuffles."""
    order = stream(seed, "drift").permutation(len(experiment.conditions)) + seed
    return 1 if order[experiment.conditions.index(condition)] % 2 else -1


def _from_priors(
    model: Model, condition: Condition, random: np.random.Generator
) -> dict[str, float]:
    """Wide independent priors also hold strains that substrate harms. Those are drawn again."""
    symbols = strain_values(model, condition.strain)
    prior = strain_prior(model, condition.strain)
    for _ in range(_MOST_DRAWS):
        logarithms = random.multivariate_normal(prior.log_mean, prior.log_covariance, method="eigh")
        drawn = dict(zip(symbols, np.exp(logarithms).tolist(), strict=True))
        if _gains_from_substrate(model, condition, drawn):
            break
    return drawn


def _gains_from_substrate(model: Model, condition: Condition, drawn: Mapping[str, float]) -> bool:
    symbol_of = {state.role: state.symbol for state in model.states}
    initial = {s.symbol: condition.initial.get(s.key, s.initial) for s in model.states}

    def growth(substrate_g_per_l: float, induced: int) -> float:
        x = SimpleNamespace(**initial | {symbol_of["substrate"]: substrate_g_per_l})
        return float(model.balances(x, SimpleNamespace(**drawn), induced)[symbol_of["biomass"]])

    return all(growth(1e-3, induced) >= growth(1e-9, induced) for induced in (0, 1))
