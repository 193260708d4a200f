"""One reactor's part of the estimation problem: its timeline from the arrival cost until now."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsefeed.dynamics.kernel import Trajectory, integrate
from pulsefeed.dynamics.layout import Layout
from pulsefeed.dynamics.program import Program
from pulsefeed.estimation import disturbances
from pulsefeed.estimation.arrival import Arrival, of_reactor
from pulsefeed.estimation.disturbances import ParameterStep
from pulsefeed.estimation.memory import ReactorMemory, time_key
from pulsefeed.estimation.observations import Observations
from pulsefeed.experiment.records import Floats, History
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
    key: str
    sd: float
    columns: list[int]
    """The unknowns that it shifts."""


class Window:
    """The kernel's unknowns are `offset + spread · z`. z is standard normal a priori, and holds the
    arrival cost's coordinates followed by this reactor's disturbances."""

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

        self._offset = of_reactor(layout, position, arrival.mean).tolist()
        self._origin = list(range(layout.base_count))  # the base unknown that each one follows
        self._disturbances: list[_Disturbance] = []
        self.drifts: dict[str, list[int]] = {}  # each parameter's steps, among the disturbances
        self._parameter_changes: list[tuple[float, int, int]] = []
        self._add_doses()
        if frame.experiment.estimation.disturbances:
            self._add_parameter_steps()
        self.offset, self.spread = np.array(self._offset), self._spread()

    @property
    def disturbance_guess(self) -> list[float]:
        return [self.memory.disturbances.get(d.key, 0.0) / d.sd for d in self._disturbances]

    def disturbance_sizes(self, z: Floats) -> dict[str, float]:
        own = z[len(self.frame.arrival.mean) :].tolist()
        return {d.key: d.sd * size for d, size in zip(self._disturbances, own, strict=True)}

    def unknowns(self, z: Floats) -> Floats:
        unknowns: Floats = self.offset + self.spread @ z
        return unknowns

    def integrate(self, z: Floats, *, sensitivities: bool = True) -> Trajectory | None:
        return integrate(self.program, self.unknowns(z), sensitivities=sensitivities)

    def parameter_columns(self, time_min: float) -> list[int]:
        """The unknowns that hold the parameters just before that time."""
        layout = self.frame.layout
        columns = list(range(layout.state_count, layout.base_count))
        for changed_min, parameter, column in self._parameter_changes:
            if changed_min < time_min:
                columns[parameter] = column
        return columns

    def _add_doses(self) -> None:
        columns: dict[str, int] = {}
        times_min = []
        for dose in self.history.doses:
            key = time_key(dose.time_min)
            delay_min = self.memory.dose_delays_min.get(key, 0.0)
            if delay_min is None or dose.volume_ul <= 0:
                continue
            if key in columns:  # two acknowledged at one instant
                self._offset[columns[key]] += dose.volume_ul
                continue
            columns[key] = self._add_unknown(self.program.new_unknowns(), dose.volume_ul, -1)
            times_min.append(dose.time_min + delay_min)
            if self.frame.experiment.estimation.disturbances:
                sd_ul = disturbances.dose_sd_ul(dose)
                self._disturbances.append(_Disturbance(f"dose {key}", sd_ul, [columns[key]]))
        self.program.feed_unknown(np.array(times_min), list(columns.values()))

    def _add_parameter_steps(self) -> None:
        frame, layout = self.frame, self.frame.layout
        steps: list[ParameterStep] = [
            *disturbances.drift_steps(
                layout,
                frame.arrival.time_min,
                frame.now_min,
                self.data.induction_min,
                self.memory.drift_factors,
            ),
            *disturbances.stirrer_steps(layout, self.history.events, self.memory.stirrer_rpm),
        ]
        latest = self.parameter_columns(0)
        earlier: dict[int, list[_Disturbance]] = {}
        for step in sorted(steps):
            column = self.program.set_unknown(step.time_min, step.parameter)
            value = self._offset[latest[step.parameter]] + step.mean
            latest[step.parameter] = self._add_unknown(
                column, value, layout.state_count + step.parameter
            )
            self._parameter_changes.append((step.time_min, step.parameter, column))
            symbol = layout.parameters[step.parameter].symbol
            key = f"{step.cause} {symbol} {time_key(step.time_min)}"
            if step.cause == "drift" and step.time_min > disturbances.LAG_MIN:
                self.drifts.setdefault(symbol, []).append(len(self._disturbances))
            self._disturbances.append(_Disturbance(key, step.sd, []))
            earlier.setdefault(step.parameter, []).append(self._disturbances[-1])
            for disturbance in earlier[step.parameter]:  # a step lasts
                disturbance.columns.append(column)

    def _add_unknown(self, column: int, value: float, origin: int) -> int:
        self._offset.append(value)
        self._origin.append(origin)
        return column

    def _spread(self) -> Floats:
        arrival, origin = self.frame.arrival, np.array(self._origin)
        size = len(arrival.mean)
        spread = np.zeros((len(origin), size + len(self._disturbances)))
        base = of_reactor(self.frame.layout, self.position, arrival.root)
        spread[origin >= 0, :size] = base[origin[origin >= 0]]
        for index, disturbance in enumerate(self._disturbances, size):
            spread[disturbance.columns, index] = disturbance.sd
        return spread
