"""The slots of a plan: which share a value, their limits, and the spans that constraints cover."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pulsefeed.control.request import PlanRequest
from pulsefeed.experiment.records import Floats
from pulsefeed.experiment.slots import Timetable

_SINGLE_SLOTS_AHEAD = 12
_SINGLE_SLOTS_BEFORE_INDUCTION = 8
_MOST_SPANS_BETWEEN = 12
# While the inducer is awaited, the plan must stay safe should it come this much later.
_INDUCER_GRACE_MIN = 30.0


class Horizon:
    """A span is a run of slots with one pulse volume; distant spans are long, so that a run of
    days has no more of them than one of hours. A level is a volume that the planner chooses: one
    for each span before induction, and one for all spans after it."""

    def __init__(self, request: PlanRequest) -> None:
        experiment, timetable = request.experiment, Timetable.of(request.experiment)
        control, feed = experiment.control, experiment.feed
        count = timetable.closing_slot - request.slot
        if control.horizon_min is not None:
            count = min(count, max(1, round(control.horizon_min / timetable.interval_min)))
        due_min = (request.slot + np.arange(count + 1)) * timetable.interval_min
        edges_min = np.maximum(
            np.minimum(due_min, experiment.duration_min), request.belief.time_min
        )
        self.pulse_min: Floats = edges_min[:-1]

        def first_from(time_min: float | None) -> int:
            slot = math.inf if time_min is None else timetable.first_slot_from(time_min)
            return int(min(max(slot - request.slot, 0), count))

        self.induction_min = planned_min = request.induction_min
        if request.inducer_awaited and planned_min is not None:
            self.induction_min = max(planned_min, float(edges_min[0])) + _INDUCER_GRACE_MIN
        awaited, induced = first_from(planned_min), first_from(self.induction_min)

        span_edges = np.array(_span_edges(count, awaited, induced))
        starts, ends = span_edges[:-1], span_edges[1:]
        self.span_from_min: Floats = edges_min[starts]
        self.span_until_min: Floats = edges_min[ends]
        self.span_slots = ends - starts
        last_level = int((starts < induced).sum())
        repeats_last_pulse = control.induced_feed == "last_pulse"
        if repeats_last_pulse:
            last_level = max(last_level - 1, 0)
        self.span_level = np.minimum(np.arange(len(starts)), last_level)
        self.slot_level = np.repeat(self.span_level, self.span_slots)
        self.level_slots = np.bincount(self.slot_level)
        self.induced_now = induced == 0

        self.least_ul = np.full(len(self.level_slots), float(feed.smallest_ul))
        self.most_ul = np.full(len(self.level_slots), float(feed.largest_ul))
        self.most_ul[self.slot_level[max(awaited, 1) : induced]] = feed.smallest_ul
        self.most_ul[0] = min(self.most_ul[0], max(request.most_now_ul, feed.smallest_ul))
        if repeats_last_pulse and self.induced_now and request.last_pulse_ul is not None:
            kept_ul = min(max(request.last_pulse_ul, self.least_ul[0]), self.most_ul[0])
            self.least_ul[0] = self.most_ul[0] = kept_ul

    def levels_near(self, pulses_ul: Sequence[float]) -> Floats:
        """Levels within their limits, like these pulses; the smallest, if there are none."""
        if not len(pulses_ul):
            return self.least_ul.copy()
        slots = np.minimum(np.arange(len(self.slot_level)), len(pulses_ul) - 1)
        means = np.bincount(self.slot_level, np.asarray(pulses_ul)[slots]) / self.level_slots
        return np.clip(means, self.least_ul, self.most_ul)


@lru_cache(maxsize=256)  # the reactors of a plate mostly share them
def _span_edges(count: int, awaited: int, induced: int) -> tuple[int, ...]:
    """The slot at which each span starts, and then the end."""
    single = {
        *range(_SINGLE_SLOTS_AHEAD + 1),
        *range(awaited - _SINGLE_SLOTS_BEFORE_INDUCTION, awaited + 2),
        induced,
    }
    edges = sorted({slot for slot in single if 0 <= slot < count} | {count})
    starts: list[int] = []
    for first, following in itertools.pairwise(edges):
        starts += range(first, following, math.ceil((following - first) / _MOST_SPANS_BETWEEN))
    return (*starts, count)
