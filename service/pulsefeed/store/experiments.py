"""Experiments, their clocks, and the settings of their reactors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import Literal
from uuid import UUID

from sqlalchemy import Text, cast, func, insert, select, update
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.store.engine import lock_until_commit
from pulsefeed.store.errors import Conflict, Invalid, NotFound
from pulsefeed.store.statements import NAME
from pulsefeed.store.tables import AnyRow, experiments, reactors

ExperimentState = Literal["scheduled", "running", "paused", "finished"]


def wall_time() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class StoredExperiment:
    """An experiment as it stood when it was read."""

    settings: Experiment
    uid: UUID
    now: datetime
    """Its own clock, wall or external."""
    ends_at: datetime
    last_slot: int
    """Of the latest stored cycle, or 0."""
    closed: bool
    """No further cycle will run."""

    @property
    def name(self) -> str:
        return self.settings.name

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable.of(self.settings)

    @property
    def now_min(self) -> float:
        return self.timetable.minutes_at(self.now)

    @property
    def stopped_early(self) -> bool:
        return self.ends_at < self.timetable.time_at(self.settings.duration_min)

    @property
    def finished(self) -> bool:
        return self.stopped_early or self.now >= self.ends_at

    @property
    def due_slot(self) -> int | None:
        """The slot whose cycle should run now, if any."""
        slot = self.timetable.latest_due_cycle(self.now_min)
        return slot if slot and slot > self.last_slot and not self.closed else None

    def state(self, all_paused: bool) -> ExperimentState:
        if self.finished:
            return "finished"
        if self.now < self.settings.start:
            return "scheduled"
        return "paused" if all_paused else "running"

    def chosen(self, names: Iterable[str] | None, field: str = "reactors") -> list[str]:
        """Those reactors, once each; all of them for None."""
        if names is None:
            return list(self.settings.reactors)
        chosen, known = list(dict.fromkeys(names)), set(self.settings.reactors)
        for name in chosen:
            if name not in known:
                raise Invalid(field, f'"{name}" is not a reactor of {self.name}')
        return chosen


_SELECT = select(
    *(column for column in experiments.c if column.name != "settings"),
    cast(experiments.c.settings, Text).label("settings"),
)
_NAMED = _SELECT.where(experiments.c.name == NAME)
_NAMED_AND_LOCKED = _NAMED.with_for_update(key_share=True)
_UPDATE = update(experiments).where(experiments.c.name == NAME)
_REACTORS = select(reactors).where(reactors.c.experiment == NAME)


@lru_cache(maxsize=512)
def _parsed(settings: str) -> Experiment:
    return Experiment.model_validate_json(settings)


def _stored(row: AnyRow) -> StoredExperiment:
    now = row.clock_at or wall_time()
    return StoredExperiment(
        _parsed(row.settings), row.uid, now, row.ends_at, row.last_slot, row.closed
    )


async def load_experiment(
    connection: AsyncConnection, name: str, *, lock: bool = False
) -> StoredExperiment:
    """With `lock`, others who would change its pulses or settings wait for this transaction."""
    query = _NAMED_AND_LOCKED if lock else _NAMED
    row = (
        (await connection.execute(query, {NAME.key: name})).first() if name.isprintable() else None
    )
    if row is None:
        raise NotFound(f'there is no experiment named "{name}"')
    return _stored(row)


async def list_experiments(
    connection: AsyncConnection, *, open_only: bool = False
) -> list[StoredExperiment]:
    """Newest first."""
    query = _SELECT.order_by(experiments.c.created_at.desc(), experiments.c.name)
    if open_only:
        query = query.where(~experiments.c.closed)
    return [_stored(row) for row in await connection.execute(query)]


async def create_experiment(connection: AsyncConnection, settings: Experiment) -> bool:
    """Whether it is new. An identical one is left as it is."""
    await lock_until_commit(connection, "creating an experiment")
    try:
        existing = await load_experiment(connection, settings.name)
    except NotFound:
        pass
    else:
        if existing.settings != settings:
            raise Conflict(f'a different experiment is already named "{settings.name}"')
        return False
    ends_at = Timetable.of(settings).time_at(settings.duration_min)
    if _feeds_real_reactors(settings):
        await _refuse_rivals(connection, settings, ends_at)
    await connection.execute(
        insert(experiments).values(
            name=settings.name,
            settings=settings.model_dump(mode="json"),
            clock_at=settings.start if settings.clock == "external" else None,
            ends_at=ends_at,
        )
    )
    await connection.execute(
        insert(reactors),
        [
            {
                "experiment": settings.name,
                "reactor": reactor,
                "dot_min_percent": condition.dot_min_percent,
                "induction_min": condition.induction_min,
            }
            for condition in settings.conditions
            for reactor in condition.reactors
        ],
    )
    return True


def _feeds_real_reactors(settings: Experiment) -> bool:
    return settings.clock == "wall" and settings.strategy != "observe"


async def _refuse_rivals(connection: AsyncConnection, new: Experiment, ends_at: datetime) -> None:
    query = _SELECT.where(experiments.c.clock_at.is_(None), experiments.c.ends_at > new.start)
    for rival in map(_stored, await connection.execute(query)):
        shared = sorted(set(rival.settings.reactors) & set(new.reactors))
        overlaps = rival.settings.start < ends_at and not rival.stopped_early
        if shared and overlaps and _feeds_real_reactors(rival.settings):
            raise Conflict(
                f'"{rival.name}" feeds {", ".join(shared[:8])} until {rival.ends_at.isoformat()}: '
                "end it first, start later, or use other reactors"
            )


async def update_experiment(connection: AsyncConnection, name: str, **values: object) -> None:
    await connection.execute(_UPDATE, {NAME.key: name, **values})


async def set_clock(connection: AsyncConnection, name: str, now: datetime) -> StoredExperiment:
    stored = await load_experiment(connection, name, lock=True)
    if stored.settings.clock != "external":
        raise Conflict(f"{name} follows the wall clock, which cannot be set")
    if now < stored.now:
        raise Conflict(f"the clock is at {stored.now.isoformat()} and cannot go back")
    await update_experiment(connection, name, clock_at=now)
    return replace(stored, now=now.astimezone(UTC))


async def wholly_paused(connection: AsyncConnection) -> set[str]:
    """The experiments in which every reactor is paused."""
    name = reactors.c.experiment
    query = select(name).group_by(name).having(func.bool_and(reactors.c.paused))
    return set(await connection.scalars(query))


async def reactor_settings(connection: AsyncConnection, name: str) -> dict[str, AnyRow]:
    """The rows of the table `reactors`, by reactor."""
    rows = await connection.execute(_REACTORS, {NAME.key: name})
    return {row.reactor: row for row in rows}
