"""One cycle: a snapshot in, decisions out."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.experiment.failure import SolverFailure

Task = TypeVar("Task")
Result = TypeVar("Result")


class Solver(Protocol):
    """Runs `function(task)` somewhere. A crash, a hang or an exception comes back as a failure."""

    def __call__(
        self, function: Callable[[Task], Result], task: Task, /
    ) -> Awaitable[Result | SolverFailure]: ...


async def run_cycle(snapshot: Snapshot, solve: Solver) -> CycleResult:
    """Estimate every group and plan every reactor through `solve`, all at once."""
    raise NotImplementedError


def run_cycle_here(snapshot: Snapshot) -> CycleResult:
    """The same decisions, computed in this process."""
    raise NotImplementedError


def warm_up(model_name: str) -> None:
    """Build or load a model's kernels, so that the first cycle does not wait for a compiler."""
