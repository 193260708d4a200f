"""Taking in measurements over HTTP, beside PostgreSQL's own bulk load."""

import asyncio
import io
import json
import statistics
import time
from collections.abc import Iterator
from datetime import timedelta

import asyncpg

from benchmarks.live import create, fresh_service
from benchmarks.table import Row
from pulsefeed.experiment.settings import Experiment
from pulsefeed.runtime.local import RunningService
from pulsefeed.simulator.design import paper_experiment

LISTS, ROWS_PER_LIST = 12, 10_000
_COLUMNS = ("experiment", "reactor", "channel", "time", "value")
_BARE_TABLES = {"indexed": "INCLUDING ALL", "heap": "INCLUDING ALL EXCLUDING INDEXES"}


def ingest() -> Iterator[Row]:
    """Measurements over HTTP against a bare COPY."""
    experiment = paper_experiment()
    with fresh_service() as service:
        create(service, experiment)
        seconds = asyncio.run(_seconds_for_each_list(service, experiment))
    http, indexed, heap = (
        ROWS_PER_LIST / statistics.median(seconds[way]) for way in ("http", *_BARE_TABLES)
    )
    yield Row("Measurements over HTTP", f"{http:,.0f} rows/s", "20,000 or more", http >= 20_000)
    yield Row(
        "  against a bare COPY",
        f"{http / indexed:.2f} of it ({indexed:,.0f} rows/s)",
        "a third or more",
        http / indexed >= 1 / 3,
    )
    yield Row("  against a COPY with no index", f"{http / heap:.2f} of it ({heap:,.0f} rows/s)")


async def _seconds_for_each_list(
    service: RunningService, experiment: Experiment
) -> dict[str, list[float]]:
    """Each way takes the same rows in turn, encoded beforehand. The copies have no triggers."""
    seconds: dict[str, list[float]] = {way: [] for way in ("http", *_BARE_TABLES)}
    route = f"/v1/experiments/{experiment.name}/measurements"
    connection = await asyncpg.connect(service.database_url)
    try:
        for table, likeness in _BARE_TABLES.items():
            await connection.execute(f"CREATE TABLE {table} (LIKE measurements {likeness})")
        with service.client("robot") as client:
            client.headers["Content-Type"] = "application/json"
            for number in range(LISTS):
                rows = _rows(experiment, number * ROWS_PER_LIST)
                body = json.dumps([dict(zip(_COLUMNS[1:], row, strict=True)) for row in rows])
                lines = "".join("\t".join(map(str, (experiment.name, *row))) + "\n" for row in rows)
                started = time.perf_counter()
                client.post(route, content=body).raise_for_status()
                seconds["http"].append(time.perf_counter() - started)
                for table in _BARE_TABLES:
                    source, started = io.BytesIO(lines.encode()), time.perf_counter()
                    await connection.copy_to_table(table, source=source, columns=_COLUMNS)
                    seconds[table].append(time.perf_counter() - started)
        stored = await connection.fetchval("SELECT count(*) FROM measurements")
    finally:
        await connection.close()
    if stored != LISTS * ROWS_PER_LIST:
        raise RuntimeError(f"{stored} rows were stored, of {LISTS * ROWS_PER_LIST}")
    return seconds


def _rows(experiment: Experiment, first: int) -> list[tuple[str, str, str, float]]:
    names = experiment.reactors
    return [
        (
            names[index % len(names)],
            "dot",
            (experiment.start + timedelta(seconds=5 * (index // len(names)))).isoformat(),
            round(20 + index * 0.37 % 80, 2),
        )
        for index in range(first, first + ROWS_PER_LIST)
    ]
