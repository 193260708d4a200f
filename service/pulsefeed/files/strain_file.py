"""A fitted strain, kept as a file that the next experiment names as its prior."""

from pathlib import Path

import tomli_w
from pydantic import ValidationError

from pulsefeed.experiment.fields import ExperimentError, explain
from pulsefeed.experiment.strain import Strain
from pulsefeed.files.errors import FileError
from pulsefeed.files.toml_file import read_toml, respell, vocabulary
from pulsefeed.models.interface import Model
from pulsefeed.models.priors import strain_prior
from pulsefeed.models.vessel import all_parameters

FORMAT_VERSION = 1

_HEADING = """\
# A strain for pulsefeed. Name this file as a condition's `strain` to use it as the prior.
# relative_sd is the standard deviation of ln(value): 0.1 is about 10%.

"""


def save_strain(strain: Strain, path: Path | str) -> None:
    keys = {"format_version": FORMAT_VERSION} | strain.model_dump()
    try:
        Path(path).write_text(_HEADING + tomli_w.dumps(keys), encoding="utf-8")
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror}") from None


def load_strain(path: Path | str, model: Model) -> Strain:
    file = read_toml(Path(path))
    known, choices = vocabulary(Strain)
    known |= {"format_version", *(parameter.symbol for parameter in all_parameters(model))}
    keys = respell(file.keys, known, choices | {"base": ["generic", *model.strains]})
    version = keys.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        cause = f"is {version!r}, but this release of pulsefeed reads only {FORMAT_VERSION}"
        raise FileError(file.remark("format_version", cause))
    try:
        strain = Strain.model_validate(keys)
        strain_prior(model, strain)
    except ValidationError as error:
        raise file.refusal(explain(error), known) from None
    except ExperimentError as error:
        field = error.field.partition(".")[2] or "base"
        raise file.refusal([ExperimentError(field, error.cause)]) from None
    return strain
