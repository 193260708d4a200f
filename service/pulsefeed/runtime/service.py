"""The running parts of the service, started and stopped together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from sqlalchemy import select, true
from sqlalchemy.ext.asyncio import AsyncEngine

from pulsefeed.files.data_map import load_map
from pulsefeed.runtime.cycle_runner import CycleRunner
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.runtime.push import Pusher
from pulsefeed.runtime.scheduler import Scheduler
from pulsefeed.runtime.settings import ServiceSettings
from pulsefeed.runtime.solving import warm_up_models
from pulsefeed.store.engine import explained, open_engine, transaction
from pulsefeed.store.lab_tables import LabTables
from pulsefeed.store.migrate import migrate


@dataclass(frozen=True)
class Service:
    settings: ServiceSettings
    engine: AsyncEngine
    pool: WorkerPool
    runner: CycleRunner
    scheduler: Scheduler

    async def readiness(self) -> dict[str, bool]:
        return {
            "database": await self._database_answers(),
            "scheduler": self.scheduler.is_working,
            "workers": self.pool.warm.is_set(),
        }

    async def _database_answers(self) -> bool:
        try:
            async with transaction(self.engine) as connection:
                return bool(await connection.scalar(select(true())))
        except Exception:
            return False


@asynccontextmanager
async def start_service(settings: ServiceSettings) -> AsyncIterator[Service]:
    async with AsyncExitStack() as stack:
        lab = _lab_tables(settings)
        engine = open_engine(settings.database_url)
        stack.push_async_callback(engine.dispose)
        pool = await stack.enter_async_context(WorkerPool(settings.workers, (warm_up_models, None)))
        with explained():
            async with engine.begin() as connection:
                await migrate(connection)
        pusher = Pusher(engine, settings.robot_url) if settings.robot_url else None
        runner = CycleRunner(engine, pool, pusher, settings.solver_timeout_s, lab)
        scheduler = Scheduler(engine, runner, pool)
        if pusher is not None:
            stack.push_async_callback(_stop, asyncio.create_task(pusher.run()))
        stack.push_async_callback(_stop, asyncio.create_task(scheduler.run()))
        yield Service(settings, engine, pool, runner, scheduler)


def _lab_tables(settings: ServiceSettings) -> LabTables | None:
    if settings.lab_map is None or settings.lab_database_url is None:
        return None
    return LabTables(settings.lab_database_url, load_map(settings.lab_map))


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
