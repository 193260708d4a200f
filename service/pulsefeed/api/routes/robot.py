"""What the robot sends: data, the clock, claims and acknowledgements."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header
from sqlalchemy import Table
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.api import answers, bodies
from pulsefeed.api.access import Connection, ExperimentName, Locked, Running, Stored, as_robot
from pulsefeed.api.bodies import time_in
from pulsefeed.api.errors import WRITE_ERRORS
from pulsefeed.api.limits import MAX_KEY_LENGTH
from pulsefeed.api.routes import EXPERIMENT
from pulsefeed.models import model_named
from pulsefeed.runtime import metrics
from pulsefeed.store import pulses
from pulsefeed.store.engine import transaction
from pulsefeed.store.errors import Invalid
from pulsefeed.store.experiments import StoredExperiment, load_experiment
from pulsefeed.store.intake import store_rows
from pulsefeed.store.tables import events, measurements

router = APIRouter(tags=["robot"], dependencies=[as_robot], responses=WRITE_ERRORS)


@router.post(f"{EXPERIMENT}/measurements")
async def add_measurements(
    rows: Annotated[bodies.NewMeasurements, Body()], stored: Stored, connection: Connection
) -> answers.Receipt:
    """Stored whole or refused whole. A null or invalid value is stored and not used."""
    channels = model_named(stored.settings.model).channels
    columns = {
        "channel": _known([row["channel"] for row in rows], "channel", channels),
        "value": [row["value"] for row in rows],
        "valid": [row.get("valid", True) for row in rows],
    }
    return await _take_in(connection, measurements, stored, rows, columns)


@router.post(f"{EXPERIMENT}/events")
async def add_events(
    rows: Annotated[bodies.NewEvents, Body()], stored: Stored, connection: Connection
) -> answers.Receipt:
    """Liquid handling other than the service's pulses. Stored whole or refused whole."""
    for index, row in enumerate(rows):
        its = "rpm" if row["kind"] == "stirrer" else "volume_ul"
        other = "volume_ul" if row["kind"] == "stirrer" else "rpm"
        if row.get(its) is None:
            raise Invalid(its, f"is required for the kind {row['kind']}", index)
        if row.get(other) is not None:
            raise Invalid(other, f"does not go with the kind {row['kind']}", index)
    columns = {field: [row.get(field) for row in rows] for field in ("kind", "volume_ul", "rpm")}
    return await _take_in(connection, events, stored, rows, columns)


@router.post(f"{EXPERIMENT}/clock")
async def set_clock(
    clock: bodies.Clock, name: ExperimentName, service: Running
) -> answers.ClockReading:
    """Moves an external clock, and answers once the latest cycle that has come due is stored."""
    async with transaction(service.engine) as connection:
        stored = await load_experiment(connection, name)
    stored = await service.runner.advance_clock(name, time_in(stored, clock.now, "now"))
    return answers.ClockReading(now=stored.now, last_slot=stored.last_slot)


@router.post(f"{EXPERIMENT}/pulses/claim")
async def claim_pulses(
    claim: bodies.Claim,
    stored: Locked,
    connection: Connection,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=MAX_KEY_LENGTH,
            description="Random. A repeat with the same key and ids gets the same answer.",
        ),
    ] = None,
) -> answers.Pulses:
    """Answers with only those pulses that this call won. Pipette no others."""
    won = await pulses.claim_pulses(connection, stored, claim.ids, key)
    # A repeat gets the first answer, even if they have been acknowledged since.
    as_won = {"state": "claimed", "acknowledged_time": None, "acknowledged_ul": None}
    return answers.Pulses(pulses=[pulse._asdict() | as_won for pulse in won])


@router.post(f"{EXPERIMENT}/pulses/ack")
async def acknowledge_pulses(
    rows: Annotated[bodies.Acks, Body()], stored: Locked, connection: Connection
) -> answers.Receipt:
    """What was really pipetted, and when. It is recorded however late it comes."""
    acks = [
        pulses.Acknowledgement(row.id, time_in(stored, row.time, "time", index), row.volume_ul)
        for index, row in enumerate(rows)
    ]
    new = await pulses.acknowledge_pulses(connection, stored, acks)
    return answers.Receipt(received=len(acks), stored=new)


async def _take_in(
    connection: AsyncConnection,
    table: Table,
    stored: StoredExperiment,
    rows: Sequence[bodies.NewMeasurement | bodies.NewEvent],
    columns: dict[str, Any],
) -> answers.Receipt:
    shared: dict[str, Any] = {
        "reactor": _known([row["reactor"] for row in rows], "reactor", stored.settings.reactors),
        "time": _times([row["time"] for row in rows], stored),
    }
    new = await store_rows(connection, table, stored.name, shared | columns)
    metrics.ROWS_RECEIVED.labels(table.name).inc(new)
    return answers.Receipt(received=len(rows), stored=new)


def _known(names: list[str], field: str, known: Collection[str]) -> list[str]:
    if unknown := set(names).difference(known):
        row = next(index for index, name in enumerate(names) if name in unknown)
        some = ", ".join(list(known)[:8]) + (", …" if len(known) > 8 else "")
        raise Invalid(field, f'"{names[row]}" is unknown: use {some}', row)
    return names


def _times(written: list[str], stored: StoredExperiment) -> list[datetime]:
    read: dict[str, datetime] = {}  # a plate's readings mostly share their times
    for row, text in enumerate(written):
        if text not in read:
            read[text] = time_in(stored, text, "time", row)
    return [read[text] for text in written]
