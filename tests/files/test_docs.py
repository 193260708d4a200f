"""The reference pages say what the code does."""

import re
import tomllib
from pathlib import Path

from pydantic import BaseModel

from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.experiment.tuning import PRESETS
from pulsefeed.files.data_map import DataMap, load_map
from pulsefeed.files.experiment_file import load_experiment
from pulsefeed.files.own_format import HEADERS
from pulsefeed.files.strain_file import load_strain
from pulsefeed.files.toml_file import vocabulary
from pulsefeed.models import model_named
from pulsefeed.models.vessel import channel_noise

DOCS = Path(__file__).parents[2] / "docs"
EXPERIMENT_PAGE = (DOCS / "experiment.md").read_text(encoding="utf-8")
DATA_PAGE = (DOCS / "data.md").read_text(encoding="utf-8")


def rows_under(header):
    """The rows of each table that begins so, by their first cell."""
    tables = re.findall(rf"^\| {header} \|.*\n.*\n((?:\|.*\n)+)", EXPERIMENT_PAGE, re.MULTILINE)
    rows = (row.strip("|").split("|") for table in tables for row in table.splitlines())
    return {key.strip(" `"): [value_in(cell) for cell in cells] for key, *cells in rows}


def value_in(cell):
    try:
        return tomllib.loads(f"value = {cell.strip(' `')}")["value"]
    except tomllib.TOMLDecodeError:
        return cell.strip()


def defaults(section, prefix=""):
    for key, field in section.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if key == "conditions":
            yield from defaults(Condition, "conditions.")
        elif isinstance(default, BaseModel):
            yield from defaults(type(default), f"{key}.")
        elif field.is_required():
            yield prefix + key, "required"
        elif key != "noise":
            yield prefix + key, "unset" if default in (None, (), {}) else default


def toml_blocks(page):
    return re.findall(r"```toml\n(.*?)```", page, re.DOTALL)


def test_every_key_of_an_experiment_is_documented_with_its_default():
    documented = {key: cells[0] for key, cells in rows_under("Key").items()}
    assert documented == dict(defaults(Experiment))


def test_the_documented_preset_is_the_real_one():
    real = {f"{s}.{k}": [v] for s, keys in PRESETS["paper"].items() for k, v in keys.items()}
    assert rows_under("Sets") == real


def test_the_documented_noise_is_what_the_smallest_experiment_gets(write):
    experiment = load_experiment(write("least.toml", toml_blocks(EXPERIMENT_PAGE)[0]))
    noise = channel_noise(experiment, model_named("ecoli"))
    assert rows_under("Channel") == {name: [n.relative, n.absolute] for name, n in noise.items()}


def test_the_documented_strain_and_map_can_be_read(write):
    strain = load_strain(write("s.toml", toml_blocks(EXPERIMENT_PAGE)[1]), model_named("ecoli"))
    assert strain.parameters["kla"].value == 700
    assert load_map(write("m.toml", toml_blocks(DATA_PAGE)[0])).events["base"].cumulative


def test_every_key_of_a_map_and_every_exported_column_is_documented():
    keys, _ = vocabulary(DataMap)
    assert [key for key in keys if not re.search(rf"`\[?{key}\]?`", DATA_PAGE)] == []
    for table, header in HEADERS.items():
        assert f"| `{table}` | `{','.join(header)}` |" in DATA_PAGE
