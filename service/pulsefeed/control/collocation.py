"""Full discretisation by Radau collocation, solved with IPOPT: the paper's method."""

import casadi as ca
import numpy as np

from pulsefeed.control import collocation_goal as goal
from pulsefeed.control.collocation_grid import Grid, slopes
from pulsefeed.control.collocation_model import node_model
from pulsefeed.control.collocation_nlp import Entries, Term, ipopt, pointwise, sparse
from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import KNOWN
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import Floats

_IPOPT = {
    "tol": 1e-5,
    "max_iter": 150,
    "mu_init": 1e-4,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 50,
    "min_refinement_steps": 0,
}
STATS = []


def collocate(problem: FeedProblem) -> Floats | SolverFailure:
    """The levels in µL."""
    horizon = problem.horizon
    if (horizon.least_ul == horizon.most_ul).all():
        return horizon.least_ul.copy()
    guess = problem.evaluate(horizon.levels_near(problem.request.guess_ul))
    if guess is None:
        return SolverFailure("the model has no finite forecast from this estimate")
    return Transcription(problem).solve(guess, problem.margins(guess))


class Transcription:
    """
    unknowns      each node's states, the program's readings, the levels, each group's slack
    constraints   one for each state of each node but the first, each look, and each limit
    """

    def __init__(self, problem: FeedProblem) -> None:
        self._problem, self._grid = problem, Grid(problem)
        self._model, limits = node_model(problem.request.layout), problem.limits
        nodes, width = len(self._grid.time_min), len(self._model.outputs_held)
        sizes = [nodes * width, problem.program.row_count, len(problem.horizon.least_ul)]
        self._columns = sum(sizes) + len(limits.group_cost)
        states, self._readings, self._levels, self._slacks = np.split(
            np.arange(self._columns), np.cumsum(sizes)
        )
        self._states = states.reshape(nodes, width)
        self._balances = self._states - width
        self._looks = (nodes - 1) * width + np.arange(len(self._grid.looks))
        self._limits = self._looks[-1] + 1 + np.arange(len(limits.group))
        self._rows = int(self._limits[-1]) + 1

        cost, limit_term = self._goal()
        linear, terms = zip(self._elements(), self._jumps(), self._outputs(), strict=True)
        slack = (self._limits, self._slacks[limits.group], 1)
        self._solver = ipopt(
            (sparse((1, self._columns), (0, self._slacks, limits.group_cost)), cost),
            (sparse((self._rows, self._columns), *linear, slack), [*terms, limit_term]),
            _IPOPT,
        )

    def solve(self, guess: Outcome, margins: Floats) -> Floats | SolverFailure:
        horizon, limits = self._problem.horizon, self._problem.limits
        if (states := self._simulated_states(guess.levels_ul)) is None:
            return SolverFailure("the model has no finite forecast from this estimate")
        slacks = np.zeros(len(self._slacks))
        np.maximum.at(slacks, limits.group, margins - guess.room)
        start = np.concatenate((states.ravel(), guess.trajectory.readings, guess.levels_ul, slacks))

        least, most = np.full(self._columns, -np.inf), np.full(self._columns, np.inf)
        least[self._states[0]] = most[self._states[0]] = states[0]
        least[self._levels], most[self._levels] = horizon.least_ul, horizon.most_ul
        least[self._slacks] = 0
        lower, upper = np.zeros(self._rows), np.zeros(self._rows)
        upper[self._looks] = [np.inf if look.sign else 0 for look in self._grid.looks]
        lower[self._limits], upper[self._limits] = margins, np.inf

        arguments = {"x0": start, "lbx": least, "ubx": most, "lbg": lower, "ubg": upper}
        found = self._solver(**{name: vector.tolist() for name, vector in arguments.items()})
        STATS.append(self._solver.stats())
        if not (stats := self._solver.stats())["success"]:
            return SolverFailure(f"IPOPT found no plan ({stats['return_status']})")
        levels_ul = np.array(found["x"].nonzeros())[self._levels]
        return np.clip(levels_ul, horizon.least_ul, horizon.most_ul)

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

    def _elements(self) -> tuple[Entries, Term]:
        """At each Radau point, the polynomial's slope equals the model's."""
        grid = self._grid
        starts, lengths_min = map(np.array, zip(*grid.elements, strict=True))
        nodes = starts[:, None] + np.arange(grid.degree + 1)
        points = nodes[:, 1:]
        rows = self._balances[points]
        return (
            (rows[:, :, None], self._states[nodes][:, None], slopes(grid.degree)[..., None]),
            Term(
                self._model.rates,
                np.array(grid.constants)[points.ravel()],
                self._gather(self._states[points]),
                self._scatter(rows, -lengths_min[:, None, None]),
            ),
        )

    def _jumps(self) -> tuple[Entries, Term]:
        before, level, liquid = map(np.array, zip(*self._grid.jumps, strict=True))
        columns = np.column_stack((self._states[before], self._levels[level]))
        places = np.arange(columns.size).reshape(columns.shape)
        wanted = np.ones(columns.shape, bool)
        wanted[:, -1] = level != KNOWN
        gather = sparse((columns.size, self._columns), (places[wanted], columns[wanted], 1))
        rows = self._balances[before + 1]
        term = Term(self._model.jump, liquid, gather, self._scatter(rows, -1))
        return (rows, self._states[before + 1], 1), term

    def _outputs(self) -> tuple[Entries, Term]:
        looks, width = self._grid.looks, self._states.shape[1]
        reading, output, sign, weights, constants = zip(*looks, strict=True)
        mixed = [(look, *pair) for look, own in enumerate(weights) for pair in own.items()]
        look, node, weight = map(np.array, zip(*mixed, strict=True))
        gather = sparse(
            (len(looks) * width, self._columns),
            (look[:, None] * width + np.arange(width), self._states[node], weight[:, None]),
        )
        outputs = self._model.outputs.value.size1_out(0)
        scatter = sparse(
            (self._rows, len(looks) * outputs),
            (self._looks, np.arange(len(looks)) * outputs + output, [s or 1 for s in sign]),
        )
        term = Term(self._model.outputs, np.array(constants), gather, scatter)
        return (self._looks, self._readings[list(reading)], -1), term

    def _goal(self) -> tuple[Term, Term]:
        """The cost and each limit's room, from the readings and the levels."""
        readings = ca.SX.sym("readings", len(self._readings))
        levels_ul = ca.SX.sym("levels", len(self._levels))
        z, unused, once = ca.vertcat(readings, levels_ul), ca.SX.sym("unused"), np.zeros((1, 1))
        gather = self._gather(np.concatenate((self._readings, self._levels)))
        cost = pointwise("cost", z, unused, goal.cost(self._problem, readings, levels_ul))
        room = pointwise("room", z, unused, goal.room(self._problem, readings, levels_ul))
        return (
            Term(cost, once, gather, ca.DM(1)),
            Term(room, once, gather, self._scatter(self._limits, 1)),
        )

    def _gather(self, columns: np.ndarray) -> ca.DM:
        return sparse((columns.size, self._columns), (np.arange(columns.size), columns.ravel(), 1))

    def _scatter(self, rows: np.ndarray, factor: Floats | float) -> ca.DM:
        places = np.arange(rows.size).reshape(rows.shape)
        return sparse((self._rows, rows.size), (rows, places, factor))
