"""A lab's own PostgreSQL tables, read through a map and mirrored into ours before each cycle.

Nothing is assumed about the lab's ids or the order of its commits. Its server sums a hash over
each ten minutes of the run, and only the spans whose sum has changed are fetched.
"""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import asyncpg
from sqlalchemy.ext.asyncio import AsyncEngine

from pulsefeed.experiment.settings import Experiment
from pulsefeed.files.data_map import DataMap
from pulsefeed.files.errors import Remarks, Unreadable, printable, quoted
from pulsefeed.files.liquids import Logged, events_from
from pulsefeed.files.numbers import Numbers
from pulsefeed.files.reactor_names import ReactorNames
from pulsefeed.files.records import MeasurementRow
from pulsefeed.files.rows import RowReader
from pulsefeed.files.times import Times
from pulsefeed.store import lab_mirror
from pulsefeed.store.engine import CONNECT_TIMEOUT_S, plain_url
from pulsefeed.store.errors import SetupError
from pulsefeed.store.lab_queries import OUTSIDE, LabTable

READ_TIMEOUT_S = 20
_REMEMBERED_EXPERIMENTS = 32
_LONGEST_CONTENT = 500
_SESSION_SETTINGS = {
    "application_name": "pulsefeed",
    "default_transaction_read_only": "on",
    "statement_timeout": f"{READ_TIMEOUT_S}s",
    "jit": "off",
}


class LabUnavailable(Exception):
    """The lab's tables could not be read this time. Nothing was changed."""


@dataclass
class _Span:
    """What is kept of ten minutes of the lab's rows. Its measurements are in our table."""

    fingerprint: dict[str, tuple[int, int]] = field(default_factory=dict)
    logged: list[Logged] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)


class LabTables:
    def __init__(self, url: str, data_map: DataMap) -> None:
        if data_map.database is None:
            raise SetupError("the lab's map needs a [database] section that names its `tables`")
        self._url, self._map, self._tables = plain_url(url), data_map, data_map.database.tables
        self._seen: dict[str, dict[int, _Span]] = {}

    async def sync(self, engine: AsyncEngine, experiment: Experiment) -> None:
        """Take in what is new, withdraw what the lab has taken back, and list what is unusable.

        Raises `LabUnavailable`.
        """
        before = self._seen.get(experiment.name)
        changed, fetched = await self._fetch_changes(experiment, before or {})
        if before is not None and not changed:
            return
        rows = await asyncio.to_thread(_interpret, fetched, changed, self._map, experiment)
        spans = (before or {}) | changed
        logged = [entry for span in spans.values() for entry in span.logged]
        events, refused = await asyncio.to_thread(events_from, logged, self._map, experiment)
        problems = {entry.place: cause for entry, cause in refused}
        for span in spans.values():
            problems |= span.problems
        async with engine.begin() as connection:
            covered = None if before is None else changed.keys()
            await lab_mirror.mirror_measurements(connection, experiment, rows, covered)
            await lab_mirror.mirror_events(connection, experiment, events)
            await lab_mirror.list_unreadable(connection, experiment, problems)
        self._seen.pop(experiment.name, None)
        self._seen[experiment.name] = spans
        if len(self._seen) > _REMEMBERED_EXPERIMENTS:  # a forgotten one is just read again
            del self._seen[next(iter(self._seen))]

    async def _fetch_changes(
        self, experiment: Experiment, before: dict[int, _Span]
    ) -> tuple[dict[int, _Span], list[tuple[LabTable, list[Any]]]]:
        lab, doing = None, "the lab's database"
        try:
            async with asyncio.timeout(READ_TIMEOUT_S):
                lab = await asyncpg.connect(
                    self._url, timeout=CONNECT_TIMEOUT_S, server_settings=_SESSION_SETTINGS
                )
                async with lab.transaction(isolation="repeatable_read", readonly=True):
                    tables, now = [], {number: _Span() for number in before}
                    for name in self._tables:
                        doing = f"the lab's table {quoted(name)}"
                        tables.append(await LabTable.find(lab, name, self._map, experiment))
                        for number, fingerprint in (await tables[-1].fingerprints(lab)).items():
                            now.setdefault(number, _Span()).fingerprint[name] = fingerprint
                    changed = {
                        number: span
                        for number, span in now.items()
                        if number not in before or span.fingerprint != before[number].fingerprint
                    }
                    fetched = [(t, await t.rows(lab, changed)) for t in tables if changed]
                await lab.close()
                return changed, fetched
        except (OSError, ValueError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            raise LabUnavailable(f"{doing}: {str(error) or 'no answer in time'}") from error
        finally:
            if lab is not None:
                lab.terminate()


class _LastRemark(Remarks):
    """Keeps why a cell of the row at hand was left out."""

    cause: str | None = None

    def add(self, cause: str, line: int | None = None) -> None:
        if "left out" in cause:
            self.cause = cause


def _interpret(
    fetched: list[tuple[LabTable, list[Any]]],
    spans: dict[int, _Span],
    data_map: DataMap,
    experiment: Experiment,
) -> set[MeasurementRow]:
    """The measurements in these rows. Their liquid handling and their problems go to the spans."""
    measurements: set[MeasurementRow] = set()
    reactors = set(experiment.reactors)
    names = ReactorNames(data_map, experiment.reactors)
    for table, rows in fetched:
        unused, left_out = Remarks(table.name), _LastRemark(table.name)
        numbers = Numbers(data_map, left_out)
        times = Times(data_map, experiment, numbers, unused)
        reader = RowReader(data_map, table.layout, numbers, times, names, unused, data_map.reactor)
        for row in rows:
            left_out.cause = None
            try:
                measurements.update(_take(row, table, reader, spans[row[-1]], reactors))
            except Unreadable as error:
                left_out.cause = str(error)
            if left_out.cause:
                spans[row[-1]].problems[_content(table, row)] = left_out.cause
    return measurements


def _take(
    row: Any, table: LabTable, reader: RowReader, span: _Span, reactors: Collection[str]
) -> list[MeasurementRow]:
    try:
        readings = reader.read(row, 0)
    finally:
        doubt = reader.numbers.doubt()
    if doubt:
        raise Unreadable(doubt[1])
    measurements = []
    for quantity, reactor, time, value in readings:
        if reactor not in reactors:  # listed once: the table may serve other experiments too
            span.problems[f"{table.name}: rows of {reactor}"] = (
                "not one of the experiment's reactors"
            )
        elif quantity.role != "channel":
            span.logged.append(Logged(quantity, reactor, time, value, _content(table, row)))
        elif row[-1] == OUTSIDE:
            raise Unreadable("its time lies outside the run")
        else:
            measurements.append(MeasurementRow(reactor, quantity.target, time, value))
    return measurements


def _content(table: LabTable, row: Any) -> str:
    cells = ", ".join(
        f"{name}={cell}" for name, cell in zip(table.layout.header, row, strict=False)
    )
    return printable(f"{table.name}: {cells}"[:_LONGEST_CONTENT])[:_LONGEST_CONTENT]
