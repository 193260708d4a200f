"""What there is to show of a run, whether it was read from the store or computed in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from pulsefeed.cycle.decisions import CycleResult, Flag, Quantity, ReactorDecision
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.experiment.pulses import PulseSource, PulseState
from pulsefeed.experiment.records import History, Series
from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import model_named
from pulsefeed.models.interface import Model
from pulsefeed.views.track import Track


class PulseRecord(NamedTuple):
    due_min: float
    volume_ul: float
    """As delivered, or else as planned."""
    state: PulseState
    source: PulseSource
    reason: str


class AlarmRecord(NamedTuple):
    reactor: str
    code: str
    message: str
    raised_min: float
    cleared_min: float | None = None


class LogEntry(NamedTuple):
    time_min: float
    who: str
    what: str
    why: str


@dataclass(frozen=True)
class ReactorRecord:
    condition: Condition
    standing: Standing
    latest: ReactorDecision
    measurements: Mapping[str, Series] = field(default_factory=dict)
    track: Track = field(default_factory=Track)
    pulses: Sequence[PulseRecord] = ()
    flags: Sequence[Flag] = ()
    assay_forecasts: Mapping[str, Series] = field(default_factory=dict)
    """By channel, what a replay predicted for each assay before it arrived."""
    advised_ul: Series = field(default_factory=Series)
    """What a replay would have fed."""

    @property
    def name(self) -> str:
        return self.latest.reactor

    @property
    def induction_min(self) -> float | None:
        """When the inducer was added, or else when it is planned."""
        added_min = self.standing.inducer_added_min
        return self.standing.induction_min if added_min is None else added_min

    def state(self, key: str) -> Quantity | None:
        return self.latest.estimate.states.get(key) if self.latest.estimate else None


@dataclass(frozen=True)
class RunRecord:
    experiment: Experiment
    now_min: float
    ended: bool
    reactors: Mapping[str, ReactorRecord]
    alarms: Sequence[AlarmRecord] = ()
    log: Sequence[LogEntry] = ()
    cycle_versions: Sequence[str] = ()
    """The versions of pulsefeed that ran the stored cycles, in order."""

    @cached_property
    def model(self) -> Model:
        return model_named(self.experiment.model)

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable.of(self.experiment)

    @cached_property
    def active_alarms(self) -> list[AlarmRecord]:
        return [alarm for alarm in self.alarms if alarm.cleared_min is None]

    def alarms_of(self, reactor: str) -> list[AlarmRecord]:
        return [alarm for alarm in self.active_alarms if alarm.reactor == reactor]

    def replicates(self, condition: Condition) -> list[ReactorRecord]:
        return [self.reactors[name] for name in condition.reactors]

    @classmethod
    def from_cycles(
        cls, experiment: Experiment, histories: Mapping[str, History], cycles: Sequence[CycleResult]
    ) -> Self:
        """A finished run that was computed in memory, from whole histories and every cycle."""
        reactors = {
            name: _reactor(condition, name, histories.get(name, History()), cycles)
            for condition in experiment.conditions
            for name in condition.reactors
        }
        now_min = cycles[-1].now_min if cycles else 0.0
        return cls(experiment, now_min, True, reactors, list(_alarm_spells(cycles)))


def _reactor(
    condition: Condition, name: str, history: History, cycles: Sequence[CycleResult]
) -> ReactorRecord:
    decisions = [cycle.decisions[name] for cycle in cycles]
    fed = [(dose.time_min, dose.volume_ul) for dose in history.doses]
    fed += [(e.time_min, e.volume_ul) for e in history.events if e.kind == "glucose"]
    latest_flags = {(f.channel, f.time_min, f.value): f for d in decisions for f in d.flags}
    return ReactorRecord(
        condition,
        Standing.from_history(condition, history),
        decisions[-1] if decisions else ReactorDecision(name),
        history.measurements,
        Track.of(decision.estimate for decision in decisions if decision.estimate),
        [PulseRecord(*dose, "delivered", "mpc", "") for dose in sorted(fed)],
        list(latest_flags.values()),
    )


def _alarm_spells(cycles: Sequence[CycleResult]) -> Iterable[AlarmRecord]:
    """Each alarm from the cycle that raised it to the first that no longer lists it."""
    active: dict[tuple[str, str], AlarmRecord] = {}
    for cycle in cycles:
        holding = {
            (name, alarm.code): AlarmRecord(name, alarm.code, alarm.message, cycle.now_min)
            for name, decision in cycle.decisions.items()
            for alarm in decision.alarms
        }
        for key in [key for key in active if key not in holding]:
            yield active.pop(key)._replace(cleared_min=cycle.now_min)
        active = holding | active
    yield from active.values()
