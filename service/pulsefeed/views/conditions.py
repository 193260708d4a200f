"""Conditions side by side on shared scales, with each one's replicates in one panel."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pulsefeed.models.interface import State
from pulsefeed.views import traces
from pulsefeed.views.axes import DOT_AXIS, Axis
from pulsefeed.views.layers import Layer
from pulsefeed.views.plot import Plot, Rule
from pulsefeed.views.reactor_plots import state_axis
from pulsefeed.views.record import ReactorRecord, RunRecord
from pulsefeed.views.wording import state_title, state_unit

REPLICATE_STYLES = 6

Drawing = Callable[[ReactorRecord, str], list[Layer]]
Scale = Callable[[list[Layer]], Axis]


class Comparison(NamedTuple):
    """One quantity, with a panel for each condition."""

    title: str
    unit: str
    panels: list[Plot]


def comparisons(run: RunRecord) -> list[Comparison]:
    """The harvest first, then what limited it, then the model's other states."""
    harvest = [state for state in run.model.states if state.role in ("biomass", "product")]
    return [
        *(_of_state(run, state) for state in harvest),
        _compare(run, "Pulses", "µL", _pulses, lambda all_: Axis.holding(a.value for a in all_)),
        _compare(run, "Lowest true DOT in each interval", "%", _lowest_dot, lambda _: DOT_AXIS),
        *(_of_state(run, state) for state in run.model.states if state not in harvest),
    ]


def _of_state(run: RunRecord, state: State) -> Comparison:
    def draw(reactor: ReactorRecord, style: str) -> list[Layer]:
        estimated = reactor.track.state(state.key)
        assays, _ = traces.measured(reactor, state.channel)
        return [
            Layer("line", style, estimated.time_min, estimated.value),
            Layer("points", style, assays.time_min, assays.value),
        ]

    return _compare(run, state_title(state), state_unit(state), draw, partial(state_axis, state))


def _pulses(reactor: ReactorRecord, style: str) -> list[Layer]:
    given = traces.volumes([pulse for pulse in reactor.pulses if pulse.state == "delivered"])
    return [Layer("line", style, given.time_min, given.value)]


def _lowest_dot(reactor: ReactorRecord, style: str) -> list[Layer]:
    lowest = reactor.track.lowest_dot
    return [Layer("line", style, lowest.time_min, lowest.value)]


def _compare(run: RunRecord, title: str, unit: str, draw: Drawing, scale: Scale) -> Comparison:
    groups = [run.replicates(condition) for condition in run.experiment.conditions]
    layers = [
        [
            layer
            for index, reactor in enumerate(group)
            for layer in draw(reactor, f"replicate-{index % REPLICATE_STYLES}")
        ]
        for group in groups
    ]
    height = scale([layer for panel in layers for layer in panel])
    time = Axis.hours(0, run.experiment.duration_min, most_steps=3)
    panels = []
    for group, panel in zip(groups, layers, strict=True):
        inductions = {round(r.induction_min) for r in group if r.induction_min is not None}
        bounds = {reactor.standing.dot_min_percent for reactor in group if height is DOT_AXIS}
        panels.append(
            Plot(
                group[0].condition.name,
                unit,
                time,
                height,
                panel,
                [Rule(time_min, "milestone") for time_min in sorted(inductions)],
                [Rule(bound, "bound") for bound in sorted(bounds)],
                None if run.ended else run.now_min,
                columns=120,
            )
        )
    return Comparison(title, unit, panels)
