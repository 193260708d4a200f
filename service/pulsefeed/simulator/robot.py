"""The stand-in robot: a model client, which reaches the service only as a real one would.

Each round it reports what it has measured and done, acknowledges the pulses that it has given,
and claims those that fall due before its next round.
"""

import math
import uuid
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import httpx

from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import parse_experiment
from pulsefeed.simulator.clocks import ExternalClock, WallClock
from pulsefeed.simulator.labs import LABS, Fault, Lab
from pulsefeed.simulator.link import EventRow, HttpLink, MeasurementRow, RobotError, SqlLink, Uplink
from pulsefeed.simulator.reactor import SimulatedReactor, set_up_plate

_TIMEOUT_S = 300.0  # the clock route answers only when its cycle is done
_NEVER_BY_PROXY = dict.fromkeys(("all://127.0.0.1", "all://localhost", "all://[::1]"))


@dataclass(frozen=True)
class Pipetting:
    pulse_id: str
    reactor: str
    slot: int
    time_min: float
    volume_ul: float
    """0 if the pulse had expired by the time it was won."""
    reason: str


@dataclass
class RobotLog:
    """The robot's own record, against which the service's can be checked."""

    pipettings: list[Pipetting] = field(default_factory=list)
    measurements_written: int = 0
    events_written: int = 0


class Robot:
    def __init__(
        self,
        experiment: Experiment,
        plate: Mapping[str, SimulatedReactor],
        clock: WallClock | ExternalClock,
        service: HttpLink,
        uplink: Uplink,
    ) -> None:
        self.experiment = experiment
        self.plate = plate
        self.log = RobotLog()
        self.status: dict[str, Any] = {}
        """What the service said of the experiment after the latest round."""
        self._service = service
        self._timetable = Timetable.of(experiment)
        self._clock = clock
        self._uplink = uplink
        self._in_the_pipette: list[Pipetting] = []

    async def rounds(self) -> AsyncIterator[float]:
        """Work to the end of the run, and yield the minute after each round."""
        timetable = self._timetable
        end_min = max(timetable.duration_min, timetable.cycle_min(timetable.closing_slot))
        await self._catch_up()
        while True:
            now_min = self._clock.now_min()
            if now_min >= 0:
                await self._report(now_min)
                await self._acknowledge(now_min)
                await self._clock.tell(self._service)
                await self._claim()
            self.status = await self._service.call("GET")
            yield now_min
            time_is_up = self._clock.now_min() >= timetable.duration_min
            if now_min >= end_min or (self.status["state"] == "finished" and not time_is_up):
                return
            await self._clock.wait_for_next_round()

    async def _catch_up(self) -> None:
        """On joining a run under way, the simulated cultures need the pulses given so far."""
        for pulse in await self._pulses("delivered"):
            slot, given_min = self._slot_of(pulse), self._minutes(pulse["acknowledged_time"])
            self.plate[pulse["reactor"]].pipette(slot, pulse["acknowledged_ul"], given_min)

    async def _report(self, now_min: float) -> None:
        at = self._timetable.time_at
        measurements, events = [], []
        for name, reactor in self.plate.items():
            new = reactor.advance(now_min)
            for channel, series in (("dot", new.dot), ("ph", new.ph)):
                readings = zip(series.time_min.tolist(), series.value.tolist(), strict=True)
                measurements += [MeasurementRow(name, channel, at(t), v) for t, v in readings]
            measurements += [
                MeasurementRow(name, channel, at(drawn_min), None if math.isnan(value) else value)
                for channel, drawn_min, value in new.assays
            ]
            events += [
                EventRow(name, at(e.time_min), e.kind, None if e.rpm else e.volume_ul, e.rpm)
                for e in new.events
            ]
        await self._uplink.write(measurements, events)
        self.log.measurements_written += len(measurements)
        self.log.events_written += len(events)

    async def _acknowledge(self, now_min: float) -> None:
        given = [one for one in self._in_the_pipette if one.time_min <= now_min]
        self._in_the_pipette = [one for one in self._in_the_pipette if one.time_min > now_min]
        self.log.pipettings += given
        acknowledgements = [
            {
                "id": one.pulse_id,
                "time": self._timetable.time_at(one.time_min).isoformat(),
                "volume_ul": one.volume_ul,
            }
            for one in given
            if not self.plate[one.reactor].suffers("lost_ack", one.time_min)
        ]
        if acknowledgements:
            await self._service.call("POST", "/pulses/ack", json=acknowledgements)

    async def _claim(self) -> None:
        """Claim late: an operator can pause or override a pulse only until it is claimed."""
        pending, horizon_min = await self._pulses("pending"), self._clock.next_round_min()
        ids = [pulse["id"] for pulse in pending if self._minutes(pulse["due"]) <= horizon_min]
        if not ids:
            return
        # The key outlives retries: if an answer is lost, the repeat still tells what was won.
        key = {"Idempotency-Key": str(uuid.uuid4())}
        won = await self._service.call("POST", "/pulses/claim", json={"ids": ids}, headers=key)
        self._in_the_pipette += map(self._pipette, won["pulses"])

    def _pipette(self, pulse: dict[str, Any]) -> Pipetting:
        slot, time_min, volume_ul = self._slot_of(pulse), self._clock.now_min(), 0.0
        if time_min < min(self._minutes(pulse["expires"]), self.experiment.duration_min):
            dose = self.plate[pulse["reactor"]].pipette(slot, pulse["volume_ul"], time_min)
            time_min, volume_ul = dose.time_min, dose.volume_ul
        return Pipetting(pulse["id"], pulse["reactor"], slot, time_min, volume_ul, pulse["reason"])

    async def _pulses(self, state: str) -> list[dict[str, Any]]:
        answer = await self._service.call("GET", "/pulses", params={"state": state})
        return list(answer["pulses"])

    def _minutes(self, time: str) -> float:
        return self._timetable.minutes_at(datetime.fromisoformat(time))

    def _slot_of(self, pulse: dict[str, Any]) -> int:
        return round(self._minutes(pulse["due"]) / self._timetable.interval_min)


@asynccontextmanager
async def robot_for(
    name: str,
    url: str,
    token: str,
    *,
    database_url: str | None = None,
    lab: Lab = LABS["paper"],
    seed: int = 0,
    speed: float | None = None,
    faults: Sequence[Fault] = (),
) -> AsyncIterator[Robot]:
    """A robot for an experiment that the service has. `speed` paces an external clock."""
    headers = {"Authorization": f"Bearer {token}"}
    async with httpx.AsyncClient(
        base_url=url, headers=headers, timeout=_TIMEOUT_S, mounts=_NEVER_BY_PROXY
    ) as client:
        service = HttpLink(client, name)
        experiment = parse_experiment((await service.call("GET", "/settings"))["experiment"])
        status, timetable = await service.call("GET"), Timetable.of(experiment)
        if status["state"] == "finished":
            raise RobotError(f'"{name}" has finished')
        now_min = timetable.minutes_at(datetime.fromisoformat(status["now"]))
        clock = (
            WallClock(timetable)
            if experiment.clock == "wall"
            else ExternalClock(timetable, now_min, speed)
        )
        plate = set_up_plate(experiment, lab, seed, faults)
        database = SqlLink(database_url, name) if database_url else None
        try:
            if database:
                await database.open()
            yield Robot(experiment, plate, clock, service, database or service)
        finally:
            if database:
                database.close()
