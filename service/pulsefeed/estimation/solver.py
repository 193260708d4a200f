"""Levenberg-Marquardt on a group's problem, moving only the identifiable kinetic parameters."""

from dataclasses import dataclass

import numpy as np

from pulsefeed.estimation.identifiability import identifiable_subset
from pulsefeed.estimation.problem import Factor, Point, Problem, Quadratic
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

_MOST_ITERATIONS = 150
# The cost is a log-likelihood: a gain of 0.5 is a step of one standard deviation.
_NEGLIGIBLE_GAIN = 0.15
_LONGEST_STEP = 3.0  # in prior standard deviations, along any one coordinate


@dataclass(frozen=True)
class Solution:
    problem: Problem
    point: Point
    last_step: Floats
    """From the point to the optimum. It is short enough to be taken linearly."""
    factor: Factor
    """Of all the information, so a parameter held fixed keeps its uncertainty."""
    identifiable: list[int]


def solve(problem: Problem, start: Point) -> Solution | SolverFailure:
    kinetic_prior = problem.frame.kinetic_prior
    point, quadratic = start, problem.quadratic(start)
    factor = Factor(quadratic.hessian)
    kinetic = problem.arrival_rows(slice(len(kinetic_prior)))
    root = factor.root_of(kinetic)
    identifiable = identifiable_subset(kinetic_prior, root.T @ root)
    held = np.delete(kinetic, identifiable, axis=0)
    held = held[held.any(axis=1)]

    damping = 0.0
    for _ in range(_MOST_ITERATIONS):
        damped = Factor(quadratic.hessian + damping * np.eye(problem.size)) if damping else factor
        step = _step(quadratic, damped, held)
        expected_gain = -(quadratic.gradient + quadratic.hessian @ step / 2) @ step
        if expected_gain < _NEGLIGIBLE_GAIN:
            return Solution(problem, point, step, factor, identifiable)
        too_long = np.abs(step).max() > _LONGEST_STEP
        trial = None if too_long else problem.evaluate(point.z + step, point.sds)
        gain = point.cost - trial.cost if trial else -1.0
        if trial and gain > 0:
            point = problem.weighed(trial.z, trial.trajectories)
            quadratic = problem.quadratic(point)
            factor = Factor(quadratic.hessian)
        if gain < 0.25 * expected_gain:
            damping = max(5 * damping, 2.0)
        elif gain > 0.6 * expected_gain:
            damping = damping / 5 if damping > 2 else 0.0
    return SolverFailure(f"the fit did not converge in {_MOST_ITERATIONS} iterations")


def _step(quadratic: Quadratic, factor: Factor, held: Floats) -> Floats:
    """The Newton step that leaves `held · z` as it is."""
    descent = -factor.root_of(quadratic.gradient)
    if len(held):
        forbidden = factor.root_of(held)
        descent -= forbidden @ np.linalg.solve(forbidden.T @ forbidden, forbidden.T @ descent)
    return factor.from_root(descent)
