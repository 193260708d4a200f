"""Campaigns through a real service and PostgreSQL, with each cycle timed as the robot sees it."""

import asyncio
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.recording import SEED
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.runtime.local import RunningService, running_service
from pulsefeed.simulator.clocks import ExternalClock
from pulsefeed.simulator.labs import LABS
from pulsefeed.simulator.link import HttpLink, SqlLink
from pulsefeed.simulator.reactor import set_up_plate
from pulsefeed.simulator.robot import Robot

WORKERS = 2
_POLL_PAUSE_S = 0.005
_IDLE_POLLS = 10


@dataclass
class Cycle:
    seconds: float = 0.0
    """From POST /clock to its answer: read, estimate, plan and store."""
    mhe_s: float = 0.0
    mpc_s: float = 0.0
    """Both summed over the workers."""
    planned: int = 0
    memory_gb: float = 0.0
    idle_polls_s: list[float] = field(default_factory=list)
    busy_polls_s: list[float] = field(default_factory=list)


@contextmanager
def fresh_service() -> Iterator[RunningService]:
    with (
        tempfile.TemporaryDirectory(prefix="pulsefeed-bench-") as folder,
        running_service(Path(folder), workers=WORKERS) as service,
    ):
        yield service


def create(service: RunningService, experiment: Experiment) -> None:
    with service.client() as client:
        client.post("/v1/experiments", json=experiment.model_dump(mode="json")).raise_for_status()


def timed_cycles(
    experiment: Experiment, slots: Sequence[int], *, polling: bool = False, from_min: float = 0
) -> list[Cycle]:
    """Runs every cycle after `from_min`, and measures those of these slots."""
    with fresh_service() as service:
        create(service, experiment)
        return asyncio.run(_run(service, experiment, slots, polling, from_min))


async def _run(
    service: RunningService,
    experiment: Experiment,
    slots: Sequence[int],
    polling: bool,
    from_min: float,
) -> list[Cycle]:
    headers = {"Authorization": f"Bearer {service.tokens['robot']}"}
    database = SqlLink(service.database_url, experiment.name)
    async with httpx.AsyncClient(
        base_url=service.url, headers=headers, timeout=300, trust_env=False
    ) as client:
        clock = _MeasuringClock(experiment, service, client, slots, polling, from_min)
        plate = set_up_plate(experiment, LABS["paper"], SEED)
        robot = Robot(experiment, plate, clock, HttpLink(client, experiment.name), database)
        try:
            async for _ in robot.rounds():
                if len(clock.cycles) == len(slots):
                    break
        finally:
            database.close()
    return clock.cycles


class _MeasuringClock(ExternalClock):
    def __init__(
        self,
        experiment: Experiment,
        service: RunningService,
        client: httpx.AsyncClient,
        slots: Sequence[int],
        polling: bool,
        from_min: float,
    ) -> None:
        super().__init__(Timetable.of(experiment), from_min, None)
        self.cycles: list[Cycle] = []
        self._service, self._client, self._slots, self._polling = service, client, slots, polling

    async def tell(self, service: HttpLink) -> None:
        if self._timetable.latest_due_cycle(self.now_min()) not in self._slots:
            await super().tell(service)
            return
        cycle, before = Cycle(), await self._solver_totals()
        if self._polling:
            cycle.idle_polls_s = [await _poll_s(service) for _ in range(_IDLE_POLLS)]
        started = time.perf_counter()
        told = asyncio.create_task(super().tell(service))
        while self._polling and not told.done():
            cycle.busy_polls_s.append(await _poll_s(service))
        await told
        cycle.seconds = time.perf_counter() - started
        spent = {
            key: now - before.get(key, 0) for key, now in (await self._solver_totals()).items()
        }
        cycle.mhe_s, cycle.mpc_s = spent.get(("mhe", "sum"), 0), spent.get(("mpc", "sum"), 0)
        cycle.planned = round(spent.get(("mpc", "count"), 0))
        cycle.memory_gb = _memory_gb(self._service.process.pid)
        self.cycles.append(cycle)

    async def _solver_totals(self) -> dict[tuple[str, str], float]:
        name = "pulsefeed_solver_duration_seconds"
        lines = (await self._client.get("/metrics")).raise_for_status().text.splitlines()
        own = "\n".join(line for line in lines if line.startswith((f"{name}_sum", f"{name}_count")))
        return {
            (sample.labels["kind"], sample.name.removeprefix(f"{name}_")): sample.value
            for family in text_string_to_metric_families(own)
            for sample in family.samples
        }


async def _poll_s(service: HttpLink) -> float:
    started = time.perf_counter()
    await service.call("GET", "/pulses", params={"state": "pending"})
    took_s = time.perf_counter() - started
    await asyncio.sleep(_POLL_PAUSE_S)
    return took_s


def _memory_gb(pid: int) -> float:
    """Of the service, its workers and PostgreSQL. Shared pages count once, where that is known."""
    service, total = psutil.Process(pid), 0
    for process in (service, *service.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            try:
                total += process.memory_full_info().pss
            except (psutil.AccessDenied, AttributeError):
                total += process.memory_info().rss
    return total / 1e9
