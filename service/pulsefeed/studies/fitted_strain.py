"""What a recorded run has taught about its strain, as the prior for the next run."""

import numpy as np

from pulsefeed.cycle.estimating import induced_at_min
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.estimation.mhe import estimate
from pulsefeed.estimation.screening import screen
from pulsefeed.estimation.window import ReactorData
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.settings import Condition
from pulsefeed.experiment.strain import Prior, Strain
from pulsefeed.models import model_named
from pulsefeed.models.vessel import channel_noise
from pulsefeed.studies.replay import Replay

_BETWEEN_RUNS_SD = 0.05  # no culture repeats exactly, however well one run was fitted


def fitted_strain(replayed: Replay, condition: Condition) -> Strain | SolverFailure:
    """The mean belief of the condition's replicates, with its correlations."""
    experiment, model = replayed.experiment, model_named(replayed.experiment.model)
    if not replayed.cycles:
        return SolverFailure("the data end before the first cycle")
    now_min, noise, data = replayed.cycles[-1].now_min, channel_noise(experiment, model), []
    for name in condition.reactors:
        history = replayed.histories[name]
        induced_min = induced_at_min(experiment, Standing.from_history(condition, history))
        data.append(ReactorData(name, screen(history, model, noise, now_min).history, induced_min))
    fit = estimate(experiment, data, now_min)
    if isinstance(fit, SolverFailure):
        return fit

    layout = layout_of(model)
    own, beliefs = slice(layout.state_count, None), [reactor.belief for reactor in fit.reactors]
    values = np.exp(np.mean([belief.mean[own] for belief in beliefs], axis=0))
    covariance = np.mean([belief.covariance[own, own] for belief in beliefs], axis=0)
    covariance += _BETWEEN_RUNS_SD**2 * np.eye(len(values))
    sd, symbols = np.sqrt(np.diag(covariance)), list(layout.parameter_index)
    correlation = (covariance / np.outer(sd, sd)).round(6).tolist()
    return Strain(
        parameters={
            symbol: Prior(value=float(f"{value:.6g}"), relative_sd=round(spread, 6))
            for symbol, value, spread in zip(symbols, values.tolist(), sd.tolist(), strict=True)
        },
        correlations={
            first: dict(zip(symbols[index + 1 :], correlation[index][index + 1 :], strict=True))
            for index, first in enumerate(symbols[:-1])
        },
    )
