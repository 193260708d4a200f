"""The stand-in robot against a real service and a real PostgreSQL."""

import subprocess
import sys
import time
from datetime import UTC, datetime

import httpx
import pytest

from pulsefeed.simulator.design import paper_condition, paper_experiment
from pulsefeed.simulator.labs import LABS, Fault
from pulsefeed.simulator.link import HttpLink, RobotError
from pulsefeed.simulator.robot import robot_for
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.live import run_live


def create(service, name, **keys):
    """Two dense cultures, whose batch ends within half an hour."""
    initial = {"biomass_g_per_l": 2, "glucose_g_per_l": 1.5}
    condition = paper_condition("A", 2) | {"initial": initial, "induction_min": 90}
    experiment = paper_experiment(
        **{"name": name, "duration_min": 120, "conditions": [condition]} | keys
    )
    with service.client() as client:
        client.post("/v1/experiments", json=experiment.model_dump(mode="json")).raise_for_status()
    return experiment


def declare_batch_end(service, name):
    with service.client() as client:
        client.post(f"/v1/experiments/{name}/batch-end", json={"reason": "test"}).raise_for_status()


def listed(service, name, what):
    with service.client("viewer") as client:
        return client.get(f"/v1/experiments/{name}/{what}").raise_for_status().json()[what]


def robot_of(service, name, **options):
    return robot_for(name, service.url, service.tokens["robot"], **options)


def robot_command(service, *arguments):
    command = [sys.executable, "-m", "pulsefeed", "robot", "--data-dir", service.data_dir]
    return subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=500)


@pytest.mark.parametrize("by", ["sql", "http"])
async def test_through_the_service_a_rough_run_gets_the_pulses_that_it_gets_in_process(service, by):
    experiment = create(service, name := f"robot-{by}")
    database_url = service.database_url if by == "sql" else None
    async with robot_of(service, name, database_url=database_url, lab=LABS["rough"]) as robot:
        score = await run_live(robot)
    in_process = run_campaign(experiment, LABS["rough"], seed=0)
    for reactor, history in in_process.histories.items():
        given = [(p.time_min, p.volume_ul) for p in robot.log.pipettings if p.reactor == reactor]
        assert len(given) >= 6
        assert given == [pytest.approx(dose[:2], abs=0.11) for dose in history.doses]
    assert score.biomass_rms_error == pytest.approx(in_process.score.biomass_rms_error, abs=1e-3)
    pulses = listed(service, name, "pulses")
    assert {(p["id"], p["state"]) for p in pulses} == {
        (one.pulse_id, "delivered") for one in robot.log.pipettings
    }
    assert len(listed(service, name, "measurements")) == robot.log.measurements_written
    assert len(listed(service, name, "events")) == robot.log.events_written


async def test_a_restarted_robot_goes_on_with_the_same_cultures_and_repeats_no_row(service):
    experiment = create(service, "robot-restart")
    async with robot_of(service, "robot-restart") as first:
        async for now_min in first.rounds():
            if now_min > 70:
                break
    async with robot_of(service, "robot-restart") as second:
        score = await run_live(second)
    assert len(listed(service, "robot-restart", "measurements")) == second.log.measurements_written
    assert [p["state"] for p in listed(service, "robot-restart", "pulses")].count("claimed") == 2
    assert score.first_pulse_delay_min == pytest.approx(
        run_campaign(experiment, LABS["paper"], 0).score.first_pulse_delay_min
    )


async def test_a_lost_acknowledgement_leaves_the_pulse_claimed_and_it_is_not_given_again(service):
    create(service, "robot-lost-ack")
    lost = Fault("lost_ack", "A1", 70, 71)
    async with robot_of(service, "robot-lost-ack", faults=[lost]) as robot:
        score = await run_live(robot)
    (left,) = (p for p in listed(service, "robot-lost-ack", "pulses") if p["state"] != "delivered")
    assert left["state"] == "claimed"
    assert [one.slot for one in robot.log.pipettings if one.pulse_id == left["id"]] == [7]
    assert score.alarms["unconfirmed_pulse"] == 1


async def test_a_paced_robot_takes_its_time_and_leaves_a_pulse_pending_until_it_is_due(service):
    create(service, "robot-paced", duration_min=12)
    declare_batch_end(service, "robot-paced")
    began, states = time.monotonic(), {}
    with service.client("robot") as client:
        client.post("/v1/experiments/robot-paced/clock", json={"now": "2027-03-01T08:07:00Z"})
    async with robot_of(service, "robot-paced", speed=90) as robot:
        async for now_min in robot.rounds():
            states[now_min] = {p["state"] for p in listed(service, "robot-paced", "pulses")}
            if now_min > 10:
                break
    assert states == {7: set(), 8: {"pending"}, 9.5: {"claimed"}, 11: {"delivered"}}
    assert time.monotonic() - began >= 4 * 60 / 90


async def test_the_robot_stops_when_an_operator_ends_the_run(service):
    create(service, "robot-ended")
    async with robot_of(service, "robot-ended") as robot:
        async for now_min in robot.rounds():
            if now_min == 18:
                with service.client() as client:
                    client.post("/v1/experiments/robot-ended/end", json={"reason": "done"})
    assert now_min == 28


async def test_an_outage_is_sat_out_and_the_claim_is_repeated_with_the_same_key():
    answers = [httpx.ReadError("lost"), httpx.Response(503), httpx.Response(200, json={"ok": 1})]
    keys = []

    def answer(request):
        keys.append(request.headers["Idempotency-Key"])
        if isinstance(next_answer := answers.pop(0), Exception):
            raise next_answer
        return next_answer

    transport = httpx.MockTransport(answer)
    async with httpx.AsyncClient(base_url="http://127.0.0.1", transport=transport) as client:
        link = HttpLink(client, "any")
        assert await link.call("POST", "/pulses/claim", headers={"Idempotency-Key": "k"}) == {
            "ok": 1
        }
    assert keys == ["k"] * 3


async def test_a_refusal_ends_the_robot_with_the_services_words(service):
    create(service, "robot-viewer")
    async with robot_for("robot-viewer", service.url, service.tokens["viewer"]) as robot:
        with pytest.raises(RobotError, match="/measurements was answered with 403"):
            await run_live(robot)


def test_the_command_works_through_an_experiment_and_prints_each_pulse(service):
    create(service, "robot-command")
    done = robot_command(service, "robot-command", "--speed", "0")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\nminute ") == len(listed(service, "robot-command", "pulses")) > 0
    again = robot_command(service, "robot-command")
    assert (again.returncode, again.stderr) == (1, 'error: "robot-command" has finished\n')


@pytest.mark.slow
def test_on_the_wall_clock_the_robot_pipettes_between_due_and_expiry(service):
    keys = {"clock": "wall", "duration_min": 0.75, "pulse_interval_min": 0.1, "offset_s": 2}
    create(service, "robot-wall", start=datetime.now(UTC), **keys)
    declare_batch_end(service, "robot-wall")
    assert "follows the wall clock" in robot_command(service, "robot-wall", "--speed", "9").stderr
    done = robot_command(service, "robot-wall", "--database-url", service.database_url)
    assert done.returncode == 0, done.stderr
    given = [p for p in listed(service, "robot-wall", "pulses") if p["state"] == "delivered"]
    assert given
    for pulse in given:
        due, at, expires = (
            datetime.fromisoformat(pulse[k]) for k in ("due", "acknowledged_time", "expires")
        )
        assert due <= at < expires
