"""Our feeding problem in do-mpc.

do-mpc knows no jumps. So its states are amounts that leave the feed out, and its input is all the
feed given so far: each step of that input is a pulse, exactly.
"""

import copy
import time
import warnings
from typing import NamedTuple

import casadi as ca
import numpy as np

from pulsefeed.control.collocation import goal
from pulsefeed.control.collocation.grid import radau_points
from pulsefeed.control.collocation.node_model import symbolic_node_model
from pulsefeed.control.problem import FeedProblem
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.program import Action
from pulsefeed.experiment.records import Floats

with warnings.catch_warnings(action="ignore"):  # about optional features
    import do_mpc

warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)  # in do-mpc


class SetUp(NamedTuple):
    degree: int
    elements: int
    ipopt: tuple[tuple[str, str | float], ...] = ()


PAPER = SetUp(3, 3)
"""The paper's grid, and IPOPT as do-mpc leaves it."""

TUNED = SetUp(
    2,
    2,
    (
        ("tol", 1e-4),
        ("mu_init", 1e-5),
        ("warm_start_init_point", "yes"),
        ("warm_start_bound_push", 1e-4),
        ("warm_start_slack_bound_push", 1e-4),
        ("warm_start_mult_bound_push", 1e-6),
        ("fast_step_computation", "yes"),
        ("mumps_permuting_scaling", 0),
        ("mumps_scaling", 0),
        ("mumps_pivot_order", 0),
        ("mumps_mem_percent", 50),
    ),
)
"""A coarse grid whose plans are seldom worse, and IPOPT set to use the last solve's multipliers."""


