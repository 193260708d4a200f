"""`pulsefeed import` and `pulsefeed export` against a running service."""

import csv
from datetime import UTC, datetime, timedelta
from itertools import count
from urllib.parse import quote

import openpyxl
import pytest

from pulsefeed.files.lab_data import read_data
from pulsefeed.files.writing import write_workbook
from tests.support.databases import sql

START = datetime(2027, 3, 1, 8, tzinfo=UTC)
REACTORS = ["=A1", "+2", "007"]
REASON = '=HYPERLINK("x","y")'
MAP = """
time_unit = "min"
channels = { dot = "O2", biomass = { name = "OD", factor = 0.5 } }
events = { sample = "S", stirrer = "n" }
"""
TABLE = "time,reactor,O2,OD,S,n\n0,=A1,99,0.5,200,2400\n1,+2,98.5,,,\n2,007,97,-0.02,,\n"
_numbers = count()


def at(minute):
    return START + timedelta(minutes=minute)


class Run:
    """A new experiment of the shared service."""

    def __init__(self, service, pulsefeed):
        self.name, self._pulsefeed, self._service = f"files #{next(_numbers)}", pulsefeed, service
        initial = {"biomass_g_per_l": 0.25, "glucose_g_per_l": 3}
        conditions = [{"name": "A", "reactors": REACTORS, "initial": initial}]
        keys = {"start": START.isoformat(), "duration_min": 60, "clock": "external"}
        self._call("POST", "", {"name": self.name, "conditions": conditions} | keys)

    def _call(self, method, path, body=None):
        with self._service.client() as client:
            answer = client.request(method, f"/v1/experiments{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def post(self, route, body):
        return self._call("POST", f"/{quote(self.name)}/{route}", body)

    def rows(self, route):
        return self._call("GET", f"/{quote(self.name)}/{route}")[route]

    def command(self, name, *words):
        return self._pulsefeed(name, self.name, *words, "--data-dir", self._service.data_dir)


@pytest.fixture
def run(service, pulsefeed):
    return Run(service, pulsefeed)


@pytest.fixture
def lab_files(write):
    return write("lab.csv", TABLE), "--map", write("map.toml", MAP)


@pytest.fixture
def fed(run, lab_files, service):
    """A run with data, a voided value, rows of no use, a cycle and one delivered pulse."""
    run.command("import", *lab_files)
    wrong = next(row["id"] for row in run.rows("measurements") if row["value"] == 97)
    run.post("void", {"measurements": [wrong], "reason": REASON})
    sql(
        service.database_url,
        """INSERT INTO measurements (experiment, reactor, channel, time, value)
        VALUES ($1, NULL, NULL, NULL, 1), ($1, 'a/b', 'dot', $2, 2),
            ($1, '007', 'dot', $2, 'NaN')""",
        *(run.name, at(3)),
    )
    run.post("pulses/override", {"reactor": "=A1", "due": at(10).isoformat(), "volume_ul": 12})
    run.post("clock", {"now": at(8).isoformat()})
    (pulse,) = run.rows("pulses")
    run.post("pulses/claim", {"ids": [pulse["id"]]})
    run.post("pulses/ack", [{"id": pulse["id"], "time": at(10.5).isoformat(), "volume_ul": 11.5}])
    return run


def test_import_stores_each_row_once_however_often_it_runs(run, lab_files):
    assert "measurements: 5 stored, 0 already there" in run.command("import", *lab_files).stdout
    assert "measurements: 0 stored, 5 already there" in run.command("import", *lab_files).stdout
    biomass = [(m["time"], m["value"]) for m in run.rows("measurements") if m["channel"] != "dot"]
    assert sorted(biomass) == [("2027-03-01T08:00:00Z", 0.25), ("2027-03-01T08:02:00Z", -0.01)]
    events = {(e["kind"], e["volume_ul"], e["rpm"]) for e in run.rows("events")}
    assert events == {("sample", 200, None), ("stirrer", None, 2400)}


def test_import_stores_nothing_of_a_file_with_a_bad_row(run, write):
    files = write("lab.csv", TABLE + "3,007,9x,,,"), "--map", write("map.toml", MAP)
    result = run.command("import", *files)
    assert (result.exit_code, run.rows("measurements"), run.rows("events")) == (1, [], [])
    assert "lab.csv, line 5" in result.stderr


@pytest.mark.parametrize("output", ["tables", "run.xlsx"])
def test_an_export_reads_back_without_a_map(fed, tmp_path, output):
    assert fed.command("export", "--output", tmp_path / output).exit_code == 0
    data = read_data(tmp_path / output)
    assert set(data.measurements) == {
        ("=A1", "dot", at(0), 99),
        ("=A1", "biomass", at(0), 0.25),
        ("+2", "dot", at(1), 98.5),
        ("007", "biomass", at(2), -0.01),
    }
    assert data.events == [
        ("=A1", at(0), "sample", 200, None),
        ("=A1", at(0), "stirrer", None, 2400),
        ("=A1", at(10.5), "glucose", 11.5, None),
    ]
    again = fed.command("import", tmp_path / output)
    assert "events: 0 stored" in again.stdout  # the pulse would have counted twice
    assert "measurements: 0 stored" in again.stdout


def test_an_export_holds_the_results_and_keeps_text_from_running(fed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fed.command("export")
    book = openpyxl.load_workbook(f"{fed.name}-export.xlsx")
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert REASON in [cell.value for row in book["log"] for cell in row]

    def table(name):
        with (tmp_path / f"{fed.name}-export/{name}.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        assert len(rows) == book[name].max_row - 1
        return rows

    assert f"'{REASON}" in [entry["reason"] for entry in table("log")]
    assert [(p["reactor"], p["state"]) for p in table("pulses")] == [("'=A1", "delivered")]
    assert [m["valid"] for m in table("measurements")].count("false") == 4
    volumes = {e["reactor"]: e["value"] for e in table("estimates") if e["quantity"] == "volume_ml"}
    assert float(volumes["'=A1"]) == pytest.approx(9.8, abs=0.02)
    assert {"qS_max", "kla"} <= {row["parameter"] for row in table("parameters")}


def test_export_replaces_an_earlier_export_but_no_other_file(run, write, tmp_path):
    assert [run.command("export", "-o", tmp_path / "out").exit_code for _ in "12"] == [0, 0]
    mine = write("out/events.csv", "my notes")
    assert run.command("export", "-o", tmp_path / "out").exit_code == 1
    assert mine.read_text() == "my notes"


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr("pulsefeed.files.writing.SHEET_ROWS", 3)
    texts = ["<r>a & b</r>", "{=1}", "https://example.org"]
    write_workbook({"log": (["reason"], [[text] for text in texts])}, tmp_path / "log.xlsx")
    book = openpyxl.load_workbook(tmp_path / "log.xlsx")
    assert {sheet.title: [row[0].value for row in sheet] for sheet in book} == {
        "log": ["reason", *texts[:2]],
        "log 2": ["reason", texts[2]],
    }
