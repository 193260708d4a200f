import json
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.tools import tool
from tests.support.runs import Run, condition


@pytest.fixture(scope="module", autouse=True)
def no_other_experiments(service):
    """Those that other tests left running would make each scrape slow."""
    with service.client() as client:
        for other in client.get("/v1/experiments").json()["experiments"]:
            if other["name"].startswith("run-") and other["state"] != "finished":
                client.post(f"/v1/experiments/{other['name']}/end", json={})


@pytest.fixture
def run(service):
    run = Run.feeding(service, conditions=[condition('a "quoted" \\ name', "A1", "A2")])
    run.post("/measurements", [run.measurement(7, 71.5), run.measurement(30, 5)])
    run.clock(8)
    yield run
    run.post("/end", {})


def scrape(run):
    return list(text_string_to_metric_families(run.client.get("/metrics").text))


def values(run, name, **labels):
    return [
        sample.value
        for family in scrape(run)
        for sample in family.samples
        if sample.name == f"pulsefeed_{name}" and labels.items() <= sample.labels.items()
    ]


def test_the_gauges_tell_what_the_routes_tell(run):
    pulse, reactor = run.deliver()[0], run.get("/reactors/A1")
    a1, a2 = ({"experiment": run.name, "reactor": name} for name in ("A1", "A2"))
    assert values(run, "reactor_dot_percent", **a1) == [71.5]
    assert values(run, "data_age_seconds", **a1, channel="dot") == [60]
    assert values(run, "reactor_fed_liters", **a1) == [pytest.approx(pulse["volume_ul"] * 1e-6)]
    assert values(run, "reactor_estimate_grams_per_liter", **a1, channel="biomass") == [
        reactor["estimate"]["biomass_g_per_l"]["value"]
    ]
    assert sum(values(run, "pulses", experiment=run.name, state="delivered")) == 2
    assert values(run, "reactor_alarm", **a2, code="stale_dot") == [1]
    assert values(run, "alarms", experiment=run.name, code="stale_dot") == [1]


def test_a_cycle_and_its_solves_are_counted(run):
    def counts():
        cycles = values(run, "cycle_duration_seconds_count")
        return cycles + values(run, "solver_duration_seconds_count", kind="mpc")

    before = counts()
    run.clock(18)
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 2]


def test_a_finished_experiment_drops_out_and_strangers_add_no_labels(run):
    assert run.name in run.client.get("/metrics").text
    run.client.get(f"/{run.name}")
    run.clock(120)
    assert run.name not in run.client.get("/metrics").text


def test_promtool_has_no_complaint(run):
    text = run.client.get("/metrics").content
    done = subprocess.run([tool("promtool"), "check", "metrics"], input=text, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_every_metric_is_documented(run):
    page = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text(encoding="utf-8")
    names = {family.name for family in scrape(run) if family.name.startswith("pulsefeed_")}
    assert len(names) > 20
    assert {name for name in names if f"`{name.removeprefix('pulsefeed_')}" not in page} == set()


def test_logs_are_json_lines_that_carry_experiment_cycle_and_reactor(run, service):
    lines = [json.loads(line) for line in service.log_file.read_text().splitlines()]
    expected = {"experiment": run.name, "cycle": 1, "reactor": "A2", "code": "stale_dot"}
    assert any(expected.items() <= line.items() for line in lines)
