"""Fires each wall-clock cycle on time, and makes up for whatever a timer cannot know."""

import asyncio
import time
from datetime import UTC

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.interval import IntervalTrigger
from sqlalchemy.ext.asyncio import AsyncEngine

from pulsefeed.experiment.alarms import Alarm
from pulsefeed.runtime import metrics
from pulsefeed.runtime.cycle_runner import CycleRunner
from pulsefeed.runtime.logs import surviving
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.store.alarms import raise_alarms
from pulsefeed.store.engine import is_outage, transaction
from pulsefeed.store.experiments import StoredExperiment, list_experiments, load_experiment

ROUND_EVERY_S = 0.5
_STALLED_AFTER_S = 30
_RETRY_AFTER_ERROR_S = 10

logger = structlog.get_logger()


class Scheduler:
    """APScheduler gives the moment; the database says whether a cycle is due.

    So a timer that fires twice does no harm. One that does not fire, because the clock stepped,
    the database was away or another instance died, is made good by a round of all experiments.
    """

    def __init__(self, engine: AsyncEngine, runner: CycleRunner, pool: WorkerPool) -> None:
        self._engine = engine
        self._runner = runner
        self._pool = pool
        self._timers = AsyncIOScheduler(timezone=UTC)
        self._running: dict[str, asyncio.Task[None]] = {}
        self._last_round = time.monotonic()

    @property
    def is_working(self) -> bool:
        stalled = time.monotonic() - self._last_round > _STALLED_AFTER_S
        return bool(self._timers.running) and not stalled

    async def run(self) -> None:
        self._timers.start()
        try:
            while True:
                with surviving("looking for due cycles"):
                    await self._round()
                    self._last_round = time.monotonic()
                await asyncio.sleep(ROUND_EVERY_S)
        finally:
            self._timers.shutdown(wait=False)
            for task in self._running.values():
                task.cancel()
            await asyncio.gather(*self._running.values(), return_exceptions=True)

    async def _round(self) -> None:
        self._pool.replenish()
        async with transaction(self._engine) as connection:
            still_open = await list_experiments(connection, open_only=True)
        timed = {job.id for job in self._timers.get_jobs()}
        for name in timed - {stored.name for stored in still_open}:
            self._timers.remove_job(name)
        for stored in still_open:
            if stored.settings.clock == "wall" and stored.name not in timed:
                self._add_timer(stored)
            if stored.due_slot is not None:
                await self._fire(stored.name)

    def _add_timer(self, stored: StoredExperiment) -> None:
        timetable = stored.timetable
        first = timetable.time_at(timetable.cycle_min(1))
        self._timers.add_job(
            self._fire,
            IntervalTrigger(minutes=timetable.interval_min, start_date=first, timezone=UTC),
            args=[stored.name],
            id=stored.name,
            coalesce=True,
            misfire_grace_time=None,  # the default drops a run that is a second late
        )

    async def _fire(self, name: str) -> None:
        if name not in self._running:
            self._running[name] = asyncio.create_task(self._run_cycle(name))

    async def _run_cycle(self, name: str) -> None:
        try:
            await self._runner.run_if_due(name)
        except Exception as error:
            metrics.CYCLE_ERRORS.inc()
            if is_outage(error):
                logger.warning("the database went away during a cycle", experiment=name)
            else:
                logger.exception("the cycle could not run", experiment=name)
                with surviving("raising an alarm"):
                    await self._tell_operator(name, error)
                await asyncio.sleep(_RETRY_AFTER_ERROR_S)
        finally:
            del self._running[name]

    async def _tell_operator(self, name: str, error: Exception) -> None:
        message = f"The cycle cannot run ({type(error).__name__}): see the service's log."
        async with self._engine.begin() as connection:
            stored = await load_experiment(connection, name, lock=True)
            alarms = ((r, Alarm("missed_slot", message)) for r in stored.settings.reactors)
            await raise_alarms(connection, stored, alarms)
