"""The plate as it stands on the bench."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from pulsefeed.experiment.settings import Experiment
from pulsefeed.views import traces
from pulsefeed.views.axes import DOT_AXIS, Axis
from pulsefeed.views.layers import Layer
from pulsefeed.views.plot import Plot, Rule
from pulsefeed.views.record import AlarmRecord, ReactorRecord, RunRecord

TRACE_INTERVALS = 12
MOST_COLUMNS = 12
FREE_COLUMNS = 6

_WELL = re.compile(r"([A-Za-z])([0-9]{1,2})")


class Layout(NamedTuple):
    columns: int
    places: list[str | None]
    """Row by row. None is a position that the experiment does not use."""


@dataclass(frozen=True)
class Well:
    reactor: ReactorRecord
    trace: Plot
    lowest_dot_percent: float | None
    """Of the estimated true DOT, over the last interval that was fitted."""
    biomass: float | None
    next_pulse_ul: float | None
    alarms: list[AlarmRecord]

    @property
    def below_bound(self) -> bool:
        lowest = self.lowest_dot_percent
        return lowest is not None and round(lowest) < self.reactor.standing.dot_min_percent


def layout(experiment: Experiment) -> Layout:
    """Names such as B2 keep their positions. Any others are set out by condition."""
    return _by_position(experiment.reactors) or _by_condition(experiment)


def _by_position(names: tuple[str, ...]) -> Layout | None:
    at = {(m[1].upper(), int(m[2])): name for name in names if (m := _WELL.fullmatch(name))}
    if len(at) < len(names):
        return None
    rows = sorted({row for row, _ in at})
    columns = range(min(column for _, column in at), max(column for _, column in at) + 1)
    if len(columns) > MOST_COLUMNS:
        return None
    return Layout(len(columns), [at.get((row, column)) for row in rows for column in columns])


def _by_condition(experiment: Experiment) -> Layout:
    widest = max(len(condition.reactors) for condition in experiment.conditions)
    if not 3 <= widest <= FREE_COLUMNS:
        return Layout(min(len(experiment.reactors), FREE_COLUMNS), list(experiment.reactors))
    rows = ((*c.reactors, *[None] * (widest - len(c.reactors))) for c in experiment.conditions)
    return Layout(widest, [place for row in rows for place in row])


def trace_span_min(experiment: Experiment) -> float:
    return min(TRACE_INTERVALS * experiment.pulse_interval_min, experiment.duration_min)


def well(run: RunRecord, name: str) -> Well:
    reactor = run.reactors[name]
    span_min = trace_span_min(run.experiment)
    until_min = max(min(run.now_min, run.experiment.duration_min), span_min)
    true = reactor.track.true_dot
    trace = Plot(
        "DOT",
        "%",
        Axis(until_min - span_min, until_min),
        DOT_AXIS,
        [traces.probe_line(reactor), Layer("line", "true-dot", true.time_min, true.value)],
        levels=[Rule(reactor.standing.dot_min_percent, "bound")],
        columns=100,
    )
    estimate = reactor.latest.estimate
    recent_dot = estimate.recent_dot.values.get("dot_percent", []) if estimate else []
    biomass_state = run.model.state_with("biomass")
    biomass = reactor.state(biomass_state.key) if biomass_state else None
    planned_ul = traces.planned_pulses(run, reactor).value
    return Well(
        reactor,
        trace,
        min(recent_dot, default=None),
        biomass.value if biomass else None,
        float(planned_ul[0]) if len(planned_ul) else None,
        run.alarms_of(name),
    )
