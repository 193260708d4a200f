"""Field types that settings and requests share, and the wording of their errors."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from pulsefeed.experiment.limits import MAX_NAME_LENGTH


class ExperimentError(ValueError):
    """An experiment that cannot run. The message names the field and the cause."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class Section(BaseModel):
    """A block of settings: immutable, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("must be printable text that neither starts nor ends with a space")
    return name


def _addressable(name: str) -> str:
    if "/" in name or name in (".", ".."):
        raise ValueError('is part of a URL, so it cannot hold "/" or be "." or ".."')
    return name


Label = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_printable)]
Name = Annotated[Label, AfterValidator(_addressable)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]
NonNegative = Annotated[Number, Field(ge=0, le=1e9)]
Switch = Annotated[bool, Field(strict=True)]

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d(:\d\d(\.\d+)?)?([Zz]|[+-]\d\d:?\d\d)?")
_YEARS = range(1970, 3000)


def read_time(written: object, timezone: str | None) -> datetime:
    """An RFC 3339 time in UTC. One without an offset is read in `timezone`, if there is one."""
    if isinstance(written, str) and _RFC_3339.fullmatch(written):
        written = datetime.fromisoformat(written.upper())
    if not isinstance(written, datetime):
        raise ValueError("must be an RFC 3339 time, such as 2027-03-01T08:00:00Z")
    if written.year not in _YEARS:
        raise ValueError(f"must lie in the years {_YEARS[0]} to {_YEARS[-1]}")
    if written.tzinfo is None:
        if timezone is None:
            raise ValueError("has no offset: add one, such as Z or +01:00, or set `timezone`")
        written = written.replace(tzinfo=ZoneInfo(timezone))
        if written.utcoffset() != written.replace(fold=1).utcoffset():
            raise ValueError(
                f"is repeated or skipped when {timezone} changes clocks: add an offset"
            )
    return written.astimezone(UTC)


def field_path(location: Iterable[int | str]) -> str:
    """("conditions", 0, "name") as conditions[0].name."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")


def explain(error: ValidationError) -> list[ExperimentError]:
    """Each of pydantic's findings as a field and a cause."""
    problems = []
    findings = error.errors()
    holders = {f["loc"][:depth] for f in findings for depth in range(len(f["loc"]))}
    for finding in findings:
        if finding["type"] == "too_short" and finding["loc"] in holders:
            continue  # too short only because its faulty items were not counted
        raised = finding.get("ctx", {}).get("error")
        location, cause = finding["loc"], finding["msg"]
        if isinstance(raised, ExperimentError):
            location, cause = (*location, raised.field), raised.cause
        elif raised is not None:
            cause = str(raised)
        elif finding["type"] == "extra_forbidden":
            cause = "unknown key"
        elif finding["type"] == "missing":
            cause = "is required"
        named = (part for part in location if not str(part).startswith("<"))  # union tags
        problems.append(ExperimentError(field_path(named) or "experiment", cause))
    return problems
