"""A group's windows as one least-squares problem in z, which is standard normal a priori."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtrs

from pulsefeed.dynamics.kernel import Trajectory, integrate
from pulsefeed.estimation.observations import Misfit
from pulsefeed.estimation.window import Window
from pulsefeed.experiment.records import Floats

Rows = slice | NDArray[np.intp]


@dataclass(frozen=True)
class Point:
    """The problem evaluated at one z."""

    z: Floats
    trajectories: list[Trajectory]
    sds: list[Floats]
    misfits: list[Misfit]

    @property
    def cost(self) -> float:
        return float(self.z @ self.z / 2 + sum(misfit.cost.sum() for misfit in self.misfits))


@dataclass(frozen=True)
class Quadratic:
    """The cost's Gauss-Newton model. Its Hessian is the Fisher information, prior included."""

    gradient: Floats
    hessian: Floats


class Factor:
    """The Cholesky factor of an information matrix."""

    def __init__(self, information: Floats) -> None:
        self._lower, failed = dpotrf(information.T, lower=1, clean=0)
        if failed:
            raise np.linalg.LinAlgError("the information matrix is not positive definite")

    def root_of(self, rows: Floats) -> Floats:
        """R such that RᵀR is the covariance of rows · z."""
        root: Floats = dtrtrs(self._lower, rows.T, lower=1)[0]
        return root

    def from_root(self, root: Floats) -> Floats:
        solved: Floats = dtrtrs(self._lower, root, lower=1, trans=1)[0]
        return solved

    def solve(self, vector: Floats) -> Floats:
        return self.from_root(self.root_of(vector))


class Problem:
    """z holds the arrival cost's coordinates, then each window's disturbances in turn."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = windows
        self.frame = windows[0].frame
        self.shared = slice(len(self.frame.arrival.mean))
        self._start = slice(self.frame.layout.base_count)  # among a window's unknowns
        self.own: list[slice] = []
        self.size = self.shared.stop
        for window in windows:
            count = len(window.disturbance_sds)
            self.own.append(slice(self.size, self.size + count))
            self.size += count

    def guess(self) -> Floats:
        own = (window.disturbance_guess for window in self.windows)
        return np.concatenate((self.frame.arrival.guess, *own))

    def unknowns(self, position: int, z: Floats) -> Floats:
        return self.windows[position].unknowns(z[self.shared], z[self.own[position]])

    def widened(self, position: int, rows: Floats) -> Floats:
        """Rows over one window's unknowns, as rows over all of z."""
        window, wide = self.windows[position], np.zeros((len(rows), self.size))
        wide[:, self.shared] = rows[:, self._start] @ window.start_root
        wide[:, self.own[position]] = rows[:, self._start.stop :] * window.disturbance_sds
        return wide

    def arrival_rows(self, rows: slice) -> Floats:
        """Some of the arrival cost's quantities, as rows over all of z."""
        narrow = self.frame.arrival.root[rows]
        wide = np.zeros((len(narrow), self.size))
        wide[:, self.shared] = narrow
        return wide

    def evaluate(self, z: Floats, sds: list[Floats] | None = None) -> Point | None:
        """With `sds` from another point, the two costs can be compared."""
        trajectories = []
        for position, window in enumerate(self.windows):
            trajectory = integrate(window.program, self.unknowns(position, z))
            if trajectory is None:
                return None
            trajectories.append(trajectory)
        return self.weighed(z, trajectories, sds)

    def weighed(
        self, z: Floats, trajectories: list[Trajectory], sds: list[Floats] | None = None
    ) -> Point:
        pairs = [
            (w.observations, t.readings) for w, t in zip(self.windows, trajectories, strict=True)
        ]
        sds = sds or [observations.sd(readings) for observations, readings in pairs]
        misfits = [o.misfit(readings, sd) for (o, readings), sd in zip(pairs, sds, strict=True)]
        return Point(z, trajectories, sds, misfits)

    def weighted_rows(self, point: Point, position: int, rows: Rows) -> tuple[Floats, Floats]:
        """Some of a window's residuals and their Jacobian in its unknowns, both weighted."""
        misfit = point.misfits[position]
        root_weight = np.sqrt(misfit.weight[rows])
        scale = root_weight / point.sds[position][rows]
        jacobian = point.trajectories[position].jacobian[rows] * scale[:, None]
        return root_weight * misfit.residual[rows], jacobian

    def quadratic(self, point: Point) -> Quadratic:
        gradient, hessian = point.z.copy(), np.eye(self.size)
        shared, start, rest = self.shared, self._start, slice(self._start.stop, None)
        for position, (window, own) in enumerate(zip(self.windows, self.own, strict=True)):
            residual, jacobian = self.weighted_rows(point, position, window.observations.rows)
            slope, curvature = residual @ jacobian, jacobian.T @ jacobian
            root, sds = window.start_root, window.disturbance_sds
            gradient[shared] += slope[start] @ root
            gradient[own] += slope[rest] * sds
            by_shared = curvature[:, start] @ root
            hessian[shared, shared] += root.T @ by_shared[start]
            hessian[own, shared] = sds[:, None] * by_shared[rest]
            hessian[shared, own] = hessian[own, shared].T
            hessian[own, own] += sds[:, None] * curvature[rest, rest] * sds
        return Quadratic(gradient, hessian)
