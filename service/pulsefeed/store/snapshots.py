"""Builds a cycle's snapshot: for the cycle that is due, or as a stored one had it."""

import math
from dataclasses import dataclass

from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.snapshot import Snapshot, Standing
from pulsefeed.store.cycles import StoredCycle, load_cycle
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.histories import Readings, merged, read_histories, read_measurements
from pulsefeed.store.stamps import any_measurement_voided, changed_before, stamp_news
from pulsefeed.store.standings import read_standings


@dataclass(frozen=True)
class Recent:
    """What the latest cycle had in hand. It only saves reading: the database has it all."""

    cycle: StoredCycle
    readings: Readings | None = None

    @classmethod
    def after(cls, cycle: StoredCycle, snapshot: Snapshot) -> "Recent":
        from_min = cycle.result.history_from_min
        if from_min < _history_from_min(snapshot.previous, snapshot.revised):
            return cls(cycle)
        readings = {
            (reactor, channel): series.between(from_min, math.inf)
            for reactor, history in snapshot.histories.items()
            for channel, series in history.measurements.items()
        }
        return cls(cycle, readings)


async def take_snapshot(
    connection: AsyncConnection, stored: StoredExperiment, slot: int, recent: Recent | None
) -> Snapshot:
    """Stamps what is new, so the caller must commit before it stores the cycle."""
    timetable, last_slot = stored.timetable, stored.last_slot
    now = min(stored.now, timetable.time_at(timetable.due_min(timetable.closing_slot)))
    await stamp_news(connection, stored, slot, now)
    standings = await read_standings(connection, stored)
    if recent is None or recent.cycle.result.slot != last_slot:
        recent = Recent(await load_cycle(connection, stored, last_slot)) if last_slot else None
    previous, revised = None, frozenset[str]()
    if recent is not None:
        previous = recent.cycle.result
        revised = await _revised(connection, stored, recent.cycle, standings)
    from_min = _history_from_min(previous, revised)
    if (
        recent is None
        or recent.readings is None
        or revised
        or await any_measurement_voided(connection, stored, last_slot)
    ):
        readings = await read_measurements(connection, stored, slot, from_min)
    else:
        new = await read_measurements(connection, stored, slot, from_min, since_slot=last_slot)
        readings = merged(recent.readings, new)
    histories = await read_histories(connection, stored, slot, from_min, readings)
    now_min = timetable.minutes_at(now)
    return Snapshot(stored.settings, slot, now_min, standings, histories, previous, revised)


async def recall_snapshot(
    connection: AsyncConnection, stored: StoredExperiment, cycle: StoredCycle
) -> Snapshot:
    """What a stored cycle was given, whatever has happened since."""
    inputs, slot, previous = cycle.inputs, cycle.result.slot, None
    if inputs.previous_slot:
        previous = (await load_cycle(connection, stored, inputs.previous_slot)).result
    revised = frozenset(inputs.revised)
    from_min = _history_from_min(previous, revised)
    readings = await read_measurements(connection, stored, slot, from_min)
    histories = await read_histories(connection, stored, slot, from_min, readings)
    now_min = cycle.result.now_min
    return Snapshot(stored.settings, slot, now_min, inputs.standings, histories, previous, revised)


def _history_from_min(previous: CycleResult | None, revised: frozenset[str]) -> float:
    return 0.0 if previous is None or revised else max(previous.history_from_min, 0.0)


async def _revised(
    connection: AsyncConnection,
    stored: StoredExperiment,
    last: StoredCycle,
    standings: dict[str, Standing],
) -> frozenset[str]:
    window_min = last.result.history_from_min
    if window_min <= 0:
        return frozenset()
    window_start = stored.timetable.time_at(window_min)
    revised = await changed_before(connection, stored, last.result.slot, window_start)
    for reactor, standing in standings.items():
        inductions = {standing.induction_min, last.inputs.standings[reactor].induction_min}
        if len(inductions) > 1 and any(t is not None and t < window_min for t in inductions):
            revised.add(reactor)
    return frozenset(revised)
