"""What an operator can do. Each needs the experiment's lock, and logs what it changes."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import delete, func, or_, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.guard import Refusal, guard
from pulsefeed.experiment.pulses import Pulse, round_down_ul
from pulsefeed.store.engine import among
from pulsefeed.store.errors import Conflict, Invalid
from pulsefeed.store.experiments import StoredExperiment, update_experiment
from pulsefeed.store.log import Motive, record
from pulsefeed.store.pulses import (
    change_pulses,
    expire_pulses,
    find_pulses,
    publish_pulses,
)
from pulsefeed.store.standings import read_standings
from pulsefeed.store.statements import NAME, THIS_SLOT
from pulsefeed.store.tables import AnyRow, events, measurements, overrides, pulses, reactors

_SLOT_TOLERANCE_MIN = 1e-4


async def change_reactors(
    connection: AsyncConnection,
    stored: StoredExperiment,
    action: str,
    motive: Motive,
    chosen: Sequence[str],
    values: Mapping[str, object],
) -> None:
    """Sets columns of the table `reactors`."""
    differs = or_(*(reactors.c[name].is_distinct_from(value) for name, value in values.items()))
    changed = await connection.scalars(
        update(reactors)
        .where(reactors.c.experiment == stored.name, among(reactors.c.reactor, chosen), differs)
        .values(values)
        .returning(reactors.c.reactor)
    )
    if names := sorted(changed):
        details = {name: value for name, value in values.items() if name != "paused"}
        await record(connection, stored, action, motive, names, **details)


async def pause(
    connection: AsyncConnection, stored: StoredExperiment, motive: Motive, chosen: Sequence[str]
) -> Sequence[AnyRow]:
    """Returns the pulses that it is too late to cancel."""
    await change_reactors(connection, stored, "pause", motive, chosen, {"paused": True})
    return await _stop_feeding(connection, stored, chosen)


async def end(
    connection: AsyncConnection, stored: StoredExperiment, motive: Motive
) -> Sequence[AnyRow]:
    """Returns the pulses that it is too late to cancel."""
    if not stored.finished:
        await update_experiment(connection, stored.name, ends_at=stored.now, closed=True)
        await record(connection, stored, "end", motive)
    return await _stop_feeding(connection, stored, stored.settings.reactors)


async def _stop_feeding(
    connection: AsyncConnection, stored: StoredExperiment, chosen: Sequence[str]
) -> Sequence[AnyRow]:
    row, theirs = pulses.c, among(pulses.c.reactor, chosen)
    await expire_pulses(connection, stored)
    await change_pulses(connection, stored, theirs, row.state == "pending", state="cancelled")
    await change_pulses(connection, stored, theirs, row.push_state == "open", push_state="stopped")
    await connection.execute(
        delete(overrides).where(
            overrides.c.experiment == stored.name, among(overrides.c.reactor, chosen)
        )
    )
    return await find_pulses(connection, stored, theirs, row.state == "claimed")


async def override(
    connection: AsyncConnection,
    stored: StoredExperiment,
    motive: Motive,
    reactor: str,
    due: datetime,
    volume_ul: float,
    *,
    push: bool,
) -> Pulse:
    """The pulse as the guard lets it through. One for a later slot passes it again then."""
    timetable, feed = stored.timetable, stored.settings.feed
    slot = round(timetable.minutes_at(due) / timetable.interval_min)
    if slot < 1 or abs(timetable.due_min(slot) - timetable.minutes_at(due)) > _SLOT_TOLERANCE_MIN:
        raise Invalid("due", f"slots lie every {timetable.interval_min:g} min after the start")
    if not feed.min_ul <= volume_ul <= feed.max_ul:
        raise Invalid("volume_ul", f"must lie between {feed.min_ul:g} and {feed.max_ul:g} µL")
    reason = " ".join(
        f"{reactor}: set by the {motive.who} ({motive.reason or 'no reason given'}).".split()
    )
    found = await find_pulses(
        connection, stored, pulses.c.slot == slot, pulses.c.reactor == reactor
    )
    if found and _is_repeated(found[0], reason, round_down_ul(volume_ul, feed.step_ul)):
        return Pulse(found[0].volume_ul, "operator", reason)
    if stored.finished:
        raise Conflict("the run has ended")
    if found and found[0].state != "pending":
        raise Conflict(f"that pulse of {reactor} is already {found[0].state}: choose a later slot")
    if slot < stored.last_slot or stored.now_min >= timetable.expires_min(slot):
        raise Conflict("that slot has passed: choose a later one")
    standing = (await read_standings(connection, stored))[reactor]
    pulse = guard(Pulse(volume_ul, "operator", reason), stored.settings, reactor, standing, slot)
    if isinstance(pulse, Refusal):
        raise Conflict(pulse.reason)
    if found:
        await change_pulses(connection, stored, pulses.c.id == found[0].id, **vars(pulse))
    elif slot == stored.last_slot:
        await publish_pulses(connection, stored, slot, {reactor: pulse}, push=push)
    elif not await _keep_for_later(connection, stored, slot, reactor, pulse):
        return pulse
    details = {"slot": slot, "volume_ul": pulse.volume_ul}
    await record(connection, stored, "override", motive, [reactor], **details)
    return pulse


def _is_repeated(row: AnyRow, reason: str, volume_ul: float) -> bool:
    return row.state != "cancelled" and (row.reason, row.volume_ul) == (reason, volume_ul)


async def _keep_for_later(
    connection: AsyncConnection, stored: StoredExperiment, slot: int, reactor: str, pulse: Pulse
) -> bool:
    """Whether that changed anything."""
    values = {"volume_ul": pulse.volume_ul, "reason": pulse.reason}
    statement = (
        insert(overrides)
        .values(experiment=stored.name, slot=slot, reactor=reactor, **values)
        .on_conflict_do_update(
            index_elements=overrides.primary_key.columns,
            set_=values,
            where=or_(*(overrides.c[name] != value for name, value in values.items())),
        )
    )
    return (await connection.execute(statement)).rowcount > 0


_TAKE_OVERRIDES = (
    delete(overrides)
    .where(overrides.c.experiment == NAME, overrides.c.slot <= THIS_SLOT)
    .returning(overrides)
)


async def take_overrides(
    connection: AsyncConnection, stored: StoredExperiment, slot: int
) -> dict[str, Pulse]:
    """Those for this slot, by reactor. Any for a slot that was missed are dropped."""
    taken = await connection.execute(_TAKE_OVERRIDES, {NAME.key: stored.name, THIS_SLOT.key: slot})
    return {r.reactor: Pulse(r.volume_ul, "operator", r.reason) for r in taken if r.slot == slot}


async def void(
    connection: AsyncConnection,
    stored: StoredExperiment,
    motive: Motive,
    ids: Mapping[str, Sequence[int]],
) -> int:
    """Takes ids by table, and returns how many were not void already."""
    voided: dict[str, list[int]] = {}
    touched = set()
    for table in (measurements, events):
        wanted = ids[table.name]
        chosen = table.c.experiment == stored.name, table.c.id.in_(wanted)
        if unknown := set(wanted) - set(
            await connection.scalars(select(table.c.id).where(*chosen))
        ):
            raise Invalid(table.name, f"{stored.name} has none with the id {min(unknown)}")
        statement = update(table).where(*chosen, table.c.voided_at.is_(None))
        rows = await connection.execute(
            statement.values(voided_at=func.now()).returning(table.c.id, table.c.reactor)
        )
        for row_id, reactor in rows:
            voided.setdefault(table.name, []).append(row_id)
            touched.add(reactor)
    if voided:
        names = [reactor for reactor in stored.settings.reactors if reactor in touched]
        await record(connection, stored, "void", motive, names, **voided)
    return sum(map(len, voided.values()))
