"""An experiment: what is cultivated, for how long, and within which limits."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pulsefeed.experiment import limits
from pulsefeed.experiment.fields import (
    ExperimentError,
    Label,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Switch,
    read_time,
)
from pulsefeed.experiment.pulses import round_down_ul, round_up_ul
from pulsefeed.experiment.strain import StrainChoice
from pulsefeed.experiment.tuning import PRESETS, Control, Estimation, Preset

DEFAULT_VOLUME_ML = 10.0
DEFAULT_CAPACITY_FACTOR = 1.5


class Feed(Section):
    """The feed solution and the pipette."""

    glucose_g_per_l: Annotated[Positive, Field(le=1500)] = 200
    min_ul: Annotated[Positive, Field(le=limits.MAX_VOLUME_UL)] = 3
    max_ul: Annotated[Positive, Field(le=limits.MAX_VOLUME_UL)] = 40
    step_ul: Annotated[Positive, Field(ge=0.001)] = 0.1
    budget_ul: Positive | None = None
    """The most that one reactor may be fed over the run."""

    @property
    def smallest_ul(self) -> float:
        """The smallest pulse within the limits that the pipette can give."""
        return round_up_ul(self.min_ul, self.step_ul)

    @property
    def largest_ul(self) -> float:
        return round_down_ul(self.max_ul, self.step_ul)

    @model_validator(mode="after")
    def _leaves_room_for_a_pulse(self) -> Self:
        if self.min_ul > self.max_ul:
            raise ExperimentError("min_ul", f"{self.min_ul:g} is above max_ul, {self.max_ul:g}")
        if self.smallest_ul > self.largest_ul:
            raise ExperimentError(
                "step_ul", f"no multiple of {self.step_ul:g} lies between min_ul and max_ul"
            )
        return self


class Noise(Section):
    """A channel's standard deviation is √((relative·value)² + absolute²)."""

    relative: Annotated[Number, Field(ge=0, le=10)] = 0
    absolute: NonNegative = 0

    @model_validator(mode="after")
    def _is_not_zero(self) -> Self:
        if self.relative == self.absolute == 0:
            raise ExperimentError("absolute", "it and relative are both 0, but no assay is exact")
        return self


class Vessel(Section):
    """What all the reactors have in common."""

    capacity_ml: Positive | None = None
    """1.5 times the initial volume unless set."""
    evaporation_ul_per_h: NonNegative = 50


class Condition(Section):
    """Replicate reactors."""

    name: Label
    reactors: Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.MAX_GROUP_REACTORS)]
    strain: StrainChoice = "generic"
    dot_min_percent: Annotated[Number, Field(ge=0, lt=100)] = 20
    induction_min: NonNegative | None = None
    """None means that the culture is not induced."""
    initial: dict[Label, NonNegative]
    """`volume_ml` and each state at the start, such as `biomass_g_per_l`."""

    @property
    def volume_ml(self) -> float:
        return self.initial.get("volume_ml", DEFAULT_VOLUME_ML)


