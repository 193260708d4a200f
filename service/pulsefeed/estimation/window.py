"""One reactor's part of the estimation problem: its timeline from the arrival cost until now."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pulsefeed.dynamics.layout import Layout
from pulsefeed.dynamics.program import Program
from pulsefeed.estimation import disturbances
from pulsefeed.estimation.arrival import Arrival, of_reactor
from pulsefeed.estimation.disturbances import ParameterStep
from pulsefeed.estimation.memory import ReactorMemory, time_key
from pulsefeed.estimation.observations import Observations
from pulsefeed.experiment.records import Dose, Floats, History
from pulsefeed.experiment.settings import Experiment


@dataclass(frozen=True)
class ReactorData:
    name: str
    history: History
    induction_min: float | None
    """When the culture was, or is taken to be, induced."""


@dataclass(frozen=True)
class Frame:
    """What the windows of one fit have in common."""

    experiment: Experiment
    layout: Layout
    kinetic_prior: Floats
    """The covariance of the kinetic log-parameters before the run."""
    least_dot_sd_scale: float
    arrival: Arrival
    now_min: float
    next_start_min: float
    """Where the next fit's window starts."""
    trace_min: Floats
    """The recent times at which the trajectory is reported."""


class _Disturbance(NamedTuple):
    """A normal belief about one of the kernel's unknowns."""

    key: str
    mean: float
    sd: float


class Window:
    """The kernel's unknowns are the reactor's states and parameters at the start, then its
    disturbances. They follow from z, which is standard normal a priori: the first through the
    arrival cost's coordinates, and each disturbance through a coordinate of its own."""

    def __init__(self, frame: Frame, position: int, data: ReactorData, memory: ReactorMemory):
        layout, arrival = frame.layout, frame.arrival
        self.frame, self.position, self.data, self.memory = frame, position, data, memory
        self.history = data.history.between(arrival.time_min, frame.now_min)
        self.program = program = Program(layout, frame.experiment, arrival.time_min)
        self.observations = Observations(
            program,
            frame.experiment,
            self.history,
            max(memory.dot_sd_scale, frame.least_dot_sd_scale),
        )
        self.now_rows = program.read(frame.now_min, np.arange(layout.output_count))
        held_states = np.arange(layout.held_states, layout.output_count)
        self.next_start_rows = program.read(frame.next_start_min, held_states)
        self.trace_rows = {
            output: program.read(frame.trace_min, output)
            for output in (layout.true_dot, layout.probe, layout.role["substrate"])
        }
        program.handle(self.history.events)
        program.induce(data.induction_min)

        self._disturbances: list[_Disturbance] = []
        self._steps: list[ParameterStep] = []  # the last of the disturbances
        if frame.experiment.estimation.disturbances:
            self._add_uncertain_doses()
            self._add_parameter_steps()
        else:
            for dose, time_min in self._given_doses():
                program.feed(time_min, dose.volume_ul)
        self.start_root = of_reactor(layout, position, arrival.root)
        self.disturbance_sds = np.array([d.sd for d in self._disturbances])
        start_mean = of_reactor(layout, position, arrival.mean)
        self._mean = np.concatenate((start_mean, [d.mean for d in self._disturbances]))

    @property
    def disturbance_guess(self) -> list[float]:
        return [self.memory.disturbances.get(d.key, 0.0) / d.sd for d in self._disturbances]

    def disturbance_sizes(self, own_z: Floats) -> dict[str, float]:
        sizes = (self.disturbance_sds * own_z).tolist()
        return {d.key: size for d, size in zip(self._disturbances, sizes, strict=True)}

    @property
    def drifts(self) -> dict[str, list[int]]:
        """Each parameter's steps of ordinary drift, by their places among the disturbances."""
        found: dict[str, list[int]] = {}
        for place, step in enumerate(self._steps, len(self._disturbances) - len(self._steps)):
            if step.cause == "drift" and step.time_min > disturbances.LAG_MIN:
                symbol = self.frame.layout.parameters[step.parameter].symbol
                found.setdefault(symbol, []).append(place)
        return found

    def unknowns(self, shared_z: Floats, own_z: ArrayLike) -> Floats:
        shifts = (self.start_root @ shared_z, self.disturbance_sds * own_z)
        unknowns: Floats = self._mean + np.concatenate(shifts)
        return unknowns

    def parameter_rows(self, time_min: float) -> Floats:
        """The log-parameters just before that time, as rows over the unknowns."""
        layout, count = self.frame.layout, self.program.unknown_count
        rows = np.eye(layout.parameter_count, count, layout.state_count)
        for column, step in enumerate(self._steps, count - len(self._steps)):
            if step.time_min < time_min:
                rows[step.parameter, column] = 1
        return rows

    def _given_doses(self) -> Iterator[tuple[Dose, float]]:
        """Each with the time at which it is believed to have arrived."""
        for dose in self.history.doses:
            delay_min = self.memory.dose_delays_min.get(time_key(dose.time_min), 0.0)
            if delay_min is not None and dose.volume_ul > 0:
                yield dose, dose.time_min + delay_min

    def _add_uncertain_doses(self) -> None:
        times_min = []
        doses: dict[str, _Disturbance] = {}
        for dose, time_min in self._given_doses():
            key = f"dose {time_key(dose.time_min)}"
            if key in doses:  # two acknowledged at one instant
                doses[key] = doses[key]._replace(mean=doses[key].mean + dose.volume_ul)
            else:
                doses[key] = _Disturbance(key, dose.volume_ul, disturbances.dose_sd_ul(dose))
                times_min.append(time_min)
        first = self.program.new_unknowns(len(doses))
        self.program.feed_unknown(np.array(times_min), first + np.arange(len(doses)))
        self._disturbances += doses.values()

    def _add_parameter_steps(self) -> None:
        frame, layout = self.frame, self.frame.layout
        self._steps += disturbances.drift_steps(
            layout,
            frame.arrival.time_min,
            frame.now_min,
            self.data.induction_min,
            self.memory.drift_factors,
        )
        self._steps += disturbances.stirrer_steps(
            layout, self.history.events, self.memory.stirrer_rpm
        )
        self._steps.sort()
        for step in self._steps:
            self.program.shift(step.time_min, step.parameter)
            symbol = layout.parameters[step.parameter].symbol
            key = f"{step.cause} {symbol} {time_key(step.time_min)}"
            self._disturbances.append(_Disturbance(key, step.mean, step.sd))
