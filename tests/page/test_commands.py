"""`pulsefeed report` and `pulsefeed status`, and the page's routes, against a real service."""

import re
from importlib.metadata import version

import httpx
import pytest
from typer.testing import CliRunner

from pulsefeed.cli.app import app
from pulsefeed.experiment.alarms import ADVICE
from pulsefeed.simulator.labs import Fault
from tests.page.plates import advance, create, fetch, path_of
from tests.views.runs import Document

NAME, ODD = "commands: [b]old", "[red]:smile:"


@pytest.fixture(scope="module", autouse=True)
def under_way(service):
    create(service, NAME, {"one": ["left", ODD]})
    advance(service, NAME, 68, faults=[Fault("dot_dropout", ODD, 55)])
    with service.client() as client:
        override = {"reactor": "left", "due": "2027-03-01T09:20:00Z", "volume_ul": 7.5}
        for route, body in (("/pulses/override", override), ("/pause", {"reactors": [ODD]})):
            motive = {"reason": "just to see", "by": "Kim"}
            client.post(path_of(NAME) + route, json=body | motive).raise_for_status()


def command(service, *arguments, columns=120):
    words = [*map(str, arguments), "--data-dir", str(service.data_dir)]
    return CliRunner().invoke(app, words, env={"COLUMNS": str(columns)})


def view(service, **query):
    with service.client("viewer") as client:
        return client.get("/page/view", params={"experiment": NAME} | query)


def test_status_shows_each_well_and_what_to_do_with_no_name_read_as_markup(service):
    shown = command(service, "status", NAME, columns=200).output
    left = fetch(service, NAME)["reactors"][0]["estimate"]["biomass_g_per_l"]["value"]
    assert f"{NAME}: running, 1 h 08 of 3 h 00, next cycle in 10.0 min" in shown
    for part in (f"{ODD} fed-batch", f"{left:.2f} g/L", "PAUSED", ADVICE["stale_dot"]):
        assert part in shown


def test_status_without_a_name_finds_the_run_and_wraps_in_a_narrow_terminal(service):
    lines = command(service, "status", columns=24).output.splitlines()
    assert any("left fed-batch" in line for line in lines)
    assert max(map(len, lines)) <= 24


def test_the_report_is_named_after_the_run_and_holds_what_happened(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command(service, "report", NAME).exit_code == 0
    text = Document((tmp_path / "commands_ [b]old.html").read_text("utf-8")).text
    for part in (
        "Not finished",
        "override left: 7.5 µL at 1 h 20 just to see",
        f"operator Kim pause {ODD}",
        f"not cleared {ODD} stale_dot",
        "qS_max g/(g·h) 1.65 ± 0.20",
        "duration_min = 180",
        "casadi",
        f"The cycles ran on pulsefeed {version('pulsefeed')}.",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["status", "nothing"], 'there is no experiment named "nothing"'),
        (["report", "nothing"], 'there is no experiment named "nothing"'),
        (["report", NAME, "--output", "missing/run.html"], "cannot write missing/run.html"),
    ],
)
def test_a_command_that_cannot_work_says_why_and_writes_nothing(
    service, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    done = command(service, *arguments)
    assert (done.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert cause in done.output


def test_only_the_empty_shell_is_open_to_strangers(service):
    with httpx.Client(base_url=service.url, trust_env=False) as stranger:
        shell = stranger.get("/").raise_for_status()
        for path in ("/page/view", "/page/experiments", f"{path_of(NAME)}/report"):
            assert stranger.get(path).status_code == 401
    assert "commands" not in shell.text
    policy = shell.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_a_page_is_not_sent_a_view_that_it_has(service):
    first = view(service).json()
    assert "left" in first["html"]
    assert view(service, have=first["revision"]).json()["html"] is None


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ({"view": "../shell"}, 422),
        ({"view": "reactor"}, 404),
        ({"view": "reactor", "reactor": "Z9"}, 404),
        ({"experiment": "\0"}, 404),
    ],
)
def test_a_view_of_something_unknown_is_refused(service, query, status):
    assert view(service, **query).status_code == status


def test_only_usable_measurements_that_the_clock_has_reached_are_drawn(service):
    create(service, "drawn", {"one": ["A1"]})
    rows = [
        {
            "reactor": "A1",
            "channel": "biomass",
            "time": f"2027-03-01T08:0{minute}:00Z",
            "value": 1.2,
        }
        | change
        for minute, change in (
            (0, {}),
            (2, {}),
            (3, {"valid": False}),
            (4, {"value": None}),
            (6, {}),
        )
    ]
    with service.client() as client:
        client.post("/v1/experiments/drawn/measurements", json=rows).raise_for_status()
        listed = fetch(service, "drawn", "/measurements")["measurements"]
        voided = [row["id"] for row in listed if "08:02" in row["time"]]
        client.post("/v1/experiments/drawn/void", json={"measurements": voided}).raise_for_status()
        now = {"now": "2027-03-01T08:05:00Z"}
        client.post("/v1/experiments/drawn/clock", json=now).raise_for_status()
    html = view(service, experiment="drawn", view="conditions").json()["html"]
    paths = [names for tag, names in Document(html).elements if tag == "path"]
    (assays,) = (path["d"] for path in paths if path["class"] == "points replicate-0")
    assert (assays.count("M"), assays.split()[0]) == (1, "M0")


def test_absurd_values_break_no_view_before_or_after_a_cycle_has_judged_them(service):
    create(service, "absurd", {"one": ["A1"]})
    rows = [
        {"reactor": "A1", "channel": channel, "time": "2027-03-01T08:01:00Z", "value": value}
        for channel in ("dot", "ph", "biomass", "acetate")
        for value in (1.7e308, -1.7e308, 5e-324)
    ]
    with service.client() as client:
        client.post("/v1/experiments/absurd/measurements", json=rows).raise_for_status()
        for now in ("2027-03-01T08:02:00Z", "2027-03-01T08:08:00Z"):
            client.post("/v1/experiments/absurd/clock", json={"now": now}).raise_for_status()
            report = client.get("/v1/experiments/absurd/report").raise_for_status()
            assert not re.search(r"\b(nan|inf)\b", report.text)
    for name in ("plate", "reactor", "conditions"):
        html = view(service, experiment="absurd", view=name, reactor="A1").json()["html"]
        assert not re.search(r"\b(nan|inf)\b", html)
    assert "1.7e+308" in report.text
