"""Makes our rows that came from a lab's tables agree with what those tables hold now.

A row that the lab no longer has is voided, so that the next cycle fits without it. It counts
again if it returns. One that an operator voided stays void.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Table,
    any_,
    delete,
    func,
    literal,
    or_,
    select,
    true,
    update,
)
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import known_channels
from pulsefeed.files.records import EventRow, MeasurementRow
from pulsefeed.store import tables
from pulsefeed.store.engine import among
from pulsefeed.store.lab_queries import SPAN

MOST_LISTED = 1_000

_PRESENT, _WITHDRAWN = "lab", "lab, withdrawn"


async def mirror_measurements(
    connection: AsyncConnection,
    experiment: Experiment,
    rows: Collection[MeasurementRow],
    spans: Collection[int] | None,
) -> None:
    """`rows` are all that the lab has in these spans, or with None in the whole run."""
    table = tables.measurements
    within: ColumnElement[bool] = true()
    if spans is not None:
        beginnings = (experiment.start + number * SPAN for number in spans)
        within = or_(*((table.c.time >= at) & (table.c.time < at + SPAN) for at in beginnings))
        # Naming every column that leads the index lets it find the spans without a scan.
        within &= among(table.c.reactor, experiment.reactors)
        within &= among(table.c.channel, known_channels())
    await _mirror(connection, table, MeasurementRow._fields, experiment, rows, within)


async def mirror_events(
    connection: AsyncConnection, experiment: Experiment, rows: Collection[EventRow]
) -> None:
    """All of them each time, as one late entry in a counter changes the event after it."""
    await _mirror(connection, tables.events, EventRow._fields, experiment, rows, true())


async def list_unreadable(
    connection: AsyncConnection, experiment: Experiment, problems: Mapping[str, str]
) -> None:
    table = tables.unreadable_rows
    await connection.execute(delete(table).where(table.c.experiment == experiment.name))
    listed = list(problems.items())[:MOST_LISTED]
    if len(problems) > len(listed):
        listed.append((f"{len(problems) - len(listed):,} more rows", "too many to list"))
    await _insert(connection, table, ("content", "problem"), listed, experiment=experiment.name)


async def _mirror(
    connection: AsyncConnection,
    table: Table,
    fields: tuple[str, ...],
    experiment: Experiment,
    rows: Collection[tuple[Any, ...]],
    within: ColumnElement[bool],
) -> None:
    query = select(table.c.id, table.c.origin, *table.c[fields]).where(
        table.c.experiment == experiment.name,
        table.c.origin.in_((_PRESENT, _WITHDRAWN)),
        within,
    )
    present, withdrawn = {}, set()
    for row_id, origin, *cells in await connection.execute(query):
        if origin == _PRESENT:
            present[tuple(cells)] = row_id
        else:
            withdrawn.add(tuple(cells))
    wanted = {_unlike(withdrawn, row) for row in rows}
    if gone := [row_id for row, row_id in present.items() if row not in wanted]:
        await connection.execute(
            update(table)
            .where(table.c.id == any_(literal(gone, ARRAY(BigInteger))))
            .where(table.c.voided_at.is_(None))
            .values(origin=_WITHDRAWN, voided_at=func.now())
        )
    in_order = sorted(wanted - present.keys(), key=lambda row: row[:3])
    await _insert(connection, table, fields, in_order, experiment=experiment.name, origin=_PRESENT)


def _unlike(withdrawn: set[tuple[Any, ...]], row: tuple[Any, ...]) -> tuple[Any, ...]:
    """A row that returns, moved by its number's last bit.

    A void is final, so that stored cycles can be run again, and identical rows are stored once.
    """
    while row in withdrawn:
        row = tuple(math.nextafter(c, math.inf) if isinstance(c, float) else c for c in row)
    return row


async def _insert(
    connection: AsyncConnection,
    table: Table,
    fields: tuple[str, ...],
    rows: Collection[tuple[Any, ...]],
    **shared: str,
) -> None:
    if rows:
        columns = zip(fields, zip(*rows, strict=True), strict=True)
        arrays = (func.unnest(literal(list(c), ARRAY(table.c[name].type))) for name, c in columns)
        source = select(*arrays, *map(literal, shared.values()))
        await connection.execute(
            insert(table).from_select([*fields, *shared], source).on_conflict_do_nothing()
        )
