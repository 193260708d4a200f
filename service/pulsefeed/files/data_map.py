"""A map: how a lab's tables become our measurements and events. See docs/data.md."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from pulsefeed.experiment.fields import (
    ExperimentError,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Switch,
    explain,
)
from pulsefeed.experiment.records import EventKind
from pulsefeed.files.errors import FileError
from pulsefeed.files.toml_file import read_toml, respell, vocabulary
from pulsefeed.files.units import scale_of, units_of
from pulsefeed.models.registry import installed_models

EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)

# One name, or several of which any will do.
Names = Annotated[
    tuple[Annotated[str, Field(min_length=1)], ...],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]


class Columns(Section):
    """The lab's names for the columns that say what a number is."""

    time: Annotated[Names, Field(min_length=1)] = ("time",)
    date: Names = ()
    """For a table that keeps the date apart from the time of day."""
    reactor: Names = ("reactor",)
    channel: Names = ("channel",)
    """A table that has this column and `value` is long; any other is wide."""
    value: Names = ("value",)
    valid: Names = ("valid",)
    dilution: Names = ()
    """Each assay is multiplied by this column."""


class Source(Section):
    """Where a quantity is found: a column of a wide table, or a label in a long one."""

    name: Annotated[Names, Field(min_length=1)]
    unit: str | None = None
    factor: Number = 1

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str | list) else given


class ChannelSource(Source):
    """value = (cell − blank) × dilution × factor, in our unit."""

    blank: Number = 0
    dilution: Positive = 1


class EventSource(Source):
    cumulative: Switch = False


class Wells(Section):
    """How well numbers become names such as B3."""

    rows: Annotated[int, Field(strict=True, ge=1, le=26)]
    columns: Annotated[int, Field(strict=True, ge=1, le=100)]
    first: Annotated[int, Field(strict=True)]
    """The number of A1."""
    order: Literal["down", "across"]


class Database(Section):
    """The lab's own PostgreSQL tables or views, for the live service."""

    tables: Annotated[Names, Field(min_length=1)]
    experiment_column: str | None = None
    """Only rows that hold the experiment's name in this column are read."""


class DataMap(Section):
    timezone: str | None = None
    day_first: Switch | None = None
    time_unit: Literal["ms", "s", "min", "h", "d", "spreadsheet"] | None = None
    start: datetime | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    missing: Names = ()
    below_limit: Literal["skip", "zero", "half", "limit"] = "skip"
    reactor: Name | None = None
    reactors: dict[str, Name] = Field(default_factory=dict)
    min_stirrer_step_rpm: NonNegative = 50
    min_volume_step_ul: Positive = 2
    columns: Columns = Columns()
    wells: Wells | None = None
    channels: dict[str, ChannelSource] = Field(default_factory=dict)
    events: dict[str, EventSource] = Field(default_factory=dict)
    volume: Source | None = None
    database: Database | None = None

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("start", mode="before")
    @classmethod
    def _is_a_time(cls, written: object) -> object:
        if isinstance(written, str) and ":" in written:
            written = datetime.fromisoformat(written)
        if not isinstance(written, datetime | None):
            raise ValueError("must be a time, such as 2027-03-01T08:00:00Z")
        return written

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding, such as cp1252') from None
        return name

    @model_validator(mode="after")
    def _sources_make_sense(self) -> Self:
        for channel, source in self.channels.items():
            if channel not in known_channels():
                known = ", ".join(known_channels())
                raise ExperimentError(f"channels.{channel}", f"is not one of our channels: {known}")
            _check_scale(f"channels.{channel}", source, units_of(channel, is_channel=True))
        for kind, event in self.events.items():
            if kind not in EVENT_KINDS:
                known = ", ".join(EVENT_KINDS)
                raise ExperimentError(f"events.{kind}", f"is not one of our events: {known}")
            if kind == "stirrer" and event.cumulative:
                raise ExperimentError("events.stirrer.cumulative", "is for volumes only")
            _check_scale(f"events.{kind}", event, units_of(kind, is_channel=False))
        if self.volume:
            _check_scale("volume", self.volume, units_of("volume", is_channel=False))
        return self


def _check_scale(field: str, source: Source, units: dict[str, float]) -> None:
    if source.unit is not None and scale_of(source.unit, units) is None:
        cause = f'"{source.unit}" is not one of {", ".join(units)}. For another, give a `factor`'
        raise ExperimentError(f"{field}.unit", cause)
    if source.factor == 0:
        raise ExperimentError(f"{field}.factor", "must not be 0")


def known_channels() -> list[str]:
    models = installed_models().values()
    return list(dict.fromkeys(channel for model in models for channel in model.channels))


def zone_named(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as +01:00."""
    try:
        if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)?", name):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'"{name}" is not a zone such as Europe/Berlin, UTC or +01:00') from None


def load_map(path: Path | str) -> DataMap:
    """Raises `FileError`."""
    file = read_toml(Path(path))
    if not file.keys:
        raise FileError(f"{path}: the map is empty")
    known, choices = vocabulary(DataMap)
    known |= {*known_channels(), *EVENT_KINDS}
    try:
        return DataMap.model_validate(respell(file.keys, known, choices))
    except ValidationError as error:
        raise file.refusal(explain(error), known) from None
