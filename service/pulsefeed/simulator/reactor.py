"""One simulated reactor: a culture, its probe, its assays and the pipette above it."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from pulsefeed.experiment.records import Dose, Event, Floats, Series
from pulsefeed.experiment.settings import Experiment, Noise
from pulsefeed.experiment.slots import TIME_SLACK_MIN
from pulsefeed.simulator.culture import Culture
from pulsefeed.simulator.integrator import DOT, PROBE, substrate_column
from pulsefeed.simulator.labs import Fault, FaultKind, Lab
from pulsefeed.simulator.script import (
    READING_INTERVAL_MIN,
    Assay,
    ParameterStep,
    Script,
    write_scripts,
)
from pulsefeed.simulator.truth import DEPLETED_G_PER_L, Truth

_PH, _PH_SD = 7.0, 0.02
_KEEP_EVERY = 5  # of the integrator's rows


@dataclass(frozen=True)
class Arrivals:
    """What the lab has newly learnt about a reactor."""

    dot: Series
    ph: Series
    assays: list[tuple[str, float, float]]
    """Channel, time of the sample, and value, which is NaN when the assay failed."""
    events: list[Event]


class SimulatedReactor:
    def __init__(self, experiment: Experiment, script: Script) -> None:
        self.script = script
        self.culture = Culture(script.model, script.parameters, experiment, script.condition)
        self.batch_end_min: float | None = None
        self._experiment = experiment
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()  # at one instant: assays, then events, then a pulse
        self._at_the_analyser: list[tuple[Assay, float]] = []
        self._unreported: list[Event] = []
        self._readings_taken = 0
        self._last_reading = 0.0
        self._doses: list[Dose] = []
        self._lowest_dot = math.inf
        self._course: list[tuple[Floats, Floats]] = []
        for assay in script.assays:
            self._schedule(assay.time_min, partial(self._take, assay))
        for step in script.parameter_steps:
            self._schedule(step.time_min, partial(self._change, step))
        for event in script.events:
            self._schedule(event.time_min, partial(self._handle, event))

    def suffers(self, kind: FaultKind, time_min: float) -> bool:
        return any(f.from_min <= time_min < f.until_min for f in self._faults(kind))

    def pipette(self, slot: int, volume_ul: float, earliest_min: float = 0.0) -> Dose:
        """Have that slot's pulse given as this lab gives one. Returns what the robot reports."""
        script = self.script
        due_min = slot * self._experiment.pulse_interval_min
        late_min = float(script.pulse_delay_min[slot])
        time_min = max(due_min + late_min, earliest_min, self.culture.time_min)
        if script.pipette_step_ul:
            volume_ul = round(volume_ul / script.pipette_step_ul) * script.pipette_step_ul
        if not self.suffers("blocked_needle", time_min):
            self.pipette_exactly(time_min, volume_ul * float(script.pulse_factor[slot]))
        return Dose(time_min, volume_ul)

    def pipette_exactly(self, time_min: float, volume_ul: float) -> None:
        self._schedule(time_min, partial(self._feed, Dose(time_min, volume_ul)))

    def advance(self, until_min: float) -> Arrivals:
        """Let time pass, up to the end of the run. What is due at `until_min` happens too."""
        until_min = min(max(until_min, self.culture.time_min), self._experiment.duration_min)
        spans = []
        while self._agenda and self._agenda[0][0] <= until_min:
            time_min, _, action = heapq.heappop(self._agenda)
            if time_min > self.culture.time_min:
                spans.append(self._grow(time_min))
            action()
        spans.append(self._grow(until_min))
        dot, ph = self._read_probes(*map(np.concatenate, zip(*spans, strict=True)))
        ready = sorted(
            (pair for pair in self._at_the_analyser if pair[0].arrives_min <= until_min),
            key=lambda pair: pair[0].arrives_min,
        )
        self._at_the_analyser = [p for p in self._at_the_analyser if p[0].arrives_min > until_min]
        events, self._unreported = self._unreported, []
        return Arrivals(dot, ph, [(a.channel, a.time_min, value) for a, value in ready], events)

    def truth(self) -> Truth:
        time_min, rows = map(np.concatenate, zip(*self._course, strict=True))
        return Truth(
            self.script,
            time_min,
            dict(zip(self.culture.columns, rows.T, strict=True)),
            tuple(self._doses),
            self.batch_end_min,
            self._lowest_dot if self._doses else None,
        )

    def _schedule(self, time_min: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (time_min, next(self._order), action))

    def _faults(self, kind: FaultKind) -> list[Fault]:
        return [fault for fault in self.script.faults if fault.kind == kind]

    def _grow(self, until_min: float) -> tuple[Floats, Floats]:
        time_min, rows = self.culture.grow(until_min)
        lowest = int(rows[:, DOT].argmin())
        if self._doses:
            self._lowest_dot = min(self._lowest_dot, float(rows[lowest, DOT]))
        elif self.batch_end_min is None:
            self.batch_end_min = self._depletion_min(time_min, rows)
        keep = np.zeros(len(time_min), dtype=bool)
        keep[::_KEEP_EVERY] = keep[lowest] = keep[-1] = True
        self._course.append((time_min[keep], rows[keep]))
        return time_min, rows[:, PROBE]

    def _depletion_min(self, time_min: Floats, rows: Floats) -> float | None:
        depleted = rows[:, substrate_column(self.script.model)] < DEPLETED_G_PER_L
        return float(time_min[depleted.argmax()]) if depleted.any() else None

    def _feed(self, dose: Dose) -> None:
        if not self._doses and self.batch_end_min is None:
            unfed = self.culture.preview(min(dose.time_min + 600, self._experiment.duration_min))
            self.batch_end_min = self._depletion_min(*unfed)
        self._doses.append(dose)
        self.culture.add(dose.volume_ul, self._experiment.feed.glucose_g_per_l)

    def _change(self, step: ParameterStep) -> None:
        self.culture.parameters[step.symbol] = step.value

    def _handle(self, event: Event) -> None:
        if event.kind == "sample":
            self.culture.draw(event.volume_ul)
        else:
            self.culture.add(event.volume_ul)
        self.culture.induced |= event.kind == "inducer"
        self._unreported.append(event)

    def _take(self, assay: Assay) -> None:
        state = next(s for s in self.script.model.states if s.channel == assay.channel)
        true = self.culture.state[state.symbol]
        measured = true + assay.deviate * _sd(self.script.noise[assay.channel], true)
        self._at_the_analyser.append((assay, round(float(measured * assay.factor), 5)))

    def _read_probes(self, time_min: Floats, probe_percent: Floats) -> tuple[Series, Series]:
        script, first = self.script, self._readings_taken
        due = math.floor((time_min[-1] + TIME_SLACK_MIN) / READING_INTERVAL_MIN) + 1
        self._readings_taken = min(due, len(script.reading_deviates))
        read_min = np.arange(first, self._readings_taken) * READING_INTERVAL_MIN
        dot_deviates, ph_deviates = script.reading_deviates[first : self._readings_taken].T
        dot = script.parameters["probe_gain"] * np.interp(read_min, time_min, probe_percent)
        dot = np.maximum(dot + dot_deviates * _sd(script.noise["dot"], dot), 0.0).round(3)
        dot[read_min < script.probe_start_up_min] = 0.0
        for fault in self._faults("stuck_probe"):
            for index in np.flatnonzero(_during(fault, read_min)):
                dot[index] = dot[index - 1] if index else self._last_reading
        self._last_reading = dot[-1] if len(dot) else self._last_reading
        series = Series(read_min, dot)
        for fault in self._faults("dot_dropout"):
            series = series.where(~_during(fault, series.time_min))
        return series, Series(read_min, (_PH + _PH_SD * ph_deviates).round(3))


def _sd(noise: Noise, value: Floats | float) -> Floats:
    return np.asarray(np.hypot(noise.relative * value, noise.absolute))


def _during(fault: Fault, time_min: Floats) -> np.typing.NDArray[np.bool_]:
    return (fault.from_min <= time_min) & (time_min < fault.until_min)


def set_up_plate(
    experiment: Experiment, lab: Lab, seed: int, faults: Sequence[Fault] = ()
) -> dict[str, SimulatedReactor]:
    """The experiment's reactors at minute 0."""
    scripts = write_scripts(experiment, lab, seed, faults)
    return {script.reactor: SimulatedReactor(experiment, script) for script in scripts}