class Experiment(Section):
    """One campaign. `pulsefeed.models.parse_experiment` also checks it against its model."""

    name: Name
    timezone: Label | None = None
    """An IANA zone, such as Europe/Berlin, for times written without an offset."""
    start: datetime
    duration_min: Annotated[Positive, Field(le=limits.MAX_DURATION_MIN)]
    conditions: Annotated[
        tuple[Condition, ...], Field(min_length=1, max_length=limits.MAX_REACTORS)
    ]
    clock: Literal["wall", "external"] = "wall"
    strategy: Literal["mpc", "exponential", "observe"] = "mpc"
    pulse_interval_min: Annotated[Number, Field(ge=0.01, le=1440)] = 10
    offset_s: NonNegative = 120
    """How long before its slot a cycle runs."""
    feed: Feed = Feed()
    vessel: Vessel = Vessel()
    noise: dict[Label, Noise] = Field(default_factory=dict)
    inducer_reported: Switch = False
    """Whether the robot reports the inducer. If so, the feed steps up only after that event."""
    model: Label = "ecoli"
    preset: Preset = "robust"
    estimation: Estimation = Estimation()
    control: Control = Control()

    def __hash__(self) -> int:
        """Pydantic's would hash every field, and some are dictionaries."""
        return hash((self.name, self.conditions[0].name))

    @property
    def reactors(self) -> tuple[str, ...]:
        return tuple(reactor for condition in self.conditions for reactor in condition.reactors)

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The reactors of each estimation."""
        grouped = {reactor for group in self.estimation.groups for reactor in group}
        rest = (tuple(r for r in c.reactors if r not in grouped) for c in self.conditions)
        return (*self.estimation.groups, *filter(None, rest))

    def condition_of(self, reactor: str) -> Condition:
        return next(c for c in self.conditions if reactor in c.reactors)

    def capacity_ml(self, condition: Condition) -> float:
        return self.vessel.capacity_ml or DEFAULT_CAPACITY_FACTOR * condition.volume_ml

    @model_validator(mode="before")
    @classmethod
    def _fill_in_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") not in list(PRESETS):
            return given
        filled = dict(given)
        for section, values in PRESETS[given["preset"]].items():
            if isinstance(chosen := given.get(section, {}), dict):
                filled[section] = values | chosen
        return filled

    @field_validator("timezone")
    @classmethod
    def _is_a_known_zone(cls, timezone: str | None) -> str | None:
        try:
            return timezone and ZoneInfo(timezone).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'"{timezone}" is not an IANA zone, such as Europe/Berlin') from None

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, written: object, info: ValidationInfo) -> datetime:
        return read_time(written, info.data.get("timezone"))

    @model_validator(mode="after")
    def _slots_make_sense(self) -> Self:
        half_interval_s = self.pulse_interval_min * 30
        if self.offset_s >= half_interval_s:
            raise ExperimentError(
                "offset_s",
                f"{self.offset_s:g} s must be less than half the interval ({half_interval_s:g} s),"
                " so that one pulse is settled before the next is planned",
            )
        if self.duration_min / self.pulse_interval_min > limits.MAX_SLOTS:
            raise ExperimentError(
                "pulse_interval_min", f"gives more than {limits.MAX_SLOTS} slots in this run"
            )
        return self

    @model_validator(mode="after")
    def _conditions_make_sense(self) -> Self:
        names: set[str] = set()
        homes: dict[str, str] = {}
        for index, condition in enumerate(self.conditions):
            field = f"conditions[{index}]"
            if condition.name in names:
                raise ExperimentError(f"{field}.name", f'"{condition.name}" is used twice')
            names.add(condition.name)
            for reactor in condition.reactors:
                if reactor in homes:
                    raise ExperimentError(
                        f"{field}.reactors", f'{reactor} is already in condition "{homes[reactor]}"'
                    )
                homes[reactor] = condition.name
            if not 0 < condition.volume_ml <= self.capacity_ml(condition):
                raise ExperimentError(
                    f"{field}.initial.volume_ml", "must be above 0 and within vessel.capacity_ml"
                )
        if len(homes) > limits.MAX_REACTORS:
            raise ExperimentError("conditions", f"hold more than {limits.MAX_REACTORS} reactors")
        return self

    @model_validator(mode="after")
    def _groups_make_sense(self) -> Self:
        free = set(self.reactors)
        for index, group in enumerate(self.estimation.groups):
            field = f"estimation.groups[{index}]"
            if len(group) > limits.MAX_GROUP_REACTORS:
                raise ExperimentError(field, f"has over {limits.MAX_GROUP_REACTORS} reactors")
            for reactor in group:
                if reactor not in free:
                    raise ExperimentError(field, f"{reactor} is in no condition, or grouped twice")
                free.remove(reactor)
        return self
