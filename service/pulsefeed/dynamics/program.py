"""A reactor's timeline for the kernel: what happens when, and what to read off the trajectory."""

import copy
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.dynamics.layout import Layout
from pulsefeed.experiment.records import Event, Floats
from pulsefeed.experiment.settings import Experiment

KNOWN = -1  # in place of a column of the unknowns: the step carries its own value
NO_ROW = -1
_TIME_DECIMALS = 7  # times within microseconds are one instant, however they were computed


class Action(IntEnum):
    """Steps at one instant happen in this order, so a sample comes before an addition."""

    READ = 0
    UNWATCH = 1
    SET = 2
    DRAW = 3
    DILUTE = 4
    FEED = 5
    READ_AFTER = 6
    WATCH = 7


class Program:
    """Each step is (time in minutes, action, index, place, value). The index names an output or a
    constant; the place is a row of the readings or a column of the unknowns."""

    def __init__(self, layout: Layout, experiment: Experiment, start_min: float) -> None:
        self.layout = layout
        self.start_min = start_min
        self.evaporation_ml_per_h = experiment.vessel.evaporation_ul_per_h / 1000
        self.feed_g_per_l = experiment.feed.glucose_g_per_l
        self.row_count = 0
        self.unknown_count = layout.base_count
        self._single: list[tuple[float, int, int, int, float]] = []
        self._blocks: list[Floats] = []
        self._sorted: Floats | None = None

    def new_unknowns(self, count: int = 1) -> int:
        """Adds columns to the unknowns, and returns the first."""
        self.unknown_count += count
        return self.unknown_count - count

    def read(self, time_min: ArrayLike, output: ArrayLike, *, after: bool = False) -> slice:
        """Read outputs before whatever happens at those times, or `after` it."""
        rows = self._new_rows(np.broadcast(time_min, output).size)
        action = Action.READ_AFTER if after else Action.READ
        self._add_block(time_min, action, output, np.arange(rows.start, rows.stop), 0)
        return rows

    def read_each(self, time_min: Floats, outputs: Sequence[int]) -> list[slice]:
        """Read every one of these outputs at all the times. Returns each one's rows."""
        first, count = self.row_count, len(time_min)
        self.read(np.concatenate([time_min] * len(outputs)), np.array(outputs).repeat(count))
        return [slice(first + i * count, first + (i + 1) * count) for i in range(len(outputs))]

    def watch(self, from_min: Floats, until_min: Floats, output: int, sign: int) -> slice:
        """Read the least of sign · output within each span. Spans must not overlap."""
        rows = self._new_rows(len(from_min))
        self._add_block(from_min, Action.WATCH, output, np.arange(rows.start, rows.stop), sign)
        self._add_block(until_min, Action.UNWATCH, output, np.full(len(until_min), NO_ROW), 0)
        return rows

    def feed(self, time_min: float, volume_ul: float) -> None:
        self._add(time_min, Action.FEED, 0, KNOWN, volume_ul)

    def feed_unknown(self, time_min: Floats, columns: ArrayLike) -> None:
        """Pulses whose volumes in µL are among the unknowns."""
        self._add_block(time_min, Action.FEED, 0, np.asarray(columns), 0)

    def handle(self, events: Iterable[Event]) -> None:
        """The liquid that these events move."""
        for event in events:
            if event.volume_ul > 0:
                action = _LIQUID_ACTIONS.get(event.kind, Action.DILUTE)
                self._add(event.time_min, action, 0, KNOWN, event.volume_ul)

    def induce(self, time_min: float | None) -> None:
        if time_min is not None:
            self.set(time_min, self.layout.induced, 1.0)

    def set(self, time_min: float, constant: int, value: float) -> None:
        self._add(time_min, Action.SET, constant, KNOWN, value)

    def shift(self, time_min: float, parameter: int) -> None:
        """Adds a new unknown to the parameter's logarithm, from then on."""
        self._add(time_min, Action.SET, parameter, self.new_unknowns(), 0)

    def copy(self) -> Self:
        """One that can be added to without changing this one."""
        copied = copy.copy(self)
        copied._single, copied._blocks = list(self._single), list(self._blocks)
        return copied

    def cut_at(self, time_min: float) -> Self:
        """The same steps and rows, up to that time's readings. Later rows read 0."""
        times_min, actions = self.steps[:, 0], self.steps[:, 1]
        end_min = np.round(time_min, _TIME_DECIMALS)
        read_at_end = (times_min == end_min) & (actions <= Action.UNWATCH)
        return self._with_only((times_min < end_min) | read_at_end)

    def without_readings(self) -> Self:
        """The same timeline, to read other things off."""
        actions = self.steps[:, 1]
        copied = self._with_only((actions >= Action.SET) & (actions <= Action.FEED))
        copied.row_count = 0
        return copied

    @property
    def steps(self) -> Floats:
        """In order, up to the last reading. Steps dated before the start happen at the start."""
        if self._sorted is None:
            steps = np.concatenate([np.array(self._single).reshape(-1, 5), *self._blocks])
            steps[:, 0] = steps[:, 0].round(_TIME_DECIMALS)
            steps = steps.take(np.lexsort((steps[:, 1], steps[:, 0])), axis=0)
            reads = _ENDS_A_READING[steps[:, 1].astype(int)]
            self._sorted = steps[: reads.nonzero()[0].max(initial=-1) + 1]
        return self._sorted

    def _with_only(self, kept: np.ndarray) -> Self:
        copied = copy.copy(self)
        copied._single, copied._blocks, copied._sorted = [], [self.steps[kept]], None
        return copied

    def _new_rows(self, count: int) -> slice:
        self.row_count += count
        return slice(self.row_count - count, self.row_count)

    def _add(self, time_min: float, action: int, index: int, place: int, value: float) -> None:
        self._single.append((time_min, action, index, place, value))
        self._sorted = None

    def _add_block(
        self, time_min: ArrayLike, action: int, index: ArrayLike, places: np.ndarray, value: float
    ) -> None:
        block = np.empty((len(places), 5))
        for column, entry in enumerate((time_min, int(action), index, places, value)):
            block[:, column] = entry
        self._blocks.append(block)
        self._sorted = None


_ENDS_A_READING = np.isin(list(Action), (Action.READ, Action.UNWATCH, Action.READ_AFTER))
_LIQUID_ACTIONS = {"sample": Action.DRAW, "glucose": Action.FEED}
