"""The append-only record of who did what, when and why."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.tables import log


class Motive(NamedTuple):
    who: str
    reason: str


async def record(
    connection: AsyncConnection,
    stored: StoredExperiment,
    action: str,
    motive: Motive,
    reactors: Iterable[str] = (),
    **details: object,
) -> None:
    await connection.execute(
        insert(log).values(
            experiment=stored.name,
            time=stored.now,
            who=motive.who,
            action=action,
            reactors=list(reactors),
            reason=motive.reason,
            details=details,
        )
    )
