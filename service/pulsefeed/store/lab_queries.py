"""Read-only queries against one of a lab's own tables or views."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import asyncpg

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import DataMap, zone_named
from pulsefeed.files.dates import in_utc
from pulsefeed.files.errors import Unreadable, quoted
from pulsefeed.files.layout import Layout, layout_of
from pulsefeed.files.units import SECONDS

SPAN = timedelta(minutes=10)
"""Rows are grouped by time into spans of this length, counted from the start."""
OUTSIDE = -1
"""The span of the rows that have no time, or one outside the run."""

_NUMBER_TYPES = ("int2", "int4", "int8", "float4", "float8", "numeric")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@dataclass(frozen=True)
class LabTable:
    """One table's rows of one experiment. Only quoted names and numbers enter its SQL."""

    name: str
    layout: Layout
    cells_sql: str
    span_sql: str
    rows_sql: str
    arguments: tuple[str, ...]

    @classmethod
    async def find(
        cls, lab: asyncpg.Connection, name: str, data_map: DataMap, experiment: Experiment
    ) -> Self:
        """Raises `Unreadable` if the map does not fit the table."""
        relation = ".".join(map(identifier, name.split(".", 1)))
        described = await lab.prepare(f"SELECT * FROM {relation}")
        types = {column.name: column.type.name for column in described.get_attributes()}
        whole = layout_of(list(types), data_map)
        layout = layout_of([whole.header[column] for column in whole.used], data_map)
        if not layout.names_reactors and data_map.reactor is None:
            raise Unreadable("no column names the reactor. Set `columns.reactor` in the map.")
        cells = [identifier(str(column)) for column in layout.header]
        time, kind = cells[layout.time], types[str(layout.header[layout.time])]
        seconds, near_run, arguments = _time_sql(time, kind, data_map, experiment)
        # A time that Python cannot hold would fail the whole fetch.
        cells[layout.time] = f"CASE WHEN abs({seconds}) < 1e10 THEN {time} END"
        end_s = experiment.duration_min * 60
        span = (  # half a microsecond, as our own times are rounded to whole ones
            f"CASE WHEN {seconds} BETWEEN -5e-7 AND {end_s + 5e-7!r}"
            f" THEN floor(({seconds} + 5e-7) / {SPAN.total_seconds()!r})::int ELSE {OUTSIDE} END"
        )
        condition = f"({time} IS NULL OR {near_run})"
        if data_map.database and (column := data_map.database.experiment_column):
            arguments += (experiment.name,)
            condition = f"{identifier(column)}::text = ${len(arguments)}"
        rows = f"FROM {relation} WHERE {condition}"
        return cls(name, layout, ", ".join(cells), span, rows, arguments)

    async def fingerprints(self, lab: asyncpg.Connection) -> dict[int, tuple[int, int]]:
        """For each span, numbers that change when a row in it comes, goes or changes."""
        digest = f"sum(hash_record_extended(ROW({self._columns_sql}), 0))"
        query = f"SELECT {self.span_sql}, count(*), {digest} {self.rows_sql} GROUP BY 1"
        found = await lab.fetch(query, *self.arguments)
        return {span: (count, int(total)) for span, count, total in found}

    async def rows(self, lab: asyncpg.Connection, spans: Collection[int]) -> list[Any]:
        """The layout's cells, and then the row's span."""
        wanted = f"{self.span_sql} = ANY(${len(self.arguments) + 1}::int[])"
        query = f"SELECT {self.cells_sql}, {self.span_sql} {self.rows_sql} AND {wanted}"
        return list(await lab.fetch(query, *self.arguments, list(spans)))

    @property
    def _columns_sql(self) -> str:
        return ", ".join(identifier(str(column)) for column in self.layout.header)


def _time_sql(
    time: str, kind: str, data_map: DataMap, experiment: Experiment
) -> tuple[str, str, tuple[str, ...]]:
    """SQL for the seconds since the start, a test for this run's rows, and their arguments."""
    start_s, duration_s = experiment.start.timestamp(), experiment.duration_min * 60
    zone = data_map.timezone or experiment.timezone
    if kind in _NUMBER_TYPES and data_map.time_unit in SECONDS:
        zero = in_utc(data_map.start or experiment.start, zone_named(zone) if zone else None)
        bounded = f"least(greatest({time}::float8, -1e15), 1e15)"  # NULL and NaN too
        seconds = f"({bounded} * {SECONDS[data_map.time_unit]!r} + {zero.timestamp() - start_s!r})"
        return seconds, f"{seconds} BETWEEN 0 AND {duration_s!r}", ()
    if kind not in ("timestamp", "timestamptz") or data_map.columns.date:
        raise Unreadable(
            f"the time is of type {quoted(kind)}. It must be one timestamp, or a number with "
            "`time_unit` in the map: a view can convert it."
        )
    instant, arguments = time, tuple[str, ...]()
    if kind == "timestamp":
        if zone is None:
            raise Unreadable("the times have no zone. Set `timezone` in the map.")
        if (offset := zone_named(zone).utcoffset(None)) is not None:
            instant = f"({time} - make_interval(secs => {offset.total_seconds()!r}))"
        else:
            instant, arguments = f"({time} AT TIME ZONE $1::text)", (zone,)
    seconds = f"(date_part('epoch', {instant}) - {start_s!r})"
    # The first test is there for the lab's index, and leaves a day's room for the zone.
    first, last = (
        f"to_timestamp({s!r})::{kind}" for s in (start_s - 86400, start_s + duration_s + 86400)
    )
    near_run = f"{time} BETWEEN {first} AND {last} AND {seconds} BETWEEN 0 AND {duration_s!r}"
    return seconds, near_run, arguments
