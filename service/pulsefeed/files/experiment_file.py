"""An experiment, read from a TOML file."""

from pathlib import Path
from typing import Any

from pulsefeed.experiment.fields import ExperimentError
from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.errors import FileError
from pulsefeed.files.strain_file import load_strain
from pulsefeed.files.toml_file import TomlFile, read_toml, respell, vocabulary
from pulsefeed.models import InvalidExperiment, model_named, parse_experiment
from pulsefeed.models.interface import Model
from pulsefeed.models.registry import installed_models
from pulsefeed.models.vessel import all_parameters


def load_experiment(path: Path | str) -> Experiment:
    """The experiment, with any strain files inlined. Raises `FileError`."""
    return experiment_in(read_toml(Path(path)))


def experiment_in(file: TomlFile) -> Experiment:
    known, choices = vocabulary(Experiment)
    keys = respell(file.keys, known, choices | {"model": list(installed_models())})
    try:
        model = model_named(str(keys.get("model", Experiment.model_fields["model"].default)))
    except ExperimentError as error:
        raise file.refusal([error]) from None
    known |= {"volume_ml", *model.channels, *(state.key for state in model.states)}
    known |= {parameter.symbol for parameter in all_parameters(model)}
    strains = ["generic", *model.strains]
    keys = respell(keys, known, {"strain": strains, "base": strains})
    _inline_strains(keys.get("conditions"), file, model)
    try:
        return parse_experiment(keys)
    except InvalidExperiment as error:
        raise file.refusal(error.problems, known) from None


def _inline_strains(conditions: Any, file: TomlFile, model: Model) -> None:
    for index, condition in enumerate(conditions if isinstance(conditions, list) else ()):
        named = condition.get("strain") if isinstance(condition, dict) else None
        if isinstance(named, str) and named.lower().endswith(".toml") and named.isprintable():
            try:
                strain = load_strain(file.path.parent / named.replace("\\", "/"), model)
            except FileError as error:
                context = file.remark(f"conditions[{index}].strain", "its file cannot be used")
                raise FileError(f"{context}\n{error}") from None
            condition["strain"] = strain.model_dump()
