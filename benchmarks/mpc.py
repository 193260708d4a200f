"""One MPC solve, ours and do-mpc's, on problems that a campaign met."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.recording import feeding_cycles
from benchmarks.rival import PAPER, TUNED, DoMpcPlanner, SetUp
from benchmarks.table import Row, ms
from pulsefeed.control.mpc import Plan, plan_pulses
from pulsefeed.control.problem import FeedProblem, Outcome
from pulsefeed.cycle.planning import PlanTask, plan_request
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.experiment.records import Event, Floats

AS_IN_THE_PAPER = "  with do-mpc untuned, on the paper's grid"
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
def duels(set_up: SetUp) -> list[list[Duel]]:
    """In cycles spread evenly over the feeding. The slower set-up meets one reactor in five."""
    cycles = feeding_cycles()
    slots = [slot for slot in cycles if slot - 1 in cycles]
    found = []
    for part in np.array_split(slots, SAMPLED_CYCLES):
        slot = int(part[len(part) // 2])
        tasks, earlier = cycles[slot].plan_tasks, cycles[slot - 1].plan_tasks
        rival = DoMpcPlanner(FeedProblem(plan_request(next(iter(tasks.values())))), set_up)
        names = list(tasks) if set_up == TUNED else list(tasks)[len(found) :: 5]
        found.append([_duel(rival, tasks[name], earlier[name]) for name in names])
    return found


def _duel(rival: DoMpcPlanner, task: PlanTask, earlier: PlanTask) -> Duel:
    request = plan_request(task)
    plan_pulses(plan_request(earlier))  # each is timed straight after a solve of its own
    started = time.perf_counter()
    plan = plan_pulses(request)
    our_s = time.perf_counter() - started
    if not isinstance(plan, Plan):
        raise RuntimeError(f"{task.reactor} has no plan at slot {task.slot}: {plan.reason}")

    problem = FeedProblem(request)
    our_ul = problem.horizon.levels_near(plan.pulses_ul)
    margins = problem.evaluate(our_ul).margins
    # do-mpc's warm start, untimed: the rest of the last cycle's problem, multipliers and all.
    pulse = Event(earlier.slot * task.experiment.pulse_interval_min, "glucose", task.last_pulse_ul)
    before = FeedProblem(replace(request, belief=earlier.belief, expected_events=[pulse]))
    guess_ul = problem.horizon.levels_near(request.guess_ul)
    rival.start_from(before, guess_ul)
    rival.solve(before, before.evaluate(guess_ul).margins)
    their_ul, their_s = rival.solve(problem, margins)
    return Duel(
        _judged(problem, our_ul, margins, our_s),
        Attempt(their_s) if their_ul is None else _judged(problem, their_ul, margins, their_s),
        rival.seconds_in_functions(),
    )


def _judged(problem: FeedProblem, levels_ul: Floats, margins: Floats, seconds: float) -> Attempt:
    unknowns = np.append(problem.request.belief.mean, levels_ul)
    outcome = Outcome(
        problem, levels_ul, integrate(problem.program, unknowns, tolerance_factor=1e-3)
    )
    return Attempt(seconds, outcome.cost, max((margins - outcome.room).max(), 0))


def mpc() -> Iterator[Row]:
    """One MPC solve against do-mpc's, and whose plans are better."""
    tuned, paper = ([duel for some in duels(set_up) for duel in some] for set_up in (TUNED, PAPER))
    for name, percent in (("median", 50), ("95th percentile", 95)):
        ratio, text = _speed(tuned, percent)
        yield Row(f"One MPC solve, {name}", text, f"{TIMES_FASTER}× or more", ratio >= TIMES_FASTER)
        yield Row(AS_IN_THE_PAPER, _speed(paper, percent)[1])
    worse, text = _quality(tuned)
    yield Row("Our plans against do-mpc's, simulated", text, "none worse", not worse)
    for duel in worse:
        gained = duel.ours.cost - duel.theirs.cost
        deeper = duel.theirs.shortfall_points - duel.ours.shortfall_points
        text = f"{gained:+.1%} harvest, {deeper:+.2f} points into the margin"
        yield Row("  where do-mpc's was better", text)
    yield Row(AS_IN_THE_PAPER, _quality(paper)[1])
    share = sum(d.their_functions_s for d in tuned) / sum(d.theirs.seconds for d in tuned)
    yield Row("Share of do-mpc's time that compiling could cut", f"{share:.0%}")


def _speed(found: list[Duel], percent: float) -> tuple[float, str]:
    ours = np.percentile([duel.ours.seconds for duel in found], percent)
    theirs = np.percentile([duel.theirs.seconds for duel in found], percent)
    return theirs / ours, f"{theirs / ours:.1f}× faster ({ms(ours)}; do-mpc {ms(theirs)})"


def _quality(found: list[Duel]) -> tuple[list[Duel], str]:
    solved = [duel for duel in found if np.isfinite(duel.theirs.cost)]
    worse = [duel for duel in solved if duel.ours.is_worse_than(duel.theirs)]
    better = sum(duel.theirs.is_worse_than(duel.ours) for duel in solved)
    alike, failed = len(solved) - better - len(worse), len(found) - len(solved)
    return worse, f"{better} better, {alike} alike, {len(worse)} worse; do-mpc failed on {failed}"