class DoMpcPlanner:
    """Built for one slot's horizon. It serves every reactor that is being fed at that slot."""

    def __init__(self, problem: FeedProblem, set_up: SetUp) -> None:
        if [limit.name for limit in problem.limits.named] != ["oxygen"]:
            raise ValueError("only the bound on DOT is set up in do-mpc")
        self._layout, horizon = problem.request.layout, problem.horizon
        self._nodes = symbolic_node_model(self._layout)
        self._slots = len(horizon.slot_level)
        self._feed_g_per_l = problem.program.feed_g_per_l
        interval_min = problem.request.experiment.pulse_interval_min
        degree, elements, options = set_up
        # do-mpc's points in an interval: each element's start but the first, and the end twice.
        shares = [(e + point) / elements for e in range(elements) for point in radau_points(degree)]
        self._point_min = interval_min * np.array([*shares[1:], 1, 1])

        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 100, **dict(options)}
        self._mpc = mpc = do_mpc.controller.MPC(self._model())
        mpc.set_param(
            n_horizon=self._slots,
            t_step=interval_min,
            collocation_deg=degree,
            collocation_ni=elements,
            store_lagr_multiplier=False,
            store_solver_stats=[],
            nlpsol_opts={"ipopt": ipopt, "print_time": False, "record_time": True}
            | {"show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True},
        )
        mpc.set_objective(mterm=ca.DM(0), lterm=ca.DM(0))
        mpc.set_rterm(fed_ul=0)
        mpc.bounds["lower", "_u", "shortfall"] = 0
        self._varying = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._varying)
        mpc.prepare_nlp()
        self._add_goal(problem)
        mpc.create_nlp()
        mpc.set_initial_guess()

    def start_from(self, problem: FeedProblem, levels_ul: Floats) -> None:
        """Forget the last reactor, and start from a simulation of these levels."""
        mpc, horizon = self._mpc, problem.horizon
        fed_ul = levels_ul[horizon.slot_level].cumsum()
        time_min = (horizon.pulse_min[:, None] + self._point_min).ravel()
        amounts = self._amounts(problem, levels_ul, time_min, fed_ul.repeat(len(self._point_min)))
        first = np.tile(self._first_amounts(problem), len(self._point_min))
        inputs = np.column_stack((fed_ul, np.zeros(self._slots)))
        mpc.opt_x_num.master = ca.DM(np.concatenate((first, amounts, inputs), axis=None))
        mpc.flags["initial_run"] = False

    def solve(self, problem: FeedProblem, margins: Floats) -> tuple[Floats | None, float]:
        """The levels, if IPOPT converged, and the seconds that `make_step` took."""
        request, horizon, mpc = problem.request, problem.horizon, self._mpc
        parameters = np.exp(request.belief.mean[self._layout.state_count :])
        bounds = request.dot_min_percent + margins.reshape(2, -1).repeat(horizon.span_slots, axis=1)
        for slot, pulse_min in enumerate(horizon.pulse_min):
            induced = horizon.induction_min is not None and pulse_min >= horizon.induction_min
            own = [induced, problem.program.evaporation_ml_per_h, self._feed_g_per_l]
            self._varying["_tvp", slot, "constants"] = np.append(parameters, own)
            self._varying["_tvp", slot, "dot_bounds"] = bounds[:, slot]
        self._varying["_tvp", 0, "change_from"] = problem.objective.changes_from[0]
        amounts = self._first_amounts(problem)

        started = time.perf_counter()
        mpc.make_step(amounts)
        took_s = time.perf_counter() - started
        if not mpc.solver_stats["success"]:
            return None, took_s
        fed_ul = ca.vertcat(*mpc.opt_x_num["_u", :, 0, "fed_ul"]).nonzeros()
        pulses_ul = np.diff(fed_ul, prepend=0)
        return np.bincount(horizon.slot_level, pulses_ul) / horizon.level_slots, took_s

    def seconds_in_functions(self) -> float:
        """Of the last solve: what compiling its functions could save at the very most."""
        stats = self._mpc.solver_stats
        return sum(seconds for key, seconds in stats.items() if key.startswith("t_wall_nlp"))

    def _model(self) -> do_mpc.model.Model:
        model = do_mpc.model.Model("continuous")
        amounts = model.set_variable("_x", "amounts", (len(self._nodes.outputs_held), 1))
        fed_ul = model.set_variable("_u", "fed_ul")
        model.set_variable("_u", "shortfall")
        constants = model.set_variable("_tvp", "constants", (self._layout.parameter_count + 3, 1))
        model.set_variable("_tvp", "dot_bounds", (2, 1))
        model.set_variable("_tvp", "change_from")
        states = self._states(amounts, fed_ul)
        rates = self._nodes.rates.value(states, constants)
        changes = rates[:-1] * states[-1] + states[:-1] * rates[-1]
        model.set_rhs("amounts", ca.vertcat(changes / 10, rates[-1]))
        model.setup()
        return model

    def _states(self, amounts: ca.SX, fed_ul: ca.SX) -> ca.SX:
        """Concentrations and the volume, from amounts in units of 10 mg, which are well scaled."""
        volume_ml, milligrams = amounts[-1] + fed_ul / 1000, 10 * amounts[:-1]
        milligrams[self._layout.role["substrate"]] += self._feed_g_per_l * fed_ul / 1000
        return ca.vertcat(milligrams / volume_ml, volume_ml)

    def _amounts(
        self, problem: FeedProblem, levels_ul: Floats, time_min: Floats, fed_ul: Floats
    ) -> Floats:
        program, held = problem.program.without_readings(), self._nodes.outputs_held
        program.read(time_min.repeat(len(held)), np.tile(held, len(time_min)))
        unknowns = np.append(problem.request.belief.mean, levels_ul)
        amounts = integrate(program, unknowns, sensitivities=False).readings.reshape(-1, len(held))
        amounts[:, :-1] *= amounts[:, -1:] / 10
        amounts[:, self._layout.role["substrate"]] -= self._feed_g_per_l * fed_ul / 1000 / 10
        amounts[:, -1] -= fed_ul / 1000
        return amounts

    def _first_amounts(self, problem: FeedProblem) -> Floats:
        horizon = problem.horizon
        return self._amounts(problem, horizon.least_ul, horizon.pulse_min[:1], np.zeros(1))[0]

    def _add_goal(self, problem: FeedProblem) -> None:
        mpc, horizon = self._mpc, problem.horizon
        fed_ul = ca.vertcat(*mpc.opt_x["_u", :, 0, "fed_ul"])
        pulses_ul = ca.diff(ca.vertcat(0, fed_ul))
        span = np.arange(len(horizon.span_slots)).repeat(horizon.span_slots)
        first_slots = np.unique(horizon.slot_level, return_index=True)[1].tolist()
        for slot, level in enumerate(horizon.slot_level):
            if slot in first_slots:
                self._require(pulses_ul[slot], horizon.least_ul[level], horizon.most_ul[level])
            else:
                self._require(pulses_ul[slot] - pulses_ul[slot - 1], 0, 0)
            shortfall = mpc.opt_x["_u", slot, 0, "shortfall"]
            mpc.nlp_obj += shortfall * (problem.limits.group_cost / horizon.span_slots)[span[slot]]
            constants, bounds = (mpc.opt_p["_tvp", slot, k] for k in ("constants", "dot_bounds"))
            points = [(mpc.opt_x["_x", slot, 0, -1], bounds[0])] + [
                (mpc.opt_x["_x", slot + 1, 0, point], bounds[1])
                for point in np.unique(self._point_min, return_index=True)[1].tolist()
            ]
            for amounts, bound in points:
                dot = self._nodes.true_dot.value(self._states(amounts, fed_ul[slot]), constants)
                self._require(dot + shortfall - bound, 0, np.inf)

        own = copy.copy(problem)
        own.objective = copy.copy(problem.objective)
        others = ca.SX.zeros(len(first_slots) - 1)
        own.objective.changes_from = ca.vertcat(mpc.opt_p["_tvp", 0, "change_from"], others)
        readings = self._readings(problem, fed_ul)
        mpc.nlp_obj += goal.cost(own, readings, pulses_ul[first_slots])

    def _readings(self, problem: FeedProblem, fed_ul: ca.SX) -> ca.SX:
        """The states that the objective reads, each at do-mpc's nearest point."""
        held, readings = self._nodes.outputs_held, ca.SX.zeros(problem.program.row_count)
        points_min = problem.horizon.pulse_min[:, None] + self._point_min
        for time_min, action, output, row, _ in problem.program.steps.tolist():
            if action == Action.READ and output in held:
                slot, point = divmod(int(abs(points_min - time_min).argmin()), len(self._point_min))
                states = self._states(self._mpc.opt_x["_x", slot + 1, 0, point], fed_ul[slot])
                readings[int(row)] = states[held.index(output)]
        return readings

    def _require(self, expression: ca.SX, least: float, most: float) -> None:
        self._mpc.nlp_cons.append(expression)
        self._mpc.nlp_cons_lb.append(np.full((1, 1), float(least)))
        self._mpc.nlp_cons_ub.append(np.full((1, 1), float(most)))
