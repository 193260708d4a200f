"""The one way from untrusted keys to an experiment that can run."""

from collections.abc import Collection, Iterable

from pydantic import ValidationError

from pulsefeed.experiment.fields import ExperimentError, explain
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.models.interface import Model
from pulsefeed.models.priors import strain_prior
from pulsefeed.models.registry import model_named


class InvalidExperiment(ValueError):
    """Everything found wrong with an experiment, one line each."""

    def __init__(self, problems: list[ExperimentError]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def parse_experiment(keys: object) -> Experiment:
    """Check the keys of a JSON body or a TOML file, against the named model too."""
    try:
        experiment = Experiment.model_validate(keys)
        _check_against(model_named(experiment.model), experiment)
    except ValidationError as error:
        raise InvalidExperiment(explain(error)) from None
    except ExperimentError as error:
        raise InvalidExperiment([error]) from None
    return experiment


def _check_against(model: Model, experiment: Experiment) -> None:
    _only("noise", experiment.noise, model.channels)
    concentrations = [state.channel for state in model.states if state.concentration]
    _only("control.max_g_per_l", experiment.control.max_g_per_l, concentrations)
    for index, condition in enumerate(experiment.conditions):
        try:
            _check_initial(model, condition)
            strain_prior(model, condition.strain)
        except ExperimentError as error:
            raise ExperimentError(f"conditions[{index}].{error.field}", error.cause) from None


def _check_initial(model: Model, condition: Condition) -> None:
    _only("initial", condition.initial, [*(state.key for state in model.states), "volume_ml"])
    for state in model.states:
        field, value = f"initial.{state.key}", condition.initial.get(state.key, state.initial)
        if value is None:
            raise ExperimentError(field, "is required")
        if value > state.plausible_max:
            raise ExperimentError(field, f"{value:g} is above {state.plausible_max:g}")
        if state.role == "biomass" and value == 0:
            raise ExperimentError(field, "must be above 0, or nothing can grow")


def _only(field: str, given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise ExperimentError(f"{field}.{key}", f"unknown key: use {', '.join(known)}")
