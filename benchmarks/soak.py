"""Injects seeded faults into whole campaigns, and judges them by the robot's own log.

Two instances of the service share one PostgreSQL. Campaigns alternate between a robot that polls,
on an external clock, and one that is pushed to, on a wall clock stepped from cycle to cycle.
"""

import argparse
import asyncio
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil

from pulsefeed.experiment.slots import Timetable
from pulsefeed.simulator.clocks import ExternalClock
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.simulator.link import HttpLink, SqlLink
from pulsefeed.simulator.reactor import set_up_plate
from pulsefeed.simulator.robot import Robot
from pulsefeed.store.data_dir import DataDir
from pulsefeed.store.embedded import EmbeddedPostgres
from pulsefeed.store.errors import SetupError
from tests.support.databases import sql
from tests.support.endpoint import push_endpoint
from tests.support.faults import KILL_POINTS, SOLVER_FAULTS, Faults, free_port

FAULTS = {
    "fit": SOLVER_FAULTS[:-1],
    "plan": SOLVER_FAULTS,
    "service killed": KILL_POINTS,
    "database": ("SIGINT", "SIGQUIT", "SIGKILL"),
    "worker killed": ("at any moment",),
    "clock": ("skips a cycle",),
}
PUSH_FAULTS = {"push": ("refuse", "lose_reply", "slow"), "clock": ("skips a cycle", "steps back")}
FAULT_CHANCE = 0.9  # in each round
SOLVER_TIMEOUT_S = 4
PATIENCE_S = 120


class Site:
    """The database and two instances, each started again when it has been killed."""

    def __init__(self, folder, stack):
        self.postgres = EmbeddedPostgres(DataDir(folder / "database"))
        self.postgres.start()
        stack.callback(self.postgres.stop)
        self.endpoint = stack.enter_context(push_endpoint())
        self.faults = Faults(folder)
        self._starter = stack.enter_context(ThreadPoolExecutor(1))  # services die with its thread
        self._stack, self._folder, self._ports = stack, folder, (free_port(), free_port())
        self.instances = [self._starter.submit(self._start, n).result() for n in range(2)]

    def _start(self, number):
        service = self.faults.service(
            self._folder / f"instance-{number}",
            SOLVER_TIMEOUT_S,
            database_url=self.postgres.url,
            robot_url=self.endpoint.url,
            port=self._ports[number],
            workers=1,
        )
        return self._stack.enter_context(service)

    async def supervise(self):
        while True:
            for number, instance in enumerate(self.instances):
                if instance.process.poll() is not None:
                    with suppress(SetupError):  # the database is away too
                        starting = self._starter.submit(self._start, number)
                        self.instances[number] = await asyncio.wrap_future(starting)
            await asyncio.sleep(0.1)


async def until(condition, within_s=PATIENCE_S):
    deadline = time.monotonic() + within_s
    while not (met := await condition()) and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    return met


class SoakClock(ExternalClock):
    def __init__(self, experiment, faults):
        super().__init__(Timetable.of(experiment), 0, None)
        self._faults, self._is_wall = faults, experiment.clock == "wall"
        self.skips = False

    def step_wall_clock(self, by_min=0):
        now = self._timetable.time_at(self.now_min() + by_min)
        self._faults.change(clock_step_s=(now - datetime.now(UTC)).total_seconds())

    async def tell(self, service):
        async def has_run():
            slot = self._timetable.latest_due_cycle(self.now_min()) or 0
            return (await service.call("GET"))["last_slot"] >= slot

        if self.skips and self.now_min() < self._timetable.duration_min:
            return
        if not self._is_wall:
            await super().tell(service)
            return
        self.step_wall_clock()
        if not await until(has_run):
            sys.exit(f"no cycle ran at minute {self.now_min():g}")


class PushedRobot(Robot):
    """It drops a repeated key and nothing else, so that a pulse pushed under two would show."""

    def listen_to(self, endpoint):
        self._endpoint, self._keys = endpoint, set()

    async def _claim(self):
        async def has_arrived():
            pushes = self._endpoint.of(self.experiment.name)
            sent = {pulse["id"] for push in pushes for pulse in push.body["pulses"]}
            return all(pulse["id"] in sent for pulse in await self._pulses("claimed"))

        await until(has_arrived, 10)
        if self._endpoint.manner != "accept":
            await asyncio.sleep(0.5)  # for a retry
        for push in self._endpoint.of(self.experiment.name):
            if push.key not in self._keys:
                self._keys.add(push.key)
                self._in_the_pipette += map(self._pipette, push.body["pulses"])


