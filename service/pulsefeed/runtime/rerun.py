"""Runs a stored cycle again, on what it saw, and compares the decisions."""

from dataclasses import dataclass

from sqlalchemy.ext.asyncio import AsyncEngine
from threadpoolctl import threadpool_limits

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.runtime.solving import solve_again
from pulsefeed.store.cycles import StoredCycle, decision_json, load_cycle
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.snapshots import recall_snapshot


@dataclass(frozen=True)
class Rerun:
    original: StoredCycle
    again: CycleResult

    @property
    def differing(self) -> list[str]:
        """The reactors whose estimate, plan, pulse or alarms differ in any bit."""
        return [
            reactor
            for reactor, decision in self.original.result.decisions.items()
            if decision_json(decision) != decision_json(self.again.decisions[reactor])
        ]


async def rerun_cycle(engine: AsyncEngine, stored: StoredExperiment, slot: int) -> Rerun:
    """It writes nothing."""
    async with engine.connect() as connection:
        original = await load_cycle(connection, stored, slot)
        snapshot = await recall_snapshot(connection, stored, original)
    with threadpool_limits(1):  # as in a worker: more threads round differently
        return Rerun(original, await solve_again(snapshot, original.inputs.failures))
