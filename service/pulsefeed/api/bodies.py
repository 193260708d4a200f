"""What requests carry. An unknown key is an error, so that a misspelt one is not ignored."""

from datetime import datetime
from typing import Annotated, NotRequired

from pydantic import AfterValidator, ConfigDict, Field, with_config
from typing_extensions import TypedDict

from pulsefeed.api.limits import MAX_PULSES, MAX_REASON_LENGTH, MAX_ROWS, MAX_VOIDED
from pulsefeed.experiment.fields import Label, NonNegative, Number, Section, Switch, read_time
from pulsefeed.experiment.limits import MAX_NAME_LENGTH, MAX_REACTORS, MAX_VOLUME_UL
from pulsefeed.experiment.records import EventKind
from pulsefeed.store.errors import Invalid
from pulsefeed.store.experiments import StoredExperiment
from pulsefeed.store.log import Motive


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("cannot hold the character NUL")
    return text


Word = Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
Time = Annotated[Word, Field(json_schema_extra={"format": "date-time"})]
PulseId = Annotated[Word, AfterValidator(_storable)]
Volume = Annotated[NonNegative, Field(le=MAX_VOLUME_UL)]
Reason = Annotated[str, Field(max_length=MAX_REASON_LENGTH), AfterValidator(_storable)]
Reactors = Annotated[list[Word], Field(min_length=1, max_length=MAX_REACTORS, fail_fast=True)]
RowId = Annotated[int, Field(strict=True, ge=0, le=2**53)]
RowIds = Annotated[list[RowId], Field(max_length=MAX_VOIDED, fail_fast=True)]

_ROW = ConfigDict(extra="forbid", use_attribute_docstrings=True)


# Rows are plain dictionaries, which are checked several times faster than models.
@with_config(_ROW)
class NewMeasurement(TypedDict):
    reactor: Word
    channel: Word
    """`dot` in % of saturation; `biomass`, `glucose`, `acetate` and `product` in g/L; `ph`."""
    time: Time
    """When the sample was drawn."""
    value: Number | None
    valid: NotRequired[Switch]


@with_config(_ROW)
class NewEvent(TypedDict):
    reactor: Word
    time: Time
    kind: EventKind
    volume_ul: NotRequired[NonNegative | None]
    """For every kind but `stirrer`."""
    rpm: NotRequired[NonNegative | None]
    """For `stirrer` alone."""


class Ack(Section):
    id: PulseId
    time: Time
    volume_ul: Volume
    """What was really pipetted. 0 means that it failed."""


NewMeasurements = Annotated[list[NewMeasurement], Field(max_length=MAX_ROWS, fail_fast=True)]
NewEvents = Annotated[list[NewEvent], Field(max_length=MAX_ROWS, fail_fast=True)]
Acks = Annotated[list[Ack], Field(max_length=MAX_PULSES, fail_fast=True)]


class Clock(Section):
    now: Time


class Claim(Section):
    ids: Annotated[list[PulseId], Field(max_length=MAX_PULSES, fail_fast=True)]


class Action(Section):
    """Something that an operator does. It goes in the log."""

    reason: Reason = ""
    by: Label | None = None
    """The person, since operators share a token."""

    @property
    def motive(self) -> Motive:
        return Motive(f"operator {self.by}" if self.by else "operator", self.reason)


class ReactorAction(Action):
    reactors: Reactors | None = None
    """All of them when left out."""


class Override(Action):
    reactor: Word
    due: Time
    """The slot: that of the pending pulse, or a later one."""
    volume_ul: Number


class SettingsChange(ReactorAction):
    """What is left out stays as it is."""

    dot_min_percent: Annotated[Number, Field(ge=0, lt=100)] | None = None
    induction_min: NonNegative | None = None
    """Null calls the induction off."""


class BatchEnd(ReactorAction):
    time: Time | None = None
    """When the batch glucose ran out. Now when left out."""


class Voiding(Action):
    measurements: RowIds = Field(default_factory=list)
    events: RowIds = Field(default_factory=list)


def time_in(stored: StoredExperiment, written: str, field: str, row: int | None = None) -> datetime:
    try:
        return read_time(written, stored.settings.timezone)
    except ValueError as error:
        raise Invalid(field, f'"{written}" {error}', row) from None