async def inject(site, robot, clock, family, kind, dice):
    """Arms a fault for the coming round. Returns a function that says whether it struck."""
    reactor, delay_s = dice.choice(robot.experiment.reactors), dice.uniform(0, 0.3)
    if family in ("fit", "plan"):
        function = "fit_group" if family == "fit" else "plan_reactor"
        site.faults.change(solver=[function, reactor, kind])
    elif family == "service killed":
        site.faults.change(kill=kind)
    elif family == "push":
        site.endpoint.manner, before = kind, len(site.endpoint.pushes)
        return lambda: len(site.endpoint.pushes) > before
    elif kind == "skips a cycle":
        clock.skips = True
        return lambda: True
    elif kind == "steps back":
        clock.step_wall_clock(-25)
        await asyncio.sleep(1)
        return lambda: True
    else:
        victim, number, sent = site.postgres.pid, signal.Signals.__members__.get(kind), []
        if family == "worker killed":
            parent = site.instances[dice.randrange(2)].process
            workers = psutil.Process(parent.pid).children() if parent.poll() is None else []
            victim, number = workers[0].pid if workers else None, signal.SIGKILL

        def strike():
            with suppress(ProcessLookupError):
                sent.append(victim and os.kill(victim, number) is None)

        timer = asyncio.get_running_loop().call_later(delay_s, strike)
        return lambda: timer.cancel() or any(sent)
    return site.faults.has_struck


async def campaign(site, number, seed, struck, wanted):
    pushed, dice = number % 2 == 1, random.Random(f"{seed}/{number}")
    keys = {"clock": "wall", "start": f"{2100 + number}-01-01T08:00:00Z"} if pushed else {}
    experiment = paper_experiment("AE", 2, name=f"soak-{number}", **keys)
    first = site.instances[0]
    headers = {"Authorization": f"Bearer {first.tokens['operator']}"}
    async with httpx.AsyncClient(
        base_url=first.url, headers=headers, timeout=PATIENCE_S, trust_env=False
    ) as client:
        await until(lambda: _creates(client, experiment))
        service, database = (
            HttpLink(client, experiment.name),
            SqlLink(site.postgres.url, experiment.name),
        )
        clock, plate = (
            SoakClock(experiment, site.faults),
            set_up_plate(experiment, LABS["paper"], seed + number),
        )
        robot = (PushedRobot if pushed else Robot)(
            experiment, plate, clock, service, service if number % 4 > 1 else database
        )
        if pushed:
            robot.listen_to(site.endpoint)
        menu, armed = FAULTS | (PUSH_FAULTS if pushed else {}), None
        async for now_min in robot.rounds():
            if armed and armed[1]():
                struck[armed[0]] += 1
            site.faults.change(solver=[None] * 3, kill=None)
            site.faults.forget_strike()
            site.endpoint.manner, clock.skips, armed = "accept", False, None
            family = dice.choice(list(menu))
            kind = dice.choice(menu[family])
            if dice.random() < FAULT_CHANCE and struck.total() < wanted and now_min < 640:
                armed = f"{family}: {kind}", await inject(site, robot, clock, family, kind, dice)
        database.close()
        return judge(robot, (await service.call("GET", "/pulses"))["pulses"], site.postgres.url)


async def _creates(client, experiment):
    with suppress(httpx.TransportError):
        return (
            await client.post("/v1/experiments", json=experiment.model_dump(mode="json"))
        ).is_success


def judge(robot, pulses, database_url):
    log, feed = robot.log, robot.experiment.feed
    given = [one for one in log.pipettings if one.volume_ul != 0]
    recorded_ul = {pulse["id"]: pulse["acknowledged_ul"] for pulse in pulses}
    count = "SELECT count(*) FROM {} WHERE experiment = $1"
    stored = {
        t: sql(database_url, count.format(t), robot.experiment.name)[0][0]
        for t in ("measurements", "events")
    }

    def is_within_limits(one):
        steps = one.volume_ul / feed.step_ul
        on_time = 0 <= one.time_min - 10 * one.slot < 5 and one.time_min < 660
        return (
            feed.min_ul <= one.volume_ul <= feed.max_ul
            and abs(steps - round(steps)) < 1e-6
            and on_time
        )

    return {
        "doses": len(given),
        "rows": log.measurements_written + log.events_written,
        "double doses": len(given) - len({(one.reactor, one.slot) for one in given}),
        "doses out of limits": sum(not is_within_limits(one) for one in given),
        "lost rows": abs(log.measurements_written - stored["measurements"])
        + abs(log.events_written - stored["events"])
        + sum(recorded_ul.get(one.pulse_id) != one.volume_ul for one in log.pipettings),
        "reactors never fed": len(set(robot.plate) - {one.reactor for one in given}),
    }


async def soak(site, seed, wanted):
    struck, totals, number = Counter(), Counter(), 0
    supervisor = asyncio.create_task(site.supervise())
    while struck.total() < wanted:
        totals.update(await campaign(site, number, seed, struck, wanted))
        number += 1
        print(f"campaign {number}: {struck.total()} faults so far", file=sys.stderr)
    supervisor.cancel()
    logs = "".join(instance.log_file.read_text() for instance in site.instances)
    errors = [line for line in logs.splitlines() if '"level": "error"' in line]
    print(*errors[:3], sep="\n", file=sys.stderr)
    totals = {"campaigns": number, "faults": struck.total(), **totals, "errors logged": len(errors)}
    for name, count in (*sorted(struck.items()), *totals.items()):
        print(f"{count:8,}  {name}")
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        totals = asyncio.run(soak(Site(Path(folder), stack), options.seed, options.faults))
    harms = ("double doses", "doses out of limits", "lost rows", "reactors never fed")
    return int(any(totals[harm] for harm in harms))


if __name__ == "__main__":
    sys.exit(main())
