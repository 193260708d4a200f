from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from urllib.parse import quote

import pytest

from tests.support.runs import Run, condition, experiment


@pytest.fixture(scope="module")
def create(service):
    with service.client() as client:
        yield lambda keys: client.post("/v1/experiments", json=keys)


def test_creating_the_same_experiment_again_is_200_and_another_is_409(create):
    keys = experiment()
    assert create(keys).status_code == 201
    assert create(keys).status_code == 200
    assert create(keys | {"offset_s": 120, "start": "2027-03-01T09:00:00+01:00"}).status_code == 200
    assert create(keys | {"offset_s": 60}).status_code == 409


def test_of_simultaneous_creations_one_is_the_first(create):
    with ThreadPoolExecutor(4) as threads:
        responses = threads.map(create, [experiment()] * 4)
    assert sorted(response.status_code for response in responses) == [200, 200, 200, 201]


@pytest.mark.parametrize(
    ("keys", "field", "cause"),
    [
        ({"colour": "red"}, "colour", "unknown key"),
        (
            {"conditions": [condition("A", "A1"), condition("B", "A1")]},
            "conditions[1].reactors",
            "A1",
        ),
        ({"feed": {"min_ul": 50}}, "feed.min_ul", "above max_ul"),
        ({"offset_s": 300}, "offset_s", "half the interval"),
        ({"start": "2027-03-01T08:00:00"}, "start", "no offset"),
        ({"model": "os.system"}, "model", "not installed"),
        ({"robot_url": "anywhere"}, "robot_url", "unknown key"),
        (
            {"conditions": [condition("A", "A1", strain="my.toml")]},
            "conditions[0].strain",
            "my.toml",
        ),
        ({"duration_min": 1e6}, "duration_min", "20160"),
        ({"name": "x" * 65}, "name", "64"),
    ],
)
def test_a_wrong_experiment_is_refused_with_its_field_and_cause(create, keys, field, cause):
    response = create(experiment(**keys))
    assert response.status_code == 422
    problem = response.json()["problems"][0]
    assert problem["field"] == field
    assert cause in problem["cause"]


def test_two_wall_clock_experiments_cannot_feed_one_reactor_at_once(create, service):
    keys = {"clock": "wall", "start": "2100-01-01T08:00:00Z", "conditions": [condition("A", "W1")]}
    first = Run(service, **keys)
    overlapping = keys | {"start": "2100-01-01T09:59:00Z"}
    refused = create(experiment(**overlapping))
    assert refused.status_code == 409
    assert first.name in refused.json()["detail"]
    assert create(experiment(**keys | {"clock": "external"})).status_code == 201
    assert create(experiment(**keys | {"strategy": "observe"})).status_code == 201
    assert create(experiment(**keys | {"start": "2100-01-01T10:00:00Z"})).status_code == 201
    first.post("/end", {"reason": "wrong plate"})
    assert create(experiment(**keys)).status_code == 201


def test_a_name_is_an_address_whatever_it_holds(create, service):
    name = "Müller's run #2? 100% <b>; --"
    assert create(experiment(name=name)).status_code == 201
    assert service.client().get(f"/v1/experiments/{quote(name, safe='')}").json()["name"] == name
    assert name in [
        e["name"] for e in service.client().get("/v1/experiments").json()["experiments"]
    ]


def test_before_the_first_cycle_nothing_is_estimated(service):
    run = Run(service)
    run.clock(7.9)
    status = run.get()
    assert (status["state"], datetime.fromisoformat(status["now"])) == ("running", run.time(7.9))
    assert [(r["reactor"], r["phase"], r["estimate"], r["alarms"]) for r in status["reactors"]] == [
        ("A1", "batch", None, []),
        ("A2", "batch", None, []),
    ]
    assert run.get("/reactors/A1")["plan"] is None


def test_the_estimate_is_for_the_time_of_the_cycle_and_the_plan_for_its_slot(service):
    run = Run.feeding(service)
    run.clock(8.5)
    reactor = run.get("/reactors/A1")
    assert reactor["estimate"] == run.get()["reactors"][0]["estimate"]
    assert datetime.fromisoformat(reactor["estimate"]["time"]) == run.time(8.5)
    for key in ("biomass", "glucose", "acetate", "product"):
        assert reactor["estimate"][f"{key}_g_per_l"].keys() == {"value", "sd"}
    assert 1.2 < reactor["estimate"]["biomass_g_per_l"]["value"] < 1.5
    assert 0 < reactor["estimate"]["dot_percent"]["value"] < 100
    assert set(reactor["identifiable"]) <= reactor["parameters"].keys() >= {"kla", "qS_max"}
    assert datetime.fromisoformat(reactor["plan"]["pulses"][0]["due"]) == run.time(10)


def test_the_clock_cannot_go_back_and_the_wall_clock_cannot_be_set(service):
    run = Run(service)
    assert run.clock(8) == run.clock(8)
    assert run.send("/clock", {"now": run.at(7)}).status_code == 409
    wall = Run(service, clock="wall", start="2200-01-01T00:00:00Z", strategy="observe")
    assert wall.send("/clock", {"now": wall.at(8)}).status_code == 409
    assert wall.get()["state"] == "scheduled"


def test_a_clock_far_past_the_end_estimates_the_harvest_and_feeds_nothing(service):
    run = Run.feeding(service, duration_min=30)
    run.post("/clock", {"now": "2999-01-01T00:00:00Z"})
    status = run.get()
    assert (status["state"], status["last_slot"], run.pulses()) == ("finished", 3, [])
    assert datetime.fromisoformat(status["reactors"][0]["estimate"]["time"]) == run.time(30)


def test_estimates_come_in_pages_of_whole_cycles(service):
    run = Run(service, strategy="observe")
    for minutes in (8, 18, 28):
        run.clock(minutes)
    first = run.get("/estimates", limit=5)
    rest = run.get("/estimates", after=first["next"])
    assert [e["slot"] for e in first["estimates"]] == [1, 1, 2, 2]
    assert ([e["slot"] for e in rest["estimates"]], rest["next"]) == ([3, 3], None)
