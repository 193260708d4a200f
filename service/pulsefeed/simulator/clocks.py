"""When the robot acts: by the wall clock, or by a clock of its own that the service follows."""

import asyncio
import time
from datetime import UTC, datetime

from pulsefeed.experiment.slots import Timetable
from pulsefeed.simulator.link import HttpLink

_LONGEST_POLL_MIN = 5 / 60
_PACED_STEP_S = 1.0


class WallClock:
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._poll_min = min(_LONGEST_POLL_MIN, timetable.interval_min / 20)

    def now_min(self) -> float:
        return self._timetable.minutes_at(datetime.now(UTC))

    def next_round_min(self) -> float:
        return self.now_min() + self._poll_min

    async def wait_for_next_round(self) -> None:
        await asyncio.sleep(60 * self._poll_min)

    async def tell(self, service: HttpLink) -> None:
        """The service has a wall clock of its own."""


class ExternalClock:
    """`speed` times faster than life. With None, it leaps from one cycle to the next."""

    def __init__(self, timetable: Timetable, now_min: float, speed: float | None) -> None:
        self._timetable = timetable
        self._now_min = now_min
        self._speed = speed
        self._last_round_at = time.monotonic()

    def now_min(self) -> float:
        return self._now_min

    def next_round_min(self) -> float:
        timetable = self._timetable
        slot = (timetable.latest_due_cycle(self._now_min) or 0) + 1
        stops = [timetable.cycle_min(slot)] if slot <= timetable.closing_slot else []
        if self._speed:
            stops.append(self._now_min + self._speed * _PACED_STEP_S / 60)
        if self._now_min < timetable.duration_min:
            stops.append(timetable.duration_min)
        return min(stops, default=self._now_min)

    async def wait_for_next_round(self) -> None:
        next_min = self.next_round_min()
        if self._speed:
            lasts_s = 60 * (next_min - self._now_min) / self._speed
            await asyncio.sleep(self._last_round_at + lasts_s - time.monotonic())
        self._now_min, self._last_round_at = next_min, time.monotonic()

    async def tell(self, service: HttpLink) -> None:
        """The service answers once it has run the cycle that has come due."""
        now = self._timetable.time_at(self._now_min)
        await service.call("POST", "/clock", json={"now": now.isoformat()})
