"""Measurements and events as files give them, with their times in UTC."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from pulsefeed.experiment.records import EventKind


class MeasurementRow(NamedTuple):
    reactor: str
    channel: str
    time: datetime
    value: float


class EventRow(NamedTuple):
    reactor: str
    time: datetime
    kind: EventKind
    volume_ul: float | None = None
    rpm: float | None = None


@dataclass
class LabData:
    measurements: list[MeasurementRow] = field(default_factory=list)
    """In the order of the files."""
    events: list[EventRow] = field(default_factory=list)
    """By reactor and time."""
    remarks: list[str] = field(default_factory=list)
    """What was assumed or left out. The user should see them."""
    first_logged: datetime | None = None
    """Of the volumes and counters. The first entry of a level makes no event, but has a time."""

    @property
    def reactors(self) -> list[str]:
        names = dict.fromkeys(row.reactor for row in self.measurements)
        return list(names | dict.fromkeys(row.reactor for row in self.events))
