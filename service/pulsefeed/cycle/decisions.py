"""What a cycle decides. Apart from `CycleResult.fits`, pydantic's TypeAdapter makes it JSON."""

from dataclasses import dataclass, field
from typing import Literal

from pulsefeed.experiment.alarms import Alarm
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.experiment.records import Flag as Flag

Phase = Literal["batch", "fed_batch", "induced"]


@dataclass(frozen=True)
class Quantity:
    value: float
    sd: float


@dataclass(frozen=True)
class Curve:
    """Columns against time, under keys such as `biomass_g_per_l` and `dot_percent`."""

    time_min: list[float]
    values: dict[str, list[float]]


@dataclass(frozen=True)
class Estimate:
    time_min: float
    states: dict[str, Quantity]
    """Each of the model's states by key, the true `dot_percent`, and `volume_ml`."""
    parameters: dict[str, Quantity]
    identifiable: list[str]
    """The kinetic parameters that the data pin down, best known first."""
    recent_dot: Curve
    """The fit since the previous cycle: the true `dot_percent` and the lagging `probe_percent`."""


@dataclass(frozen=True)
class FeedPlan:
    first_slot: int
    pulses_ul: list[float]
    """One for each slot from `first_slot` on."""
    forecast: Curve
    """The states at the ends of the plan's intervals. `dot_percent` is the lowest within each,
    and `dot_margin_percent` what is kept between that and the bound."""


@dataclass(frozen=True)
class ReactorDecision:
    reactor: str
    phase: Phase = "batch"
    batch_end_min: float | None = None
    estimate: Estimate | None = None
    """The latest there is: after a failed fit it is an earlier cycle's."""
    plan: FeedPlan | None = None
    """The latest there is, likewise."""
    pulse: Pulse | None = None
    """It has passed the guard."""
    alarms: list[Alarm] = field(default_factory=list)
    """Those that hold now. One that is no longer listed has cleared."""
    flags: list[Flag] = field(default_factory=list)
    """Those raised in this cycle. A later cycle may raise one again."""
    notes: dict[str, float] = field(default_factory=dict)
    """For the next cycle alone."""


@dataclass(frozen=True)
class Solve:
    """One run of a solver, for metrics and logs. It plays no part in the next cycle."""

    kind: Literal["mhe", "mpc"]
    reactors: list[str]
    duration_s: float
    failure: str | None = None


@dataclass(frozen=True)
class CycleResult:
    slot: int
    now_min: float
    decisions: dict[str, ReactorDecision]
    fits: dict[str, bytes]
    """Each group's arrival cost and warm start, by its first reactor. Opaque."""
    history_from_min: float
    """The next cycle needs nothing older: the fits stand for it."""
    solves: list[Solve] = field(default_factory=list, compare=False)
