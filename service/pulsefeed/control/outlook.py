"""The liquid handling to expect, from what the robot has been doing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pulsefeed.experiment.records import Event, EventKind

_LOOK_BACK_MIN = 180.0
_SPACING_MIN = 30.0
# Dilution eases the oxygen demand, so the next pulses must be safe without it.
_NOT_COUNTED_ON_FOR_MIN = 20.0
_DILUTING = ("medium", "acid", "base")


class Handling(NamedTuple):
    """What is added and drawn in half an hour."""

    added_ul: float
    drawn_ul: float


def recent_handling(past: Sequence[Event], now_min: float) -> Handling:
    from_min = max(now_min - _LOOK_BACK_MIN, 0)
    recent = [event for event in past if event.time_min >= from_min]
    share = _SPACING_MIN / max(now_min - from_min, _SPACING_MIN)
    added_ul = share * sum(event.volume_ul for event in recent if event.kind in _DILUTING)
    drawn_ul = share * sum(event.volume_ul for event in recent if event.kind == "sample")
    return Handling(added_ul, drawn_ul)


def expected_events(handling: Handling, now_min: float, end_min: float) -> list[Event]:
    """Additions and samples that go on at those rates."""
    added_ul, drawn_ul = handling
    # Never expect a net loss: over days it would empty the vessel, which no lab lets happen.
    volumes: dict[EventKind, float] = {"sample": min(drawn_ul, added_ul), "medium": added_ul}
    first_min = now_min + _NOT_COUNTED_ON_FOR_MIN + _SPACING_MIN / 2
    return [
        Event(time_min, kind, volume_ul)
        for time_min in np.arange(first_min, end_min, _SPACING_MIN).tolist()
        for kind, volume_ul in volumes.items()
        if volume_ul > 0
    ]
