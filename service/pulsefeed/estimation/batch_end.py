"""When the batch's glucose ran out. Both the fit and the probe have a say."""

from collections.abc import Sequence

import numpy as np

from pulsefeed.experiment.records import Event, Floats, Series

GONE_BELOW_G_PER_L = 0.03
_COMPARED_MIN = 8.0
_RISE_IN_SD = 3.0
# A weakly respiring culture, or one living on its acetate, shows too little rise to wait for.
_LONGEST_WAIT_FOR_A_RISE_MIN = 12.0

_UNMISTAKABLE_DIP_PERCENT = 12.0
_RECOVERED_SHARE = 0.7
_RECOVERED_FOR_MIN = 14.0


def batch_end_by_fit(trace_min: Floats, substrate_g_per_l: Floats, dot: Series) -> float | None:
    """The fit says that glucose is gone, and the probe has risen or has had its time to."""
    gone = np.flatnonzero(substrate_g_per_l < GONE_BELOW_G_PER_L)
    if not len(gone):
        return None
    end_min, now_min = float(trace_min[gone[0]]), float(trace_min[-1])
    never_had_any = end_min < 1
    if never_had_any or now_min - end_min >= _LONGEST_WAIT_FOR_A_RISE_MIN:
        return end_min
    before = dot.between(end_min - _COMPARED_MIN - 2, end_min - 2).value
    after = dot.between(end_min + 0.5, now_min).value
    if len(before) < 4 or len(after) < 3:
        return None
    noise = np.sqrt(np.mean(np.diff(np.concatenate((before, after))) ** 2) / 2)
    rise_sd = noise * np.sqrt(1 / len(before) + 1 / len(after))
    return end_min if after.mean() - before.mean() > _RISE_IN_SD * rise_sd else None


def batch_end_by_probe(dot: Series, events: Sequence[Event], now_min: float) -> float | None:
    """An unmistakable, lasting recovery of the DOT. It starts the feed when the fit has failed,
    or still believes in glucose."""
    stirred_min = max((e.time_min for e in events if e.kind == "stirrer"), default=0.0)
    recovered_min = now_min - _RECOVERED_FOR_MIN
    from_min = max(recovered_min - 30, stirred_min, 30.0)  # probes settle in the first half hour
    earlier, recent = dot.between(from_min, recovered_min), dot.between(recovered_min, now_min)
    if len(earlier) < 10 or len(recent) < 6:
        return None
    width = max(5, len(earlier) // 6)
    means = np.convolve(earlier.value, np.full(width, 1 / width), "valid")
    dip = 100 - means.min()
    halves = np.array_split(recent.value, 2)
    if dip < _UNMISTAKABLE_DIP_PERCENT or any(
        100 - half.mean() > (1 - _RECOVERED_SHARE) * dip for half in halves
    ):
        return None
    return float(earlier.time_min[means.argmin() + width - 1])
