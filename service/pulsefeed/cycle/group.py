"""One group's way through a cycle, in the steps between which its solves run."""

import math
from collections.abc import Mapping

from pulsefeed.cycle import situation as keys
from pulsefeed.cycle.deciding import decide
from pulsefeed.cycle.decisions import ReactorDecision, Solve
from pulsefeed.cycle.estimating import Findings, FitTask
from pulsefeed.cycle.planning import Planned, PlanTask
from pulsefeed.cycle.situation import Situation
from pulsefeed.cycle.snapshot import Snapshot
from pulsefeed.estimation.screening import screen
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.records import History
from pulsefeed.models import model_named
from pulsefeed.models.vessel import channel_noise

_FAILURES_BEFORE_A_FRESH_FIT = 2


class GroupCycle:
    def __init__(self, snapshot: Snapshot, reactors: tuple[str, ...]) -> None:
        self.reactors, self._snapshot = reactors, snapshot
        whole, members = snapshot.experiment, set(reactors)
        conditions = tuple(c for c in whole.conditions if not members.isdisjoint(c.reactors))
        self._experiment = whole.model_copy(update={"conditions": conditions})
        model = model_named(whole.model)
        noise = channel_noise(whole, model)
        self._screened = {
            name: screen(snapshot.histories.get(name, History()), model, noise, snapshot.now_min)
            for name in reactors
        }
        self.memory: bytes | None = None
        self.history_from_min = 0.0
        if snapshot.previous and members.isdisjoint(snapshot.revised):
            self.memory = snapshot.previous.fits.get(reactors[0])
            self.history_from_min = snapshot.previous.history_from_min if self.memory else 0.0
        self._situations: list[Situation] = []
        self.solves: list[Solve] = []

    def fit_task(self) -> FitTask:
        return FitTask(
            self._experiment,
            self.reactors,
            self._snapshot.now_min,
            {name: screened.history for name, screened in self._screened.items()},
            {name: self._snapshot.standings[name] for name in self.reactors},
            self.memory,
            histories_are_whole=self.history_from_min == 0,
        )

    def plan_tasks(self, findings: Findings | SolverFailure) -> list[PlanTask]:
        snapshot, plate = self._snapshot, self._snapshot.experiment.reactors
        decided = snapshot.previous.decisions if snapshot.previous else {}
        self._situations = [
            Situation(
                self._experiment,
                name,
                plate.index(name),
                snapshot.slot,
                snapshot.now_min,
                snapshot.standings[name],
                self._screened[name],
                decided.get(name) or ReactorDecision(name),
                findings.reactors[name] if isinstance(findings, Findings) else findings,
            )
            for name in self.reactors
        ]
        if isinstance(findings, Findings):
            self.memory, self.history_from_min = findings.memory, findings.window_from_min
            self.solves.append(Solve("mhe", list(self.reactors), findings.duration_s))
        else:
            self.solves.append(Solve("mhe", list(self.reactors), 0.0, findings.reason))
            failures = self._situations[0].previous.notes.get(keys.FAILURES_IN_A_ROW, 0) + 1
            if failures >= _FAILURES_BEFORE_A_FRESH_FIT:  # the memory itself may be the trouble
                self.memory, self.history_from_min = None, 0.0
        return [task for situation in self._situations if (task := situation.plan_task())]

    def decisions(self, plans: Mapping[str, Planned | SolverFailure]) -> dict[str, ReactorDecision]:
        plans = {name: _unless_broken(planned) for name, planned in plans.items()}
        for name, planned in plans.items():
            if isinstance(planned, Planned):
                self.solves.append(Solve("mpc", [name], planned.duration_s))
            else:
                self.solves.append(Solve("mpc", [name], 0.0, planned.reason))
        return {s.reactor: decide(s, plans.get(s.reactor)) for s in self._situations}


def _unless_broken(planned: Planned | SolverFailure) -> Planned | SolverFailure:
    """A worker's word is checked here, where a bad one costs only its own reactor."""
    if isinstance(planned, Planned) and not math.isfinite(sum(planned.plan.pulses_ul)):
        return SolverFailure("the plan is not finite")
    return planned
