"""One cycle: a snapshot in, decisions out."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from pulsefeed.cycle.decisions import CycleResult, ReactorDecision
from pulsefeed.cycle.estimating import fit_group
from pulsefeed.cycle.group import GroupCycle
from pulsefeed.cycle.planning import plan_reactor
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.dynamics.kernel import driver_for
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.models import model_named

Task = TypeVar("Task")
Result = TypeVar("Result")
Decisions = dict[str, ReactorDecision]


class Solver(Protocol):
    """Runs `function(task)` somewhere. A crash, a hang or an exception comes back as a failure."""

    def __call__(
        self, function: Callable[[Task], Result], task: Task, /
    ) -> Awaitable[Result | SolverFailure]: ...


async def run_cycle(snapshot: Snapshot, solve: Solver) -> CycleResult:
    """Estimate every group and plan every reactor through `solve`, all at once."""

    async def run_group(reactors: tuple[str, ...]) -> tuple[GroupCycle, Decisions]:
        group = GroupCycle(snapshot, reactors)
        tasks = group.plan_tasks(await solve(fit_group, group.fit_task()))
        plans = await asyncio.gather(*(solve(plan_reactor, task) for task in tasks))
        return group, group.decisions({t.reactor: p for t, p in zip(tasks, plans, strict=True)})

    return _result(snapshot, await asyncio.gather(*map(run_group, snapshot.experiment.groups)))


def run_cycle_here(snapshot: Snapshot) -> CycleResult:
    """The same decisions, computed in this process."""

    def run_group(reactors: tuple[str, ...]) -> tuple[GroupCycle, Decisions]:
        group = GroupCycle(snapshot, reactors)
        tasks = group.plan_tasks(fit_group(group.fit_task()))
        return group, group.decisions({task.reactor: plan_reactor(task) for task in tasks})

    return _result(snapshot, list(map(run_group, snapshot.experiment.groups)))


def warm_up(model_name: str) -> None:
    """Build or load a model's kernels, so that the first cycle does not wait for a compiler."""
    driver_for(layout_of(model_named(model_name)))


def _result(snapshot: Snapshot, decided: list[tuple[GroupCycle, Decisions]]) -> CycleResult:
    groups = [group for group, _ in decided]
    decisions = {name: decision for _, some in decided for name, decision in some.items()}
    return CycleResult(
        snapshot.slot,
        snapshot.now_min,
        {name: decisions[name] for name in snapshot.experiment.reactors},
        {group.reactors[0]: group.memory for group in groups if group.memory},
        min(group.history_from_min for group in groups),
        [solve for group in groups for solve in group.solves],
    )
