"""Small files written on the spot, and the command line."""

import pytest
from typer.testing import CliRunner

from pulsefeed.cli.app import app
from pulsefeed.files.errors import FileError
from pulsefeed.files.lab_data import read_data
from tests.support.outside_data import ROOT, outside


@pytest.fixture
def write(tmp_path):
    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    """Reads a table's text with a map's text."""

    def read(table, map_text=None, encoding="utf-8", experiment=None):
        data_map = map_text and write("map.toml", map_text)
        return read_data(write("run.csv", table, encoding), data_map, experiment)

    return read


@pytest.fixture
def refusal(read):
    def refusal(*arguments, **options):
        with pytest.raises(FileError) as raised:
            read(*arguments, **options)
        return str(raised.value)

    return refusal


@pytest.fixture
def pulsefeed():
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def examples():
    return ROOT / "examples"


@pytest.fixture
def outside_data():
    return outside("data")
