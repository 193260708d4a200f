"""Recorded data, walked through the cycle as if they were arriving live."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pulsefeed.cycle.decisions import CycleResult, Estimate
from pulsefeed.cycle.estimating import induced_at_min
from pulsefeed.cycle.run import run_cycle_here
from pulsefeed.cycle.snapshot import Snapshot, Standing
from pulsefeed.dynamics.kernel import integrate
from pulsefeed.dynamics.layout import layout_of
from pulsefeed.dynamics.program import Program
from pulsefeed.experiment.records import History
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import model_named

JUDGED_FROM_ASSAY = 3  # before that, a forecast says more of the prior than of the fit


class Forecast(NamedTuple):
    """Of one assay, by the last cycle before its sample was drawn."""

    reactor: str
    channel: str
    number: int
    """Which of the channel's sampling times it belongs to, from 1."""
    time_min: float
    measured: float
    forecast: float


@dataclass(frozen=True)
class Replay:
    experiment: Experiment
    """Narrowed to the reactors that have data."""
    histories: Mapping[str, History]
    cycles: Sequence[CycleResult]
    """Their pulses are advice: each fit goes by what was really fed."""

    @cached_property
    def forecasts(self) -> list[Forecast]:
        return [one for reactor in self.experiment.reactors for one in self._forecasts_of(reactor)]

    def biomass_error(self, reactors: Sequence[str]) -> float | None:
        """The mean relative error of the biomass forecasts from the third assay on."""
        layout = layout_of(model_named(self.experiment.model))
        channel = layout.model.states[layout.role["biomass"]].channel
        errors = [
            abs(one.forecast / one.measured - 1)
            for one in self.forecasts
            if one.reactor in reactors
            and one.channel == channel
            and one.number >= JUDGED_FROM_ASSAY
            and one.measured > 0
        ]
        return float(np.mean(errors)) if errors else None

    def _forecasts_of(self, reactor: str) -> Iterator[Forecast]:
        estimates = [e for cycle in self.cycles if (e := cycle.decisions[reactor].estimate)]
        made_min = np.array([estimate.time_min for estimate in estimates])
        for state in model_named(self.experiment.model).states:
            assays = self.histories[reactor].series(state.channel)
            numbers = np.unique(assays.time_min, return_inverse=True)[1] + 1
            for number, time_min, value in zip(
                numbers.tolist(), assays.time_min.tolist(), assays.value.tolist(), strict=True
            ):
                if earlier := int(made_min.searchsorted(time_min)):
                    forecast = self._carried(
                        reactor, estimates[earlier - 1], state.channel, time_min
                    )
                    if forecast is not None:
                        yield Forecast(reactor, state.channel, number, time_min, value, forecast)

    def _carried(
        self, reactor: str, estimate: Estimate, channel: str, until_min: float
    ) -> float | None:
        """The estimate, carried through the liquid handling that followed it."""
        experiment, history = self.experiment, self.histories[reactor]
        layout = layout_of(model_named(experiment.model))
        program = Program(layout, experiment, estimate.time_min)
        program.read(until_min, layout.channel_output[channel])
        program.handle(event for event in history.events if event.time_min >= estimate.time_min)
        known = Standing.from_history(
            experiment.condition_of(reactor), history.between(0, until_min)
        )
        program.induce(induced_at_min(experiment, known))
        values = {state.symbol: estimate.states[state.key].value for state in layout.model.states}
        states = layout.held(values, estimate.states["volume_ml"].value)
        parameters = np.log([estimate.parameters[p.symbol].value for p in layout.parameters])
        trajectory = integrate(program, np.concatenate((states, parameters)), sensitivities=False)
        return float(trajectory.readings[0]) if trajectory else None


def replay(
    experiment: Experiment,
    histories: Mapping[str, History],
    until_min: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Replay:
    """Every cycle up to `until_min`, or else up to the first that has seen all the measurements."""
    experiment = _narrowed(experiment, set(histories))
    timetable = Timetable.of(experiment)
    if until_min is None:
        series = [s for history in histories.values() for s in history.measurements.values()]
        last_min = max((float(s.time_min[-1]) for s in series if len(s)), default=0.0)
        until_min = timetable.cycle_min(timetable.first_slot_from(last_min + timetable.offset_min))
    last_slot = timetable.latest_due_cycle(until_min) or 0
    cycles: list[CycleResult] = []
    for slot in range(1, last_slot + 1):
        now_min, previous = timetable.cycle_min(slot), cycles[-1] if cycles else None
        from_min = previous.history_from_min if previous else 0.0
        standings = {
            name: Standing.from_history(experiment.condition_of(name), history.between(0, now_min))
            for name, history in histories.items()
        }
        windows = {name: history.between(from_min, now_min) for name, history in histories.items()}
        cycles.append(
            run_cycle_here(Snapshot(experiment, slot, now_min, standings, windows, previous))
        )
        progress(slot / last_slot)
    return Replay(experiment, histories, cycles)


def _narrowed(experiment: Experiment, reactors: set[str]) -> Experiment:
    def kept(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name in reactors)

    conditions = [
        c.model_copy(update={"reactors": kept(c.reactors)}) for c in experiment.conditions
    ]
    groups = tuple(filter(None, map(kept, experiment.estimation.groups)))
    return experiment.model_copy(
        update={
            "conditions": tuple(condition for condition in conditions if condition.reactors),
            "estimation": experiment.estimation.model_copy(update={"groups": groups}),
        }
    )
