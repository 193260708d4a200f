"""Stored cycles: what each was given beside the rows, and what it decided."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import JSON, ColumnElement, Text, bindparam, cast, null, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.cycle.decisions import CycleResult, Estimate, FeedPlan, ReactorDecision
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.store.engine import among
from pulsefeed.store.errors import NotFound, SetupError
from pulsefeed.store.experiments import StoredExperiment, update_experiment
from pulsefeed.store.tables import cycles, decisions, flags

FORMAT = 1
VERSION = version("pulsefeed")


@dataclass(frozen=True)
class CycleInputs:
    """With the rows that carry its stamp, this is all that it takes to run a cycle again."""

    previous_slot: int
    standings: dict[str, Standing]
    revised: list[str]
    failures: dict[str, str]
    """Why a task gave no answer, by its name."""


@dataclass(frozen=True)
class StoredCycle:
    inputs: CycleInputs
    result: CycleResult
    version: str = VERSION


def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A union takes a configuration where a bare dataclass does not.
    return TypeAdapter(kind | None, config=ConfigDict(ser_json_inf_nan="strings"))


_INPUTS, _RESULT, _DECISION, _ESTIMATE, _PLAN = map(
    _adapter, (CycleInputs, CycleResult, ReactorDecision, Estimate, FeedPlan)
)


def decision_json(decision: ReactorDecision) -> dict[str, Any]:
    """The columns that hold a decision. Floats survive the round trip bit for bit."""
    return {
        "summary": _DECISION.dump_json(decision, exclude={"estimate", "plan"}).decode(),
        "estimate": decision.estimate and _ESTIMATE.dump_json(decision.estimate).decode(),
        "plan": decision.plan and _PLAN.dump_json(decision.plan).decode(),
    }


def _as_json(*names: str) -> dict[str, ColumnElement[Any]]:
    return {name: cast(bindparam(name, type_=Text), JSON) for name in names}


_INSERT_CYCLE = insert(cycles).values(_as_json("inputs", "result"))
_INSERT_DECISIONS = insert(decisions).values(_as_json("summary", "estimate", "plan"))
_INSERT_FLAGS = insert(flags).on_conflict_do_nothing()


async def store_cycle(
    connection: AsyncConnection, stored: StoredExperiment, cycle: StoredCycle
) -> None:
    result, timetable = cycle.result, stored.timetable
    key = {"experiment": stored.name, "slot": result.slot}
    await connection.execute(
        _INSERT_CYCLE,
        key
        | {
            "time": timetable.time_at(result.now_min),
            "format": FORMAT,
            "version": cycle.version,
            "inputs": _INPUTS.dump_json(cycle.inputs).decode(),
            "result": _RESULT.dump_json(replace(result, decisions={}, fits={})).decode(),
            "fit_groups": list(result.fits),
            "fits": list(result.fits.values()),
        },
    )
    await connection.execute(
        _INSERT_DECISIONS,
        [key | {"reactor": r} | decision_json(d) for r, d in result.decisions.items()],
    )
    flagged = [
        key
        | {"reactor": reactor, "channel": flag.channel, "time": timetable.time_at(flag.time_min)}
        | {"value": flag.value, "reason": flag.reason}
        for reactor, decision in result.decisions.items()
        for flag in decision.flags
    ]
    if flagged:
        await connection.execute(_INSERT_FLAGS, flagged)
    closed = result.slot >= timetable.closing_slot
    await update_experiment(connection, stored.name, last_slot=result.slot, closed=closed)


async def load_decisions(
    connection: AsyncConnection,
    stored: StoredExperiment,
    slot: int | None = None,
    reactors: Collection[str] | None = None,
    *,
    plans: bool = True,
) -> dict[str, ReactorDecision]:
    """Those of a slot's cycle, by default the latest. Before the first, nothing is known."""
    row, wanted = decisions.c, reactors or stored.settings.reactors
    query = select(
        row.reactor,
        cast(row.summary, Text),
        cast(row.estimate, Text),
        cast(row.plan, Text) if plans else null(),
    ).where(
        row.experiment == stored.name,
        row.slot == (slot or stored.last_slot),
        among(row.reactor, wanted),
    )
    found = {
        reactor: replace(
            _DECISION.validate_json(summary),
            estimate=_ESTIMATE.validate_json(estimate or "null"),
            plan=_PLAN.validate_json(plan or "null"),
        )
        for reactor, summary, estimate, plan in await connection.execute(query)
    }
    return {reactor: found.get(reactor) or ReactorDecision(reactor) for reactor in wanted}


async def load_cycle(
    connection: AsyncConnection, stored: StoredExperiment, slot: int
) -> StoredCycle:
    query = select(
        *(cycles.c.format, cycles.c.version, cycles.c.fit_groups, cycles.c.fits),
        *(cast(cycles.c[name], Text).label(name) for name in ("inputs", "result")),
    ).where(cycles.c.experiment == stored.name, cycles.c.slot == slot)
    row = (await connection.execute(query)).first()
    if row is None:
        raise NotFound(f"{stored.name} has no stored cycle for slot {slot}")
    if row.format != FORMAT:
        raise SetupError(
            f"cycle {slot} of {stored.name} was stored by pulsefeed {row.version} in format "
            f"{row.format}, and this version reads format {FORMAT}"
        )
    result = replace(
        _RESULT.validate_json(row.result),
        decisions=await load_decisions(connection, stored, slot),
        fits=dict(zip(row.fit_groups, row.fits, strict=True)),
    )
    return StoredCycle(_INPUTS.validate_json(row.inputs), result, row.version)


async def stored_slots(connection: AsyncConnection, name: str) -> list[int]:
    query = select(cycles.c.slot).where(cycles.c.experiment == name).order_by(cycles.c.slot)
    return list(await connection.scalars(query))
