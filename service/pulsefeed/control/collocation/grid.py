"""A program's timeline cut into finite elements, with the nodes at which states are unknowns."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from pulsefeed.control.problem import FeedProblem
from pulsefeed.dynamics.program import KNOWN, Action
from pulsefeed.experiment.records import Floats


class Element(NamedTuple):
    start: int
    """The node that it begins at. Its Radau points are the nodes that follow."""
    length_min: float


class Jump(NamedTuple):
    before: int
    """The node that it begins at. It leads to the next."""
    level: int
    """The level that is added, or KNOWN."""
    liquid: tuple[float, float, float]
    """µL added beside that level, their substrate in g/L, and µL drawn."""


class Look(NamedTuple):
    """An output that a reading equals (sign 0), or that bounds it: reading ≤ sign · output."""

    reading: int
    output: int
    sign: float
    weights: dict[int, float]
    """The nodes between which the output is interpolated."""
    constants: Floats


class Grid:
    """Node 0 is the state just before the first pulse, which no level can change."""

    def __init__(self, problem: FeedProblem) -> None:
        request, program = problem.request, problem.program
        layout, control = request.layout, request.experiment.control
        self.degree, self._first_level = control.collocation_degree, layout.base_count
        parameters = np.exp(request.belief.mean[layout.state_count :])
        self._constants = np.append(
            parameters, [0, program.evaporation_ml_per_h, program.feed_g_per_l]
        )
        edges_min = _edges_min(problem)
        self.time_min: list[float] = [edges_min.pop(0)]
        self.constants: list[Floats] = [self._constants]
        self.elements: list[Element] = []
        self.jumps: list[Jump] = []
        self.looks: list[Look] = []
        self._watches: dict[int, tuple[int, float]] = {}

        for time_min, action, index, place, value in program.steps.tolist():
            while self.time_min[-1] < time_min:
                self._add_element(edges_min.pop(0))
            if time_min >= self.time_min[0] or action == Action.SET:
                self._perform(time_min, int(action), int(index), int(place), value)

    def _perform(self, time_min: float, action: int, index: int, place: int, value: float) -> None:
        if action in (Action.READ, Action.READ_AFTER):
            self.looks.append(Look(place, index, 0, self._weights(time_min), self._constants))
        elif action == Action.WATCH:
            self._watches[index] = (place, value)
        elif action == Action.UNWATCH:
            del self._watches[index]
        elif action == Action.SET:
            self._constants = self._constants.copy()
            self._constants[index] = value
        else:
            carried_g_per_l = self._constants[-1] if action == Action.FEED else 0
            liquid = (0, 0, value) if action == Action.DRAW else (value, carried_g_per_l, 0)
            level = KNOWN if place == KNOWN else place - self._first_level
            self.jumps.append(Jump(len(self.time_min) - 1, level, liquid))
            self._add_node(time_min)

    def _add_element(self, until_min: float) -> None:
        length_min = until_min - self.time_min[-1]
        self.elements.append(Element(len(self.time_min) - 1, length_min))
        for share in radau_points(self.degree)[1:]:
            self._add_node(until_min - (1 - share) * length_min)

    def _add_node(self, time_min: float) -> None:
        node = {len(self.time_min): 1.0}
        self.time_min.append(time_min)
        self.constants.append(self._constants)
        for output, (reading, sign) in self._watches.items():
            self.looks.append(Look(reading, output, sign, node, self._constants))

    def _weights(self, time_min: float) -> dict[int, float]:
        if time_min == self.time_min[-1]:
            return {len(self.time_min) - 1: 1.0}
        start, length_min = self.elements[-1]
        share, points = (time_min - self.time_min[start]) / length_min, radau_points(self.degree)
        weights = _lagrange(self.degree) @ share ** np.arange(len(points))
        return dict(enumerate(weights.tolist(), start))


def _edges_min(problem: FeedProblem) -> list[float]:
    """Even between pulses, since the substrate may run out anywhere, and cut at other events."""
    steps, count = problem.program.steps, problem.request.experiment.control.collocation_elements
    pulses_min = np.append(problem.horizon.pulse_min, steps[-1, 0])
    shares = np.arange(count) / count
    even_min = (pulses_min[:-1, None] + np.diff(pulses_min)[:, None] * shares).round(7)
    happenings_min = steps[steps[:, 1] != Action.READ, 0]
    edges_min = np.union1d(even_min, [*happenings_min, steps[-1, 0]])
    return list(edges_min[edges_min >= even_min[0, 0]].tolist())


@cache
def radau_points(degree: int) -> tuple[float, ...]:
    """An element's start and its Radau points, as shares of its length. The last is 1."""
    return (0.0, *ca.collocation_points(degree, "radau")[:-1], 1.0)


@cache
def slopes(degree: int) -> Floats:
    """From the values at an element's nodes to the polynomial's slope at its Radau points."""
    points, powers = np.array(radau_points(degree))[1:, None], np.arange(degree + 1)
    matrix: Floats = powers * points ** (powers - 1) @ _lagrange(degree).T
    return matrix


@cache
def _lagrange(degree: int) -> Floats:
    """Row j holds the coefficients of the polynomial that is 1 at node j and 0 at the others."""
    return np.linalg.inv(np.vander(radau_points(degree), increasing=True)).T.astype(float)
