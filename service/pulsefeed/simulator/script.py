"""Everything that chance decides about a reactor, drawn before the run and whatever feeds it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsefeed.experiment.records import Event, EventKind, Floats
from pulsefeed.experiment.settings import Condition, Experiment, Noise
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import model_named
from pulsefeed.models.interface import Model
from pulsefeed.models.vessel import channel_noise
from pulsefeed.simulator.labs import Fault, Lab, stream
from pulsefeed.simulator.strains import true_model, true_parameters

READING_INTERVAL_MIN = 0.5
SAMPLE_INTERVAL_MIN = 60.0
SAMPLE_STAGGER_MIN = 20.0
PAPER_NOISE = Noise(relative=0.05)

# The rough lab. A pair is the range of a uniform draw.
PROBE_NOISE = Noise(relative=0.015, absolute=0.3)
PROBE_START_UP_MIN = (0.5, 5)
DROPOUT_EVERY_MIN = 480
DROPOUT_MIN = (2, 15)
SAMPLE_UL = 200.0
TOP_UPS: dict[tuple[EventKind, ...], tuple[tuple[float, float], tuple[float, float]]] = {
    ("medium",): ((10, 30), (100, 120)),  # minutes between two, and µL
    ("acid", "base"): ((15, 90), (5, 10)),
}
ASSAY_DELAY_MIN = (30, 60)
ASSAY_MISHAPS = {1.0: 0.94, math.nan: 0.03, 2.0: 0.015, 0.5: 0.015}  # factor: chance
STIRRER_RPM = (2400.0, 2800.0)
STIRRER_STEP_AT = (0.4, 0.7)  # of the run
STIRRER_KLA_FACTOR = (1.2, 1.3)
PULSE_DELAY_MIN = 40 / 60
PULSE_VOLUME_SD = 0.02
COARSE_PIPETTE_UL = 0.5


class Assay(NamedTuple):
    time_min: float
    channel: str
    arrives_min: float
    deviate: float
    """Its error, in standard deviations."""
    factor: float
    """1 unless the assay goes wrong. NaN when it gives no value."""


class ParameterStep(NamedTuple):
    time_min: float
    symbol: str
    value: float


@dataclass(frozen=True)
class Script:
    reactor: str
    condition: Condition
    model: Model
    parameters: dict[str, float]
    parameter_steps: tuple[ParameterStep, ...]
    events: tuple[Event, ...]
    assays: tuple[Assay, ...]
    noise: dict[str, Noise]
    reading_deviates: Floats
    """For each reading, the errors of DOT and of pH, in standard deviations."""
    probe_start_up_min: float
    pulse_delay_min: Floats
    """By slot, as is `pulse_factor`: the true volume over the one that the robot reports."""
    pulse_factor: Floats
    pipette_step_ul: float | None
    faults: tuple[Fault, ...]


def write_scripts(
    experiment: Experiment, lab: Lab, seed: int, faults: Sequence[Fault] = ()
) -> Iterator[Script]:
    for fault in faults:
        if fault.reactor not in experiment.reactors:
            raise ValueError(f"{fault.kind}: the experiment has no reactor {fault.reactor}")
    plate = stream(seed, "plate")
    stirrer_min = plate.uniform(*STIRRER_STEP_AT) * experiment.duration_min
    pipette_step_ul = COARSE_PIPETTE_UL if lab.rough and plate.random() < 0.5 else None
    slots = Timetable.of(experiment).closing_slot + 1
    readings = math.floor(experiment.duration_min / READING_INTERVAL_MIN) + 1
    longest_delay_min = min(PULSE_DELAY_MIN, experiment.pulse_interval_min / 4) * lab.rough
    noise = _noise(experiment, lab)
    for condition in experiment.conditions:
        strains = true_parameters(experiment, condition, lab, seed)
        for column, (reactor, parameters) in enumerate(strains.items()):
            random = stream(seed, "lab", reactor)
            own_faults = [fault for fault in faults if fault.reactor == reactor]
            sample_times = _sample_times(column, experiment.duration_min)
            events, steps = _inducer(condition, own_faults), []
            if lab.rough:
                events += [Event(time_min, "sample", SAMPLE_UL) for time_min in sample_times]
                events += _top_ups(experiment.duration_min, random)
                events += [
                    Event(time_min, "stirrer", rpm=rpm)
                    for time_min, rpm in zip((0.0, stirrer_min), STIRRER_RPM, strict=True)
                ]
                kla = parameters["kla"] * random.uniform(*STIRRER_KLA_FACTOR)
                steps.append(ParameterStep(stirrer_min, "kla", kla))
                own_faults += _dropouts(reactor, experiment.duration_min, random)
            yield Script(
                reactor,
                condition,
                true_model(experiment, lab),
                parameters,
                tuple(steps),
                tuple(sorted(events, key=lambda event: (event.time_min, event.kind != "sample"))),
                tuple(_assays(sample_times, [c for c in noise if c != "dot"], lab, random)),
                noise,
                reading_deviates=random.standard_normal((readings, 2)),
                probe_start_up_min=random.uniform(*PROBE_START_UP_MIN) * lab.rough,
                pulse_delay_min=random.uniform(0, longest_delay_min, slots),
                pulse_factor=random.normal(1, PULSE_VOLUME_SD * lab.rough, slots),
                pipette_step_ul=pipette_step_ul,
                faults=tuple(own_faults),
            )


def _noise(experiment: Experiment, lab: Lab) -> dict[str, Noise]:
    model = model_named(experiment.model)
    declared = channel_noise(experiment, model)
    match lab.noise:
        case "paper":
            return dict.fromkeys(declared, PAPER_NOISE)
        case "rough":
            return {"dot": PROBE_NOISE} | {s.channel: s.noise for s in model.states if s.noise}
        case "declared":
            return declared


def _sample_times(column: int, duration_min: float) -> list[float]:
    """Every replicate at the start, then each hourly, taking turns."""
    first_min = column * SAMPLE_STAGGER_MIN % SAMPLE_INTERVAL_MIN or SAMPLE_INTERVAL_MIN
    return [0.0, *np.arange(first_min, duration_min + 1e-9, SAMPLE_INTERVAL_MIN).tolist()]


def _inducer(condition: Condition, faults: Sequence[Fault]) -> list[Event]:
    if condition.induction_min is None:
        return []
    late = (fault.until_min for fault in faults if fault.kind == "late_inducer")
    time_min = max((condition.induction_min, *late))
    return [Event(time_min, "inducer")] if math.isfinite(time_min) else []


def _top_ups(duration_min: float, random: np.random.Generator) -> Iterator[Event]:
    for kinds, (gap_min, volume_ul) in TOP_UPS.items():
        time_min = 0.0
        while (time_min := time_min + random.uniform(*gap_min)) < duration_min:
            kind = kinds[random.integers(len(kinds))]
            yield Event(time_min, kind, round(random.uniform(*volume_ul), 1))


def _dropouts(reactor: str, duration_min: float, random: np.random.Generator) -> Iterator[Fault]:
    until_min = 0.0
    while (from_min := until_min + 1 + random.exponential(DROPOUT_EVERY_MIN)) < duration_min:
        until_min = from_min + random.uniform(*DROPOUT_MIN)
        yield Fault("dot_dropout", reactor, from_min, until_min)


def _assays(
    sample_times: Sequence[float], channels: Sequence[str], lab: Lab, random: np.random.Generator
) -> Iterator[Assay]:
    for time_min in sample_times:
        for channel in channels:
            delay_min, factor = 0.0, 1.0
            if lab.rough:
                delay_min = random.uniform(*ASSAY_DELAY_MIN)
                factor = random.choice(list(ASSAY_MISHAPS), p=list(ASSAY_MISHAPS.values()))
            yield Assay(time_min, channel, time_min + delay_min, random.standard_normal(), factor)
