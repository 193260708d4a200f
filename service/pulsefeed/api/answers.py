"""What answers carry."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from pulsefeed.cycle.decisions import Phase, Quantity
from pulsefeed.experiment.alarms import Alarm
from pulsefeed.experiment.pulses import PulseSource, PulseState
from pulsefeed.store.experiments import ExperimentState


class Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Page(Answer):
    next: int | None
    """Pass it as `after` for the next page. Null on the last."""


class Receipt(Answer):
    received: int
    stored: int
    """Those that were not stored already."""


class Pulse(Answer):
    id: str
    reactor: str
    slot: int
    due: datetime
    expires: datetime
    volume_ul: float
    state: PulseState
    source: PulseSource
    reason: str
    acknowledged_time: datetime | None
    acknowledged_ul: float | None


class Pulses(Answer):
    pulses: list[Pulse]


class CumulativePulse(Answer):
    id: str
    state: PulseState
    seconds: float
    """When it is due, since the start."""
    cumulative_ul: float


class CumulativeFeed(Answer):
    reactors: dict[str, list[CumulativePulse]]


class AcceptedOverride(Answer):
    reactor: str
    due: datetime
    volume_ul: float
    """As the guard let it through."""
    reason: str


class Estimate(Answer):
    """Each of the model's states, such as `biomass_g_per_l`, `glucose_g_per_l`, `acetate_g_per_l`
    and `product_g_per_l`, with the true `dot_percent` and `volume_ml`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Quantity] = Field(init=False)

    time: datetime


class Reactor(Answer):
    reactor: str
    condition: str
    phase: Phase
    paused: bool
    batch_end: datetime | None
    estimate: Estimate | None
    alarms: list[Alarm]


class PlannedPulse(Answer):
    due: datetime
    volume_ul: float


class Forecast(Answer):
    time: list[datetime]
    values: dict[str, list[float]]
    """`dot_percent` is the lowest in the interval that ends at that time."""


class Plan(Answer):
    pulses: list[PlannedPulse]
    forecast: Forecast


class ReactorInDetail(Reactor):
    parameters: dict[str, Quantity]
    identifiable: list[str]
    plan: Plan | None


class Standing(Answer):
    name: str
    state: ExperimentState
    now: datetime
    start: datetime
    end: datetime
    last_slot: int
    """The slot of the latest stored cycle, or 0."""


class Experiments(Answer):
    experiments: list[Standing]


class Status(Standing):
    reactors: list[Reactor]


class ClockReading(Answer):
    now: datetime
    last_slot: int


class ReactorSettings(Answer):
    reactor: str
    paused: bool
    dot_min_percent: float
    induction_min: float | None
    declared_batch_end_min: float | None


class Settings(Answer):
    experiment: dict[str, Any]
    """As it was created, with every default filled in."""
    reactors: list[ReactorSettings]
    """As operators have left them."""


class StoredRow(Answer):
    """A row written by SQL may lack any field. A number that is not finite reads as null."""

    id: int
    reactor: str | None
    time: datetime | None
    problem: str | None
    """Why it is left out of the fit or down-weighted, if it is."""
    voided: bool


class Measurement(StoredRow):
    channel: str | None
    value: float | None
    valid: bool


class Event(StoredRow):
    kind: str | None
    volume_ul: float | None
    rpm: float | None


class Measurements(Page):
    measurements: list[Measurement]


class Events(Page):
    events: list[Event]


class UnreadableRow(Answer):
    content: str
    problem: str


class StrayRows(Answer):
    table: str
    experiment: str | None
    rows: int
    problem: str


class Unusable(Answer):
    """The newest first."""

    measurements: list[Measurement]
    events: list[Event]
    lab_rows: list[UnreadableRow]
    """Rows of a lab's own tables that its map cannot read."""
    strays: list[StrayRows]
    """Rows that name no experiment at all, and may have been meant for this one."""


class PastEstimate(Answer):
    reactor: str
    slot: int
    time: datetime
    phase: Phase
    states: dict[str, Quantity]
    parameters: dict[str, Quantity]
    identifiable: list[str]


class Estimates(Page):
    estimates: list[PastEstimate]


class PastAlarm(Answer):
    id: int
    reactor: str
    code: str
    message: str
    raised: datetime
    cleared: datetime | None


class Alarms(Page):
    alarms: list[PastAlarm]


class LogEntry(Answer):
    id: int
    time: datetime
    """By the experiment's clock."""
    recorded_at: datetime
    who: str
    action: str
    reactors: list[str]
    reason: str
    details: dict[str, Any]


class Log(Page):
    log: list[LogEntry]
