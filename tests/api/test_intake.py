import json
import math
from datetime import datetime

import pytest

from tests.support.databases import sql
from tests.support.runs import Run

MEASUREMENT = (
    "INSERT INTO measurements (experiment, reactor, channel, time, value) "
    "VALUES ($1, $2, $3, $4, $5)"
)
EVENT = "INSERT INTO events (experiment, reactor, time, kind, volume_ul) VALUES ($1,$2,$3,$4,$5)"


@pytest.fixture
def run(service):
    return Run(service, strategy="observe")


def biomass(run):
    return run.get("/reactors/A1")["estimate"]["biomass_g_per_l"]["value"]


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"reactor": "Z9"}, "reactor", "Z9"),
        ({"channel": "od600"}, "channel", "biomass"),
        ({"time": "2027-03-01T08:05:00"}, "time", "no offset"),
        ({"time": "2027-02-30T08:05:00Z"}, "time", "out of range"),
        ({"time": 1800000000}, "time", "string"),
        ({"value": "93.1"}, "value", "number"),
        ({"value": True}, "value", "number"),
        ({"value": math.nan}, "value", "finite"),
        ({"value": 10**400}, "value", "number"),
        ({"valid": "no"}, "valid", "boolean"),
        ({"vaild": False}, "vaild", "unknown key"),
    ],
)
def test_one_bad_row_refuses_the_list_and_is_named(run, change, field, cause):
    rows = [run.measurement(1, 90), run.measurement(2, 90) | change]
    response = run.client.post(f"{run.path}/measurements", content=json.dumps(rows))
    assert response.status_code == 422
    (problem,) = response.json()["problems"]
    assert (problem["row"], problem["field"]) == (1, field)
    assert cause in problem["cause"]
    assert run.get("/measurements")["measurements"] == []


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ({"kind": "sample"}, "volume_ul"),
        ({"kind": "sample", "volume_ul": -1}, "volume_ul"),
        ({"kind": "sample", "volume_ul": 1, "rpm": 2400}, "rpm"),
        ({"kind": "stirrer", "volume_ul": 2400}, "rpm"),
        ({"kind": "antifoam", "volume_ul": 1}, "kind"),
    ],
)
def test_an_event_has_a_volume_or_else_a_speed(run, row, field):
    response = run.send("/events", [{"reactor": "A1", "time": run.at(1)} | row])
    assert (response.status_code, response.json()["problems"][0]["field"]) == (422, field)


def test_a_time_without_an_offset_is_read_in_the_experiments_zone(service):
    run = Run(service, timezone="Europe/Berlin")
    run.post("/measurements", [run.measurement(0, 90) | {"time": "2027-03-01T09:05:00"}])
    assert datetime.fromisoformat(run.get("/measurements")["measurements"][0]["time"]) == run.time(
        5
    )
    ambiguous = run.measurement(0, 90) | {"time": "2027-10-31T02:30:00"}
    assert run.send("/measurements", [ambiguous]).status_code == 422


def test_an_identical_row_is_stored_once_by_either_way_in(run, service):
    rows = [run.measurement(1, 90), run.measurement(1, 90), run.measurement(1, 91)]
    event = {"reactor": "A1", "time": run.at(1), "kind": "sample", "volume_ul": 200}
    sql(service.database_url, MEASUREMENT, run.name, "A1", "dot", run.time(1), 91)
    assert run.post("/measurements", rows) == {"received": 3, "stored": 1}
    assert run.post("/events", [event, event]) == {"received": 2, "stored": 1}
    sql(service.database_url, MEASUREMENT, run.name, "A1", "dot", run.time(1), 90)
    sql(service.database_url, EVENT, run.name, "A1", run.time(1), "sample", 200)
    assert sorted(row["value"] for row in run.get("/measurements")["measurements"]) == [90, 91]
    assert len(run.get("/events")["events"]) == 1


def test_any_finite_value_is_stored_and_what_is_not_used_says_why(run):
    usable = [run.measurement(1, -0.004, "acetate"), run.measurement(2, 7.0, "ph")]
    unused = [
        run.measurement(3, None),
        run.measurement(4, 80) | {"valid": False},
        run.measurement(5, 1e308, "biomass"),
        run.measurement(-5, 80),
    ]
    assert run.post("/measurements", usable + unused)["stored"] == 6
    run.clock(8)
    listed = run.get("/unusable")["measurements"]
    assert {datetime.fromisoformat(row["time"]) for row in listed} == set(
        map(run.time, (3, 4, 5, -5))
    )
    assert all(row["problem"] for row in listed)
    assert 1.2 < biomass(run) < 1.5


def test_bad_rows_written_by_sql_are_listed_and_the_rest_count(run, service):
    at = run.time(4)
    bad = {
        ("A1", "dot", at, math.nan): "finite",
        ("A1", "dot", at, -math.inf): "finite",
        ("Z9", "dot", at, 50): "unknown reactor",
        (None, "dot", at, 50): "unknown reactor",
        ("A1", "DOT", at, 50): "unknown channel",
        ("A1", "dot", None, 50): "no time",
        ("A1", "dot", run.time(-1), 50): "before the start",
        ("A1", "dot", datetime.max, 50): "after the end",  # noqa: DTZ901 (PostgreSQL's infinity)
    }
    bad_events = {
        ("A1", at, "sample", math.nan): "volume_ul",
        ("A1", at, "sample", 1e9): "capacity",
        ("A1", at, "sample", 12_000): "whole culture",
        ("A1", at, "medium", -5): "volume_ul",
        ("A1", at, "stirrer", None): "rpm",
        ("A1", at, None, 5): "unknown kind",
    }
    for statement, rows in ((MEASUREMENT, bad), (EVENT, bad_events)):
        for row in rows:
            sql(service.database_url, statement, run.name, *row)
    sql(service.database_url, MEASUREMENT, f"{run.name}-typo", "A1", "dot", at, 50)
    sql(service.database_url, EVENT, run.name, "A1", at, "medium", 1000)
    run.clock(8)
    listed = run.get("/unusable")
    for key, rows in (("measurements", bad), ("events", bad_events)):
        for row, cause in zip(reversed(listed[key]), rows.values(), strict=True):
            assert cause in row["problem"]
    assert f"{run.name}-typo" in [stray["experiment"] for stray in listed["strays"]]
    volume_ml = run.get("/reactors/A1")["estimate"]["volume_ml"]["value"]
    assert volume_ml == pytest.approx(11, abs=0.05)


def test_a_row_dated_ahead_counts_once_the_clock_reaches_it(run):
    run.post(
        "/events", [{"reactor": "A1", "time": run.at(12), "kind": "medium", "volume_ul": 2000}]
    )
    volumes_ml = []
    for minutes in (8, 18):
        run.clock(minutes)
        volumes_ml.append(run.get("/reactors/A1")["estimate"]["volume_ml"]["value"])
    assert volumes_ml == pytest.approx([10, 12], abs=0.05)


def test_rows_come_in_pages(run):
    run.post("/measurements", [run.measurement(minute, minute) for minute in range(5)])
    first = run.get("/measurements", limit=3)
    rest = run.get("/measurements", limit=3, after=first["next"])
    assert [row["value"] for row in first["measurements"] + rest["measurements"]] == [0, 1, 2, 3, 4]
    assert rest["next"] is None
