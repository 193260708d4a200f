"""What has happened to a reactor, in minutes since the start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

EventKind = Literal["sample", "medium", "acid", "base", "inducer", "glucose", "stirrer"]


@dataclass(frozen=True)
class Series:
    """One channel's finite values, sorted by time and then by value."""

    time_min: Floats = field(default_factory=lambda: np.empty(0))
    value: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.time_min)

    def where(self, keep: NDArray[np.bool_] | slice) -> Self:
        return type(self)(self.time_min[keep], self.value[keep])

    def between(self, from_min: float, until_min: float) -> Self:
        """The values in that span, both ends included."""
        first = self.time_min.searchsorted(from_min, "left")
        return self.where(slice(first, self.time_min.searchsorted(until_min, "right")))


@dataclass(frozen=True)
class Flag:
    """A measurement that the fit left out or down-weighted."""

    channel: str
    time_min: float
    value: float
    reason: str


class Event(NamedTuple):
    """Liquid handling other than the service's pulses. A stirrer event has `rpm` and no volume."""

    time_min: float
    kind: EventKind
    volume_ul: float = 0.0
    rpm: float | None = None


class Dose(NamedTuple):
    """A pulse that was, or may have been, pipetted.

    An acknowledged one has the robot's time and volume. One that was claimed and not acknowledged
    is unconfirmed, and has the due time and the planned volume.
    """

    time_min: float
    volume_ul: float
    confirmed: bool = True


@dataclass(frozen=True)
class History:
    """A reactor's measurements by channel, events and doses, each sorted by time."""

    measurements: Mapping[str, Series] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    doses: tuple[Dose, ...] = ()

    def series(self, channel: str) -> Series:
        return self.measurements.get(channel) or Series()

    def between(self, from_min: float, until_min: float) -> Self:
        """What happened in that span, both ends included."""
        return type(self)(
            {name: s.between(from_min, until_min) for name, s in self.measurements.items()},
            tuple(event for event in self.events if from_min <= event.time_min <= until_min),
            tuple(dose for dose in self.doses if from_min <= dose.time_min <= until_min),
        )
