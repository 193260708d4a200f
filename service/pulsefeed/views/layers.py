"""The marks that a plot is made of, each thinned to what a screen can show."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pulsefeed.experiment.records import Floats
from pulsefeed.views.axes import Axis

# Paths are written on a square grid of whole numbers, which the browser stretches to fit.
GRID = 2000
Cells = NDArray[np.int64]

Shape = Literal["line", "band", "points", "specks", "rings", "stems"]
"""Specks are points so many that they go beneath the lines."""


@dataclass(frozen=True)
class Layer:
    shape: Shape
    style: str
    """CSS classes."""
    time_min: Floats
    value: Floats
    """In a line, NaN leaves a gap."""
    upper: Floats | None = None
    """A band runs from `value` to this."""
    label: str | None = None
    """Its entry in the legend."""

    def path(self, time: Axis, height: Axis, columns: int) -> str:
        """SVG path data, with no more detail than a plot `columns` wide can show."""
        shown = _within(self.time_min, time, with_neighbours=self.shape in ("line", "band"))
        across = np.rint(time.share(self.time_min[shown]).clip(-1, 2) * GRID).astype(np.int64)
        value = self.value[shown]
        if self.shape == "line":
            return "".join(
                _line(across[run], _down(value[run], height), columns)
                for run in _runs(np.isfinite(value))
            )
        upper = value if self.upper is None else self.upper[shown]
        finite = np.isfinite(value) & np.isfinite(upper)
        across, down = across[finite], _down(value[finite], height)
        if not len(across):
            return ""
        if self.shape == "band":
            top = _down(upper[finite], height)
            edges = _outline(across, down, columns), _outline(across, top, columns)[::-1]
            return f"M{_pairs(np.concatenate(edges))}Z"
        # A stroke of no length with round caps is a dot that stretching leaves round.
        stroke = f"V{GRID}" if self.shape == "stems" else "h0"
        return "".join(f"M{x} {y}{stroke}" for x, y in _distinct(across, down, columns).tolist())


def _within(time_min: Floats, time: Axis, with_neighbours: bool) -> slice:
    first = int(time_min.searchsorted(time.low, "left")) - with_neighbours
    return slice(max(first, 0), int(time_min.searchsorted(time.high, "right")) + with_neighbours)


def _down(value: Floats, height: Axis) -> Cells:
    """Distance from the top. What is off the scale is drawn at the edge, never dropped."""
    share = height.share(value.clip(height.low, height.high))
    return np.rint((1 - share) * GRID).astype(np.int64)


def _runs(keep: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(keep, prepend=False, append=False))
    return [slice(first, end) for first, end in pairwise(edges)][::2]


def _line(across: Cells, down: Cells, columns: int) -> str:
    return f"M{_pairs(_outline(across, down, columns))}h0"


def _outline(across: Cells, down: Cells, columns: int) -> Cells:
    """The ends, and each column's highest and lowest point, so that no dip is thinned away."""
    column = across * columns // GRID
    order = np.lexsort((down, column))
    firsts = np.flatnonzero(np.diff(column, prepend=column[0] - 1))
    lasts = np.append(firsts[1:], len(column)) - 1
    keep = np.unique(np.concatenate(([0, len(column) - 1], order[firsts], order[lasts])))
    return np.column_stack((across[keep], down[keep]))


def _distinct(across: Cells, down: Cells, columns: int) -> Cells:
    """One of each group of points that would hide each other."""
    rows = columns // 6
    cell = (across * columns // GRID) * (GRID + 1) + down * rows // GRID
    keep = np.unique(cell, return_index=True)[1]
    return np.column_stack((across[keep], down[keep]))


def _pairs(points: Cells) -> str:
    return " ".join(map(str, points.ravel().tolist()))
