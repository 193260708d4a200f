"""Stores a cycle's results, and turns its decisions into pulses, alarms and log entries."""

from collections.abc import Mapping

import structlog
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.guard import Refusal, guard
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.experiment.alarms import Alarm
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.runtime import metrics
from pulsefeed.store.alarms import replace_alarms
from pulsefeed.store.cycles import StoredCycle, store_cycle
from pulsefeed.store.experiments import StoredExperiment, load_experiment, reactor_settings
from pulsefeed.store.log import Motive, record
from pulsefeed.store.operators import take_overrides
from pulsefeed.store.pulses import close_slots_before, publish_pulses

SERVICE = "service"

logger = structlog.get_logger()


async def publish(
    connection: AsyncConnection, snapshot: Snapshot, cycle: StoredCycle, *, push: bool
) -> None:
    """Within one transaction, so that a cycle is stored whole or not at all."""
    # Read afresh and locked: an operator may have paused or ended the run while it was solving.
    stored = await load_experiment(connection, snapshot.experiment.name, lock=True)
    if stored.stopped_early:
        return
    result, slot = cycle.result, snapshot.slot
    await store_cycle(connection, stored, cycle)
    unclaimed = await close_slots_before(connection, stored, slot)
    guarded = await _guarded_pulses(connection, stored, snapshot, result)
    too_late = stored.finished or stored.now_min >= stored.timetable.expires_min(slot)
    if not too_late:
        await publish_pulses(connection, stored, slot, guarded, push=push)
        metrics.FALLBACKS.inc(sum(pulse.source == "fallback" for pulse in guarded.values()))
    missed = {reactor: _unclaimed_alarm(reactor, stored.last_slot) for reactor in unclaimed}
    missed |= await _missed_slots(connection, stored, snapshot, guarded if too_late else {})
    holding = {
        reactor: [*decision.alarms, *([missed[reactor]] if reactor in missed else [])]
        for reactor, decision in result.decisions.items()
    }
    for reactor, alarm in await replace_alarms(connection, stored, holding, keep={"push_failed"}):
        logger.warning("alarm", reactor=reactor, code=alarm.code, message=alarm.message)


async def _guarded_pulses(
    connection: AsyncConnection, stored: StoredExperiment, snapshot: Snapshot, result: CycleResult
) -> dict[str, Pulse]:
    guarded = {r: d.pulse for r, d in result.decisions.items() if d.pulse is not None}
    for reactor, wish in (await take_overrides(connection, stored, result.slot)).items():
        verdict = guard(wish, stored.settings, reactor, snapshot.standings[reactor], result.slot)
        if isinstance(verdict, Refusal):
            motive = Motive(SERVICE, verdict.reason)
            await record(
                connection, stored, "override_refused", motive, [reactor], slot=result.slot
            )
        else:
            guarded[reactor] = verdict
    settings = await reactor_settings(connection, stored.name)
    return {reactor: pulse for reactor, pulse in guarded.items() if not settings[reactor].paused}


def _unclaimed_alarm(reactor: str, slot: int) -> Alarm:
    message = f"{reactor} was not fed in slot {slot}: no robot claimed its pulse."
    return Alarm("missed_slot", message)


async def _missed_slots(
    connection: AsyncConnection,
    stored: StoredExperiment,
    snapshot: Snapshot,
    unpublished: Mapping[str, Pulse],
) -> dict[str, Alarm]:
    """Logs the slots that had no cycle in time. Only a reactor that went without is alarmed."""
    first, last = stored.last_slot + 1, snapshot.slot - (0 if unpublished else 1)
    if first > last:
        return {}
    unfed = set(unpublished)
    if snapshot.previous is not None and first < snapshot.slot:
        unfed.update(
            reactor
            for reactor, decision in snapshot.previous.decisions.items()
            if decision.pulse is not None and not snapshot.standings[reactor].paused
        )
    slots = f"slot {first}" if first == last else f"slots {first} to {last}"
    motive = Motive(SERVICE, f"No cycle ran in time for {slots}.")
    await record(connection, stored, "missed_slot", motive, sorted(unfed), first=first, last=last)
    logger.warning("no cycle ran in time", first=first, last=last)
    metrics.MISSED_SLOTS.inc(last - first + 1)
    return {
        reactor: Alarm("missed_slot", f"{reactor} was not fed in {slots}: no cycle ran in time.")
        for reactor in unfed
    }
