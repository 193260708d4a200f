"""The models installed at start-up. A name is only ever looked up, never imported."""

from collections import Counter
from functools import cache
from importlib.metadata import entry_points

from pulsefeed.experiment.fields import ExperimentError
from pulsefeed.models.ecoli import EColi
from pulsefeed.models.interface import Model
from pulsefeed.models.vessel import all_parameters

ENTRY_POINT_GROUP = "pulsefeed.models"


class ModelError(Exception):
    """An installed model that cannot be used."""


@cache
def installed_models() -> dict[str, Model]:
    models: dict[str, Model] = {"ecoli": EColi()}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            if entry.name in models:
                raise ValueError("another model has that name")
            models[entry.name] = _checked(entry.load()())
        except Exception as error:
            raise ModelError(f'model "{entry.name}" ({entry.value}): {error}') from error
    return models


def model_named(name: str) -> Model:
    models = installed_models()
    if name not in models:
        raise ExperimentError("model", f'"{name}" is not installed; there is {", ".join(models)}')
    return models[name]


def _checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError("it is not a subclass of pulsefeed.Model")
    roles = Counter(state.role for state in model.states)
    for role in ("biomass", "substrate", "product"):
        if roles[role] != 1:
            raise ValueError(f'it needs exactly one state with role="{role}"')
    for names in (
        [state.symbol for state in model.states],
        [parameter.symbol for parameter in all_parameters(model)],
        ["dot", "ph", *(state.channel for state in model.states)],
    ):
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise ValueError(f'the name "{name}" is used twice, or is one of the vessel\'s')
    for parameter in model.parameters:
        if parameter.value <= 0:
            raise ValueError(f"{parameter.symbol} must be positive, as its logarithm is fitted")
    return model
