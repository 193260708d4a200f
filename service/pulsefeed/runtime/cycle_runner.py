"""Runs an experiment's due cycle exactly once, however many instances or requests ask for it."""

import asyncio
import time
from collections import OrderedDict
from dataclasses import replace
from datetime import datetime
from weakref import WeakValueDictionary

import structlog
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.runtime import metrics
from pulsefeed.runtime.logs import surviving
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.runtime.publishing import publish
from pulsefeed.runtime.push import Pusher
from pulsefeed.runtime.solving import solve_cycle, time_allowed_s
from pulsefeed.store import experiments
from pulsefeed.store.cycles import CycleInputs, StoredCycle
from pulsefeed.store.engine import allow_silence, exclusive
from pulsefeed.store.experiments import StoredExperiment, load_experiment, set_clock
from pulsefeed.store.lab_tables import LabTables, LabUnavailable
from pulsefeed.store.snapshots import Recent, take_snapshot

_REMEMBERED_EXPERIMENTS = 16
_SILENCE_S = 30  # beyond the time allowed for solving
_LAB_PATIENCE_S = 25.0

logger = structlog.get_logger()


class CycleRunner:
    def __init__(
        self,
        engine: AsyncEngine,
        pool: WorkerPool,
        pusher: Pusher | None,
        solver_timeout_s: float,
        lab: LabTables | None = None,
    ) -> None:
        self._engine = engine
        self._pool = pool
        self._pusher = pusher
        self._solver_timeout_s = solver_timeout_s
        self._lab = lab
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._recent: OrderedDict[str, Recent] = OrderedDict()

    async def run_if_due(self, name: str) -> None:
        """Does nothing if the cycle is in other hands."""
        turn = self._turns.setdefault(name, asyncio.Lock())
        if not turn.locked():
            async with turn:
                await self._try(name, None)

    async def advance_clock(self, name: str, now: datetime) -> StoredExperiment:
        """Returns once the cycle that has come due, if any, is stored."""
        turn = self._turns.setdefault(name, asyncio.Lock())
        async with turn:
            while (stored := await self._try(name, now)) is None:
                await asyncio.sleep(0.05)
        return stored

    def pushes_for(self, stored: StoredExperiment) -> bool:
        return self._pusher is not None and stored.settings.clock == "wall"

    def start_pushes(self) -> None:
        if self._pusher is not None:
            self._pusher.wake()

    async def _try(self, name: str, now: datetime | None) -> StoredExperiment | None:
        await self._pool.warm.wait()  # compiling does not count against a solver's time
        async with exclusive(self._engine, f"cycle of {name}", silence_s=_SILENCE_S) as connection:
            if connection is None:
                return None
            if now is None:
                stored = await load_experiment(connection, name)
            else:
                stored = await set_clock(connection, name, now)
            await connection.commit()
            if (slot := stored.due_slot) is None:
                return stored
            with structlog.contextvars.bound_contextvars(experiment=name, cycle=slot):
                await self._run(connection, stored, slot)
            return replace(stored, last_slot=slot)

    async def _run(self, connection: AsyncConnection, stored: StoredExperiment, slot: int) -> None:
        started = time.monotonic()
        await self._mirror_lab(stored)
        snapshot = await take_snapshot(connection, stored, slot, self._recent.get(stored.name))
        now_min = stored.timetable.minutes_at(experiments.wall_time())
        allowed_s = time_allowed_s(snapshot, now_min, self._solver_timeout_s)
        await allow_silence(connection, allowed_s + _SILENCE_S)
        await connection.commit()
        result, failures = await solve_cycle(
            snapshot, self._pool, allowed_s, self._solver_timeout_s
        )
        standings, revised = dict(snapshot.standings), sorted(snapshot.revised)
        cycle = StoredCycle(CycleInputs(stored.last_slot, standings, revised, failures), result)
        await publish(connection, snapshot, cycle, push=self.pushes_for(stored))
        await connection.commit()
        self.start_pushes()
        self._remember(stored, cycle, snapshot)
        _report(result, time.monotonic() - started)

    async def _mirror_lab(self, stored: StoredExperiment) -> None:
        """Without the lab's rows the cycle runs all the same, and finds that its DOT is stale."""
        if self._lab is None:
            return
        patience_s = _LAB_PATIENCE_S
        if stored.settings.clock == "wall":  # most of the time until expiry is for solving
            patience_s = min(patience_s, 60 * stored.timetable.interval_min / 8)
        with surviving("reading the lab's tables"):
            try:
                async with asyncio.timeout(patience_s):
                    await self._lab.sync(self._engine, stored.settings)
            except (LabUnavailable, TimeoutError) as error:
                logger.warning("the lab's tables were not read", why=str(error) or "too slow")

    def _remember(self, stored: StoredExperiment, cycle: StoredCycle, snapshot: Snapshot) -> None:
        self._recent.pop(stored.name, None)
        if snapshot.slot < stored.timetable.closing_slot:
            self._recent[stored.name] = Recent.after(cycle, snapshot)
        if len(self._recent) > _REMEMBERED_EXPERIMENTS:
            self._recent.popitem(last=False)


def _report(result: CycleResult, duration_s: float) -> None:
    metrics.CYCLE_DURATION.observe(duration_s)
    for solve in result.solves:
        if solve.failure is None:
            metrics.SOLVER_DURATION.labels(solve.kind).observe(solve.duration_s)
        else:
            metrics.SOLVER_FAILURES.labels(solve.kind).inc()
            for reactor in solve.reactors:
                logger.warning("solver failed", reactor=reactor, kind=solve.kind, why=solve.failure)
    planned = sum(decision.pulse is not None for decision in result.decisions.values())
    logger.info("cycle stored", duration_s=round(duration_s, 3), pulses=planned)
