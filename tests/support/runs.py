"""One experiment on a running service, spoken to in minutes since its start."""

import asyncio
import time
import uuid
from contextlib import AsyncExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from pulsefeed.simulator.robot import robot_for

START = datetime(2027, 3, 1, 8, tzinfo=UTC)


def condition(name, *reactors, **keys):
    """A dense culture, whose batch ends within the first hour."""
    initial = {"biomass_g_per_l": 1.2, "glucose_g_per_l": 1.0, "volume_ml": 10}
    return {"name": name, "reactors": list(reactors), "strain": "I", "initial": initial} | keys


def experiment(**keys):
    return {
        "name": f"run-{uuid.uuid4().hex[:8]}",
        "start": START.isoformat(),
        "duration_min": 120,
        "clock": "external",
        "conditions": [condition("A", "A1", "A2")],
    } | keys


def on_the_wall_clock(interval_s, offset_s, **keys):
    """Its reactor has a name of its own, as two such experiments cannot share one."""
    return (
        {
            "clock": "wall",
            "start": datetime.now(UTC).isoformat(),
            "pulse_interval_min": interval_s / 60,
            "offset_s": offset_s,
            "duration_min": interval_s,  # 60 slots
            "conditions": [condition("A", f"A-{uuid.uuid4().hex[:6]}")],
        }
        | keys
    )


def eventually(check, within_s=90):
    """The first result that is true."""
    deadline = time.monotonic() + within_s
    while not (result := check()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)
    return result


class Run:
    def __init__(self, service, **keys):
        self.keys = experiment(**keys)
        self.name = self.keys["name"]
        self.path = f"/v1/experiments/{self.name}"
        self.start = datetime.fromisoformat(self.keys["start"])
        self.move_to(service)
        created = self.client.post("/v1/experiments", json=self.keys)
        assert created.status_code == 201, created.text

    @classmethod
    def feeding(cls, service, **keys):
        """Past its batch, so that every cycle gives pulses."""
        run = cls(service, **keys)
        run.post("/batch-end", {})
        return run

    def move_to(self, service):
        self.service, self.client = service, service.client()

    def time(self, minutes):
        return self.start + timedelta(minutes=minutes)

    def at(self, minutes):
        return self.time(minutes).isoformat()

    def send(self, route, body, **options):
        return self.client.post(self.path + route, json=body, **options)

    def post(self, route, body, **options):
        response = self.send(route, body, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def get(self, route="", **parameters):
        response = self.client.get(self.path + route, params=parameters)
        assert response.status_code == 200, response.text
        return response.json()

    def clock(self, minutes):
        return self.post("/clock", {"now": self.at(minutes)})

    def measurement(self, minutes, value, channel="dot", reactor="A1"):
        return {"reactor": reactor, "channel": channel, "time": self.at(minutes), "value": value}

    def pulses(self, state=None):
        return self.get("/pulses", **({"state": state} if state else {}))["pulses"]

    def claim(self, pulses, key=None):
        headers = {"Idempotency-Key": key} if key else {}
        return self.post("/pulses/claim", {"ids": ids(pulses)}, headers=headers)["pulses"]

    def deliver(self):
        """Claim and acknowledge all that is pending."""
        won = self.claim(self.pulses("pending"))
        self.post("/pulses/ack", [ack(pulse) for pulse in won])
        return won

    def alarms(self):
        """The codes raised now, by reactor."""
        return {r["reactor"]: {a["code"] for a in r["alarms"]} for r in self.get()["reactors"]}

    def log(self, action):
        return [entry for entry in self.get("/log")["log"] if entry["action"] == action]

    @contextmanager
    def robot(self, **options):
        """Yields a function that lets the simulated robot work until a given minute."""
        token, stack = self.service.tokens["robot"], AsyncExitStack()
        with asyncio.Runner() as runner:
            visit = robot_for(self.name, self.service.url, token, **options)
            robot = runner.run(stack.enter_async_context(visit))
            rounds = robot.rounds()

            async def work_until(minutes):
                while await anext(rounds) < minutes - 1e-6:
                    pass
                return robot

            try:
                yield lambda minutes: runner.run(work_until(minutes))
            finally:
                runner.run(stack.aclose())


def ids(pulses):
    return [pulse["id"] for pulse in pulses]


def ack(pulse, **changes):
    return {"id": pulse["id"], "time": pulse["due"], "volume_ul": pulse["volume_ul"]} | changes
