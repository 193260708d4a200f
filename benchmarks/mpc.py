"""One MPC solve, ours and do-mpc's, on problems that a campaign met."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.recording import feeding_cycles
from benchmarks.rival import DoMpcPlanner
from benchmarks.table import Row, ms
from pulsefeed.control.mpc import Plan, plan_pulses
from pulsefeed.control.problem import FeedProblem
from pulsefeed.cycle.planning import PlanTask, plan_request
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.experiment.records import Event, Floats

SAMPLED_CYCLES = 5
TIMES_FASTER = 20
# A plan is worse if it loses this much of the harvest, or cuts this much deeper into the margin.
WORSE_BY_HARVEST, WORSE_BY_POINTS = 0.005, 0.3


@dataclass(frozen=True)
class Attempt:
    seconds: float
    cost: float = np.inf
    """In an accurate simulation. 0.01 is 1% of the harvest."""
    shortfall_points: float = np.inf

    def is_worse_than(self, other: "Attempt") -> bool:
        if abs(self.shortfall_points - other.shortfall_points) > WORSE_BY_POINTS:
            return self.shortfall_points > other.shortfall_points
        return self.cost > other.cost + WORSE_BY_HARVEST


@dataclass(frozen=True)
class Duel:
    ours: Attempt
    theirs: Attempt
    their_functions_s: float


@cache
def duels() -> list[list[Duel]]:
    """For every reactor, in cycles spread evenly over the feeding."""
    cycles = feeding_cycles()
    slots = [slot for slot in cycles if slot - 1 in cycles]
    found = []
    for part in np.array_split(slots, SAMPLED_CYCLES):
        slot = int(part[len(part) // 2])
        tasks, earlier = cycles[slot].plan_tasks, cycles[slot - 1].plan_tasks
        rival = DoMpcPlanner(FeedProblem(plan_request(next(iter(tasks.values())))))
        found.append([_duel(rival, task, earlier[name]) for name, task in tasks.items()])
    return found


def _duel(rival: DoMpcPlanner, task: PlanTask, earlier: PlanTask) -> Duel:
    request = plan_request(task)
    started = time.perf_counter()
    plan = plan_pulses(request)
    our_s = time.perf_counter() - started
    if not isinstance(plan, Plan):
        raise RuntimeError(f"{task.reactor} has no plan at slot {task.slot}: {plan.reason}")

    problem = FeedProblem(request)
    our_ul = problem.horizon.levels_near(plan.pulses_ul)
    margins = problem.margins(problem.evaluate(our_ul))
    # do-mpc's warm start, untimed: the rest of the last cycle's problem, multipliers and all.
    pulse = Event(earlier.slot * task.experiment.pulse_interval_min, "glucose", task.last_pulse_ul)
    before = FeedProblem(replace(request, belief=earlier.belief, expected_events=[pulse]))
    guess_ul = problem.horizon.levels_near(request.guess_ul)
    rival.start_from(before, guess_ul)
    rival.solve(before, before.margins(before.evaluate(guess_ul)))
    their_ul, their_s = rival.solve(problem, margins)
    return Duel(
        _judged(problem, our_ul, margins, our_s),
        Attempt(their_s) if their_ul is None else _judged(problem, their_ul, margins, their_s),
        rival.seconds_in_functions(),
    )


def _judged(problem: FeedProblem, levels_ul: Floats, margins: Floats, seconds: float) -> Attempt:
    unknowns = np.append(problem.request.belief.mean, levels_ul)
    trajectory = integrate(problem.program, unknowns, tolerance_factor=1e-3)
    room = problem.limits.room(trajectory, levels_ul)[0]
    cost = problem.objective(trajectory, levels_ul)[0]
    return Attempt(seconds, cost, max((margins - room).max(), 0))


def mpc() -> Iterator[Row]:
    """One MPC solve against do-mpc's, and whose plans are better."""
    every = [duel for cycle in duels() for duel in cycle]
    for name, percent in (("median", 50), ("95th percentile", 95)):
        ours = np.percentile([duel.ours.seconds for duel in every], percent)
        theirs = np.percentile([duel.theirs.seconds for duel in every], percent)
        yield Row(
            f"One MPC solve, {name}",
            f"{theirs / ours:.1f}× faster ({ms(ours)}; do-mpc {ms(theirs)})",
            f"{TIMES_FASTER}× or more",
            theirs / ours >= TIMES_FASTER,
        )
    solved = [duel for duel in every if np.isfinite(duel.theirs.cost)]
    worse = sum(duel.ours.is_worse_than(duel.theirs) for duel in solved)
    better = sum(duel.theirs.is_worse_than(duel.ours) for duel in solved)
    yield Row(
        "Our plans against do-mpc's, simulated",
        f"{better} better, {len(solved) - better - worse} alike, {worse} worse; "
        f"do-mpc failed on {len(every) - len(solved)}",
        "none worse",
        not worse,
    )
    share = sum(d.their_functions_s for d in every) / sum(d.theirs.seconds for d in every)
    yield Row("do-mpc's time that compiling could shorten", f"{share:.0%}")
