"""The history of alarms: when each was raised, and when it cleared."""

from collections.abc import Collection, Iterable, Mapping

from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.experiment.alarms import Alarm
from pulsefeed.store.engine import among
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.statements import NAME
from pulsefeed.store.tables import alarms

_IS_RAISED = alarms.c.cleared.is_(None)
_RAISED = select(alarms).where(alarms.c.experiment == NAME, _IS_RAISED).order_by(alarms.c.id)


async def raised_alarms(connection: AsyncConnection, name: str) -> dict[str, list[Alarm]]:
    """By reactor, oldest first."""
    raised: dict[str, list[Alarm]] = {}
    for row in await connection.execute(_RAISED, {NAME.key: name}):
        raised.setdefault(row.reactor, []).append(Alarm(row.code, row.message))
    return raised


async def raise_alarms(
    connection: AsyncConnection, stored: StoredExperiment, new: Iterable[tuple[str, Alarm]]
) -> None:
    """One that is already raised keeps its time and takes the new message."""
    shared = {"experiment": stored.name, "raised": stored.now}
    rows = {(reactor, alarm.code): {"reactor": reactor} | vars(alarm) for reactor, alarm in new}
    if rows:
        statement = insert(alarms)
        await connection.execute(
            statement.on_conflict_do_update(
                index_elements=["experiment", "reactor", "code"],
                index_where=_IS_RAISED,
                set_={"message": statement.excluded.message},
            ),
            [row | shared for row in rows.values()],
        )


async def clear_alarms(
    connection: AsyncConnection, stored: StoredExperiment, code: str, reactors: Collection[str]
) -> None:
    await connection.execute(
        update(alarms)
        .where(alarms.c.experiment == stored.name, alarms.c.code == code, _IS_RAISED)
        .where(among(alarms.c.reactor, reactors))
        .values(cleared=stored.now)
    )


async def replace_alarms(
    connection: AsyncConnection,
    stored: StoredExperiment,
    holding: Mapping[str, Collection[Alarm]],
    *,
    keep: Collection[str],
) -> list[tuple[str, Alarm]]:
    """Raise those that hold and clear the rest, but for the codes in `keep`. Returns the new."""
    before = {
        (reactor, alarm.code)
        for reactor, raised in (await raised_alarms(connection, stored.name)).items()
        for alarm in raised
    }
    now = {(reactor, alarm.code): alarm for reactor in holding for alarm in holding[reactor]}
    gone = before - now.keys()
    for code in {code for _, code in gone} - set(keep):
        await clear_alarms(connection, stored, code, [r for r, c in gone if c == code])
    await raise_alarms(connection, stored, ((reactor, a) for (reactor, _), a in now.items()))
    return [(key[0], alarm) for key, alarm in now.items() if key not in before]
