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


class Solver(Protocol):
    """Runs `function(task)` somewhere. A crash, a hang or an exception comes back as a failure."""

    def __call__(
        self, function: Callable[[Task], Result], task: Task, /
    ) -> Awaitable[Result | SolverFailure]: ...


async def run_cycle(snapshot: Snapshot, solve: Solver) -> CycleResult:
    """Estimate every group and plan every reactor through `solve`, all at once."""

    async def run_group(group: GroupCycle) -> dict[str, ReactorDecision]:
        tasks = group.plan_tasks(await solve(fit_group, group.fit_task()))
        plans = await asyncio.gather(*(solve(plan_reactor, task) for task in tasks))
        return group.decisions({t.reactor: plan for t, plan in zip(tasks, plans, strict=True)})

    groups = [GroupCycle(snapshot, reactors) for reactors in snapshot.experiment.groups]
    return _result(snapshot, groups, await asyncio.gather(*map(run_group, groups)))


def run_cycle_here(snapshot: Snapshot) -> CycleResult:
    """The same decisions, computed in this process."""

    def run_group(group: GroupCycle) -> dict[str, ReactorDecision]:
        tasks = group.plan_tasks(fit_group(group.fit_task()))
        return group.decisions({task.reactor: plan_reactor(task) for task in tasks})

    groups = [GroupCycle(snapshot, reactors) for reactors in snapshot.experiment.groups]
    return _result(snapshot, groups, list(map(run_group, groups)))


def warm_up(model_name: str) -> None:
    """Build or load a model's kernels, so that the first cycle does not wait for a compiler."""
    driver_for(layout_of(model_named(model_name)))


def _result(
    snapshot: Snapshot, groups: list[GroupCycle], decided: list[dict[str, ReactorDecision]]
) -> CycleResult:
    decisions = {name: decision for some in decided for name, decision in some.items()}
    return CycleResult(
        snapshot.slot,
        snapshot.now_min,
        {name: decisions[name] for name in snapshot.experiment.reactors},
        {group.reactors[0]: group.memory for group in groups if group.memory},
        min(group.history_from_min for group in groups),
        [solve for group in groups for solve in group.solves],
    )
