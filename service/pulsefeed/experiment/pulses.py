"""A pulse of feed, and the pipette's arithmetic."""

import math
from dataclasses import dataclass
from typing import Literal

PulseState = Literal["pending", "claimed", "delivered", "failed", "expired", "cancelled"]
PulseSource = Literal["mpc", "exponential", "fallback", "operator"]

_FLOAT_SLACK = 1e-9  # 0.3 / 0.1 is just below 3


@dataclass(frozen=True)
class Pulse:
    """What one reactor should get in one slot."""

    volume_ul: float
    source: PulseSource
    reason: str


def round_down_ul(volume_ul: float, step_ul: float) -> float:
    return round(math.floor(volume_ul / step_ul + _FLOAT_SLACK) * step_ul, 9)


def round_up_ul(volume_ul: float, step_ul: float) -> float:
    return round(math.ceil(volume_ul / step_ul - _FLOAT_SLACK) * step_ul, 9)
