"""The experiment's timetable. Inside the controller, time is minutes since the start."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from pulsefeed.experiment.settings import Experiment

# Times are stored to the microsecond, so a time this close to a slot is at the slot.
TIME_SLACK_MIN = 1e-7


@dataclass(frozen=True)
class Timetable:
    """Slot k is due k intervals after the start. Cycles run for slots 1 to `closing_slot`."""

    start: datetime
    duration_min: float
    interval_min: float
    offset_min: float

    @classmethod
    def of(cls, experiment: Experiment) -> Self:
        return cls(
            experiment.start,
            experiment.duration_min,
            experiment.pulse_interval_min,
            experiment.offset_s / 60,
        )

    @property
    def closing_slot(self) -> int:
        """The first slot at or after the end. Its cycle estimates the harvest and feeds nothing."""
        return self.first_slot_from(self.duration_min)

    def first_slot_from(self, time_min: float) -> int:
        return math.ceil((time_min - TIME_SLACK_MIN) / self.interval_min)

    def due_min(self, slot: int) -> float:
        return slot * self.interval_min

    def expires_min(self, slot: int) -> float:
        return (slot + 0.5) * self.interval_min

    def cycle_min(self, slot: int) -> float:
        return self.due_min(slot) - self.offset_min

    def latest_due_cycle(self, now_min: float) -> int | None:
        """The slot of the latest cycle that has come due, or None before the first."""
        slot = math.floor((now_min + self.offset_min + TIME_SLACK_MIN) / self.interval_min)
        return min(slot, self.closing_slot) if slot >= 1 else None

    def time_at(self, time_min: float) -> datetime:
        return self.start + timedelta(minutes=time_min)

    def minutes_at(self, time: datetime) -> float:
        return (time - self.start) / timedelta(minutes=1)
