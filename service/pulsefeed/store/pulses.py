"""A pulse's life. Whoever changes a pulse holds the lock of its experiment."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import uuid5

from sqlalchemy import ColumnElement, and_, bindparam, case, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.experiment.pulses import Pulse
from pulsefeed.store.engine import among
from pulsefeed.store.errors import Conflict, Invalid
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.statements import NAME, SINCE_SLOT, THIS_SLOT
from pulsefeed.store.tables import AnyRow, claims, pulses


class Acknowledgement(NamedTuple):
    id: str
    time: datetime
    volume_ul: float


def state_at(now: datetime) -> ColumnElement[str]:
    """A pulse expires by the clock, whether or not that has been stored yet."""
    return case((_has_lapsed(now), "expired"), else_=pulses.c.state)


def _has_lapsed(now: datetime) -> ColumnElement[bool]:
    return and_(pulses.c.state == "pending", pulses.c.expires <= now)


async def find_pulses(
    connection: AsyncConnection, stored: StoredExperiment, *conditions: ColumnElement[bool]
) -> Sequence[AnyRow]:
    row = pulses.c
    query = select(
        *(row.id, row.reactor, row.slot, row.due, row.expires, row.volume_ul),
        *(state_at(stored.now).label("state"), row.source, row.reason),
        *(row.acknowledged_time, row.acknowledged_ul),
    ).where(row.experiment == stored.name, *conditions)
    return (await connection.execute(query.order_by(row.slot, row.reactor))).all()


async def pulses_in_state(
    connection: AsyncConnection, stored: StoredExperiment, state: str
) -> Sequence[AnyRow]:
    indexed = pulses.c.state.in_([state, "pending"])
    return await find_pulses(connection, stored, indexed, state_at(stored.now) == state)


async def change_pulses(
    connection: AsyncConnection,
    stored: StoredExperiment,
    *conditions: ColumnElement[bool],
    **values: object,
) -> Sequence[AnyRow]:
    """Returns the id and the reactor of each one changed."""
    statement = update(pulses).where(pulses.c.experiment == stored.name, *conditions)
    changed = statement.values(values).returning(pulses.c.id, pulses.c.reactor)
    return (await connection.execute(changed)).all()


async def expire_pulses(connection: AsyncConnection, stored: StoredExperiment) -> None:
    """Make expiry final, so that a clock stepped back revives nothing."""
    await change_pulses(connection, stored, _has_lapsed(stored.now), state="expired")


_EXPIRE_EARLIER = (
    update(pulses)
    .where(pulses.c.experiment == NAME, pulses.c.state == "pending", pulses.c.slot < THIS_SLOT)
    .values(state="expired")
)
_EXPIRED = (
    select(pulses.c.reactor)
    .where(pulses.c.experiment == NAME, pulses.c.state == "expired", pulses.c.slot == SINCE_SLOT)
    .order_by(pulses.c.reactor)
)
_INSERT = insert(pulses)


async def close_slots_before(
    connection: AsyncConnection, stored: StoredExperiment, slot: int
) -> Sequence[str]:
    """Expires what is still pending. Returns the reactors whose last pulse nobody claimed."""
    await connection.execute(_EXPIRE_EARLIER, {NAME.key: stored.name, THIS_SLOT.key: slot})
    last = {NAME.key: stored.name, SINCE_SLOT.key: stored.last_slot}
    return (await connection.scalars(_EXPIRED, last)).all()


async def publish_pulses(
    connection: AsyncConnection,
    stored: StoredExperiment,
    slot: int,
    guarded: Mapping[str, Pulse],
    *,
    push: bool,
) -> None:
    """With `push`, they are claimed at once, to be sent to the robot under one key."""
    if not guarded:
        return
    timetable = stored.timetable
    push_key = str(uuid5(stored.uid, f"push/{slot}/{'/'.join(sorted(guarded))}"))
    shared = {
        "experiment": stored.name,
        "slot": slot,
        "due": timetable.time_at(timetable.due_min(slot)),
        "expires": timetable.time_at(timetable.expires_min(slot)),
        "state": "claimed" if push else "pending",
        "push_key": push_key if push else None,
        "push_state": "open" if push else None,
    }
    rows = [
        # A slot planned again from a restored backup gets ids that the robot already knows.
        {"id": str(uuid5(stored.uid, f"{slot}/{reactor}")), "reactor": reactor}
        | vars(pulse)
        | shared
        for reactor, pulse in guarded.items()
    ]
    await connection.execute(_INSERT, rows)


async def claim_pulses(
    connection: AsyncConnection, stored: StoredExperiment, ids: Sequence[str], key: str | None
) -> Sequence[AnyRow]:
    """Those that this call won, or that an earlier call with the same key did."""
    digest = hashlib.sha256(json.dumps(sorted(set(ids))).encode()).hexdigest()
    if key is not None:
        query = select(claims).where(claims.c.experiment == stored.name, claims.c.key == key)
        if earlier := (await connection.execute(query)).first():
            if earlier.ids_digest != digest:
                raise Invalid("Idempotency-Key", "was already used with other ids")
            return await find_pulses(connection, stored, among(pulses.c.id, earlier.won))
    await expire_pulses(connection, stored)
    open_to_claim = among(pulses.c.id, ids), pulses.c.state == "pending"
    won = [p.id for p in await change_pulses(connection, stored, *open_to_claim, state="claimed")]
    if key is not None:
        await connection.execute(
            insert(claims).values(experiment=stored.name, key=key, ids_digest=digest, won=won)
        )
    return await find_pulses(connection, stored, among(pulses.c.id, won))


async def acknowledge_pulses(
    connection: AsyncConnection, stored: StoredExperiment, acks: Sequence[Acknowledgement]
) -> int:
    """All or none. Returns how many were new."""
    found = await find_pulses(connection, stored, among(pulses.c.id, {ack.id for ack in acks}))
    known = {pulse.id: pulse for pulse in found}
    for row, ack in enumerate(acks):
        if ack.id not in known:
            raise Invalid("id", f'"{ack.id}" is not a pulse of {stored.name}', row)
        if ack.time < stored.settings.start:
            raise Invalid("time", "is before the start of the run", row)
    new: dict[str, Acknowledgement] = {}
    for ack in acks:
        pulse = known[ack.id]
        if pulse.state == "claimed":
            earlier = new.setdefault(ack.id, ack)
        elif pulse.acknowledged_time is not None:
            earlier = Acknowledgement(ack.id, pulse.acknowledged_time, pulse.acknowledged_ul)
        else:
            raise Conflict(
                f"pulse {ack.id} is {pulse.state} and was never claimed. If it was pipetted all "
                "the same, report that as a glucose event"
            )
        if earlier != ack:
            raise Conflict(
                f"pulse {ack.id} is already acknowledged as {earlier.volume_ul:g} µL at "
                f"{earlier.time.isoformat()}"
            )
    if new:
        await connection.execute(
            update(pulses).where(pulses.c.id == bindparam("pulse")),
            [
                {
                    "pulse": ack.id,
                    "state": "delivered" if ack.volume_ul > 0 else "failed",
                    "acknowledged_time": ack.time,
                    "acknowledged_ul": ack.volume_ul,
                }
                for ack in new.values()
            ],
        )
    return len(new)
