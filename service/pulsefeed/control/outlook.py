"""The liquid handling to expect, from what the robot has been doing."""

from collections.abc import Sequence

import numpy as np

from pulsefeed.experiment.records import Event, EventKind

_LOOK_BACK_MIN = 180.0
_SPACING_MIN = 30.0
# Dilution eases the oxygen demand, so the next pulses must be safe without it.
_NOT_COUNTED_ON_FOR_MIN = 20.0
_DILUTING = ("medium", "acid", "base")


def expected_events(past: Sequence[Event], now_min: float, end_min: float) -> list[Event]:
    """Additions and samples that go on at their recent rates."""
    from_min = max(now_min - _LOOK_BACK_MIN, 0)
    recent = [event for event in past if event.time_min >= from_min]
    share = _SPACING_MIN / max(now_min - from_min, _SPACING_MIN)
    added_ul = share * sum(event.volume_ul for event in recent if event.kind in _DILUTING)
    drawn_ul = share * sum(event.volume_ul for event in recent if event.kind == "sample")
    # Never expect a net loss: over days it would empty the vessel, which no lab lets happen.
    volumes: dict[EventKind, float] = {"sample": min(drawn_ul, added_ul), "medium": added_ul}
    first_min = now_min + _NOT_COUNTED_ON_FOR_MIN + _SPACING_MIN / 2
    return [
        Event(time_min, kind, volume_ul)
        for time_min in np.arange(first_min, end_min, _SPACING_MIN).tolist()
        for kind, volume_ul in volumes.items()
        if volume_ul > 0
    ]
