"""One experiment in a simulated lab, in this process, through the cycle that the service runs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.cycle.run import run_cycle_here
from pulsefeed.cycle.snapshot import Snapshot, Standing
from pulsefeed.experiment.records import Dose, History, Series
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.simulator.labs import Fault, Lab
from pulsefeed.simulator.reactor import Arrivals, SimulatedReactor, set_up_plate
from pulsefeed.simulator.truth import Truth
from pulsefeed.studies.score import Belief, Score, score_reactor


@dataclass(frozen=True)
class Campaign:
    experiment: Experiment
    truth: Mapping[str, Truth]
    histories: Mapping[str, History]
    """All that the lab had reported by the end."""
    cycles: Sequence[CycleResult]
    score: Score


def run_campaign(
    experiment: Experiment,
    lab: Lab,
    seed: int,
    faults: Sequence[Fault] = (),
    cycle: Callable[[Snapshot], CycleResult] = run_cycle_here,
) -> Campaign:
    """`cycle` can be wrapped, to time it or to keep its snapshots."""
    timetable = Timetable.of(experiment)
    plate = set_up_plate(experiment, lab, seed, faults)
    histories = dict.fromkeys(plate, History())
    cycles: list[CycleResult] = []
    for slot in range(1, timetable.closing_slot + 1):
        now_min = timetable.cycle_min(slot)
        arrivals = {name: reactor.advance(now_min) for name, reactor in plate.items()}
        histories = {name: _with_arrivals(histories[name], arrivals[name]) for name in plate}
        previous = cycles[-1] if cycles else None
        cycles.append(cycle(_snapshot(experiment, slot, histories, arrivals, previous)))
        for name, decision in cycles[-1].decisions.items():
            if decision.pulse:
                dose = _pipette(plate[name], timetable, slot, decision.pulse.volume_ul)
                histories[name] = replace(histories[name], doses=(*histories[name].doses, dose))
    for name, reactor in plate.items():
        histories[name] = _with_arrivals(histories[name], reactor.advance(experiment.duration_min))
    truth = {name: reactor.truth() for name, reactor in plate.items()}
    scores = (score_reactor(true, list(_beliefs(true, cycles))) for true in truth.values())
    return Campaign(experiment, truth, histories, cycles, Score(tuple(scores)))


def _pipette(reactor: SimulatedReactor, timetable: Timetable, slot: int, volume_ul: float) -> Dose:
    """Give the pulse, and return what the service would know of it by the next cycle."""
    reported = reactor.pipette(slot, volume_ul)
    if reactor.suffers("lost_ack", reported.time_min):
        return Dose(timetable.due_min(slot), volume_ul, confirmed=False)
    return reported


def _with_arrivals(history: History, arrivals: Arrivals) -> History:
    measurements = dict(history.measurements)
    measurements["dot"] = _joined(history.series("dot"), arrivals.dot)
    for channel, time_min, value in arrivals.assays:
        if not math.isnan(value):
            both = _joined(
                measurements.get(channel, Series()), Series(np.array([time_min]), np.array([value]))
            )
            order = np.lexsort((both.value, both.time_min))
            measurements[channel] = Series(both.time_min[order], both.value[order])
    return History(measurements, (*history.events, *arrivals.events), history.doses)


def _joined(first: Series, second: Series) -> Series:
    return Series(
        np.concatenate((first.time_min, second.time_min)),
        np.concatenate((first.value, second.value)),
    )


def _snapshot(
    experiment: Experiment,
    slot: int,
    histories: Mapping[str, History],
    arrivals: Mapping[str, Arrivals],
    previous: CycleResult | None,
) -> Snapshot:
    now_min = Timetable.of(experiment).cycle_min(slot)
    from_min = previous.history_from_min if previous else 0.0
    revised = frozenset(
        name
        for name, arrived in arrivals.items()
        if any(time < from_min and not math.isnan(value) for _, time, value in arrived.assays)
    )
    return Snapshot(
        experiment,
        slot,
        now_min,
        standings={
            name: Standing.from_history(condition, histories[name])
            for condition in experiment.conditions
            for name in condition.reactors
        },
        histories={
            name: history.between(0.0 if revised else from_min, now_min)
            for name, history in histories.items()
        },
        previous=previous,
        revised=revised,
    )


def _beliefs(truth: Truth, cycles: Sequence[CycleResult]) -> Iterable[Belief]:
    """An estimate left over from an earlier cycle is judged against the present truth."""
    key = truth.key_of("biomass")
    for result in cycles:
        decision = result.decisions[truth.script.reactor]
        alarms = tuple(alarm.code for alarm in decision.alarms)
        if decision.estimate is None:
            yield Belief(result.now_min, math.nan, math.nan, alarms)
        else:
            biomass = decision.estimate.states[key]
            yield Belief(result.now_min, biomass.value, biomass.sd, alarms)
