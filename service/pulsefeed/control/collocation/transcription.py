"""The feeding problem written out as one sparse nonlinear programme."""

import casadi as ca
import numpy as np

from pulsefeed.control.collocation import goal
from pulsefeed.control.collocation.grid import Grid, slopes
from pulsefeed.control.collocation.nlp import Entries, Programme
from pulsefeed.control.collocation.node_model import node_model
from pulsefeed.control.collocation.terms import Term, pointwise
from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import KNOWN
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

_IPOPT = {
    "tol": 1e-4,
    "compl_inf_tol": 1e-6,  # so that a pulse at its limit ends within a pipette's step of it
    "mu_strategy": "adaptive",
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
    "mu_init": 1e-4,
    "constr_mult_init_max": 0,
    # Factorising takes most of the time, and these matrices need none of MUMPS's precautions.
    "fast_step_computation": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
}


class Transcription:
    """
    unknowns   each node's states, the program's readings, the levels, a zero that stands in for
               the level of a jump that has none, and each group's slack
    rows       one for each state of each node but the first, each look and each limit; the cost
    """

    def __init__(self, problem: FeedProblem) -> None:
        self._problem, self._grid = problem, Grid(problem)
        self._model, limits = node_model(problem.request.layout), problem.limits
        nodes, width = len(self._grid.time_min), len(self._model.outputs_held)
        states, self._readings, self._levels, self._zero, self._slacks = _numbered(
            nodes * width,
            problem.program.row_count,
            len(problem.horizon.least_ul),
            1,
            len(limits.group_cost),
        )
        self._states = states.reshape(nodes, width)
        self._balances = self._states - width
        _, self._looks, self._limits, self._cost = _numbered(
            states.size - width, len(self._grid.looks), len(limits.group), 1
        )
        self._linear: list[Entries] = []
        self._terms: list[Term] = []
        self._add_elements()
        self._add_jumps()
        self._add_looks()
        self._add_goal()
        self._shape = int(self._cost[0]) + 1, int(self._slacks[-1]) + 1
        self._programme = Programme(self._shape, self._linear, self._terms)

    def solve(
        self, guess: Outcome, margins: Floats, most_iterations: int
    ) -> Floats | SolverFailure:
        horizon, limits = self._problem.horizon, self._problem.limits
        if (states := self._simulated_states(guess.levels_ul)) is None:
            return SolverFailure("the model has no finite forecast from this estimate")
        slacks = np.zeros(len(self._slacks))
        np.maximum.at(slacks, limits.group, margins - guess.room)
        readings = guess.trajectory.readings[: len(self._readings)]
        start = (states, readings, guess.levels_ul, [0], slacks)

        least, most = np.full(self._shape[1], -np.inf), np.full(self._shape[1], np.inf)
        least[self._states[0]] = most[self._states[0]] = states[0]
        least[self._levels], most[self._levels] = horizon.least_ul, horizon.most_ul
        least[self._zero] = most[self._zero] = least[self._slacks] = 0
        lower, upper = np.zeros((2, self._shape[0] - 1))
        upper[self._looks] = [np.inf if look.sign else 0 for look in self._grid.looks]
        lower[self._limits], upper[self._limits] = margins, np.inf

        bounds = {"lbx": least, "ubx": most, "lbg": lower, "ubg": upper}
        found = self._programme.solve(
            {"x0": np.concatenate(start, axis=None)} | bounds,
            _IPOPT | {"max_iter": most_iterations},
        )
        if isinstance(found, SolverFailure):
            return found
        levels_ul: Floats = np.clip(found[self._levels], horizon.least_ul, horizon.most_ul)
        return levels_ul

    def _simulated_states(self, levels_ul: Floats) -> Floats | None:
        problem, held = self._problem, self._model.outputs_held
        time_min, program = np.array(self._grid.time_min), problem.program.without_readings()
        jumped = np.zeros(len(time_min), bool)
        jumped[[jump.before + 1 for jump in self._grid.jumps]] = True
        rows = np.empty_like(self._states)
        for chosen, after in ((~jumped, False), (jumped, True)):
            times_min = time_min[chosen].repeat(len(held))
            own = program.read(times_min, np.tile(held, chosen.sum()), after=after)
            rows[chosen] = np.arange(own.start, own.stop).reshape(-1, len(held))
        unknowns = np.concatenate((problem.request.belief.mean, levels_ul))
        trajectory = integrate(program, unknowns, sensitivities=False)
        return None if trajectory is None else trajectory.readings[rows]

    def _add_elements(self) -> None:
        """At each Radau point, the polynomial's slope equals the model's."""
        grid = self._grid
        starts, lengths_min = map(np.array, zip(*grid.elements, strict=True))
        nodes = starts[:, None] + np.arange(grid.degree + 1)
        rows, columns = self._balances[nodes[:, 1:, None]], self._states[nodes[:, None]]
        self._linear.append((rows, columns, slopes(grid.degree)[..., None]))
        points = nodes[:, 1:].ravel()
        constants, factor = np.array(grid.constants)[points], -lengths_min.repeat(grid.degree)
        self._terms.append(
            Term(self._model.rates, self._balances[points], self._states[points], constants, factor)
        )

    def _add_jumps(self) -> None:
        before, level, liquid = map(np.array, zip(*self._grid.jumps, strict=True))
        added = np.where(level == KNOWN, self._zero, self._levels[level])
        rows, columns = self._balances[before + 1], np.column_stack((self._states[before], added))
        self._linear.append((rows, self._states[before + 1], -1))
        self._terms.append(Term(self._model.jump, rows, columns, liquid))

    def _add_looks(self) -> None:
        """sign · output − reading. Every output that is looked at but the DOT is a state."""
        looks, layout = self._grid.looks, self._problem.request.layout
        self._linear.append((self._looks, self._readings[[look.reading for look in looks]], -1))
        parts = [
            (row, node, look.output, (look.sign or 1) * weight, look.constants)
            for row, look in zip(self._looks, looks, strict=True)
            for node, weight in look.weights.items()
        ]
        rows, nodes, outputs, factor, constants = map(np.array, zip(*parts, strict=True))
        for state, output in enumerate(self._model.outputs_held):
            own = outputs == output
            self._linear.append((rows[own], self._states[nodes[own], state], factor[own]))
        dot = outputs == layout.true_dot
        columns = self._states[nodes[dot]]
        self._terms.append(
            Term(self._model.true_dot, rows[dot, None], columns, constants[dot], factor[dot])
        )

    def _add_goal(self) -> None:
        """Each limit's room and the cost. Slack adds to both."""
        problem, limits = self._problem, self._problem.limits
        self._linear.append((self._limits, self._slacks[limits.group], 1))
        self._linear.append((self._cost, self._slacks, limits.group_cost))
        readings = ca.SX.sym("readings", len(self._readings))
        levels_ul = ca.SX.sym("levels", len(self._levels))
        value = ca.vertcat(
            goal.room(problem, readings, levels_ul), goal.cost(problem, readings, levels_ul)
        )
        functions = pointwise(ca.vertcat(readings, levels_ul), ca.SX(0, 1), value)
        rows, columns = np.append(self._limits, self._cost), np.append(self._readings, self._levels)
        self._terms.append(Term(functions, rows[None], columns[None]))


def _numbered(*sizes: int) -> list[np.ndarray]:
    """Consecutive runs of indices."""
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1]))
