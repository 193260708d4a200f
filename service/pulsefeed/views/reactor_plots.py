"""One reactor's plots. They follow the model's states, whatever the model."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pulsefeed.experiment.records import Series
from pulsefeed.models.interface import State
from pulsefeed.views import traces
from pulsefeed.views.axes import DOT_AXIS, Axis
from pulsefeed.views.layers import Layer
from pulsefeed.views.plot import Plot, Rule
from pulsefeed.views.record import ReactorRecord, RunRecord
from pulsefeed.views.wording import state_title, state_unit

CLOSE_UP_INTERVALS = 6
CROWDED_SHARE = 0.25


def dot_plot(run: RunRecord, reactor: ReactorRecord) -> Plot:
    true = reactor.track.true_dot
    lowest = traces.forecast(run, reactor, "dot_percent")
    margin = traces.forecast(run, reactor, "dot_margin_percent")
    layers = [
        *traces.measurement_layers(reactor, "dot"),
        Layer("line", "true-dot", true.time_min, true.value, label="true DOT, estimated"),
        Layer("line", "forecast", lowest.time_min, lowest.value, label="lowest, forecast"),
    ]
    if len(margin):
        floor = lowest.value - margin.value
        layers.append(Layer("band", "forecast", lowest.time_min, floor, lowest.value, "margin"))
    bound = reactor.standing.dot_min_percent
    plot = _over_the_run(run, reactor, "DOT", "%", DOT_AXIS, layers)
    return replace(plot, levels=[Rule(bound, "bound", f"bound {bound:g}%")], columns=700)


def dot_close_up(run: RunRecord, reactor: ReactorRecord) -> Plot:
    """The last few pulses, where the probe's lag behind the true DOT can be seen."""
    span_min = CLOSE_UP_INTERVALS * run.experiment.pulse_interval_min
    until_min = max(min(run.now_min, run.experiment.duration_min), span_min)
    whole = dot_plot(run, reactor)
    return replace(
        whole,
        title=f"DOT, the last {span_min:g} min",
        time=Axis.hours(until_min - span_min, until_min, most_steps=4),
        layers=[
            replace(layer, style=f"{layer.style} close-up", label=None)
            for layer in whole.layers
            if layer.style != "forecast"
        ],
        moments=(),
        levels=[level._replace(label="") for level in whole.levels],
    )


def feed_plot(run: RunRecord, reactor: ReactorRecord) -> Plot:
    past = [pulse for pulse in reactor.pulses if not traces.is_to_come(run, pulse)]
    given = [pulse for pulse in past if pulse.state == "delivered"]
    regular = traces.volumes([p for p in given if p.source in ("mpc", "exponential")])
    unusual = traces.volumes([p for p in given if p.source in ("fallback", "operator")])
    missed = traces.volumes([pulse for pulse in past if pulse.state != "delivered"])
    planned, advised = traces.planned_pulses(run, reactor), reactor.advised_ul
    layers = [
        Layer("stems", "given", regular.time_min, regular.value, label="given"),
        Layer("stems", "unusual", unusual.time_min, unusual.value),
        Layer("points", "unusual", unusual.time_min, unusual.value, label="override or fallback"),
        Layer("rings", "flagged", missed.time_min, missed.value, label="not given or unconfirmed"),
        Layer("stems", "forecast", planned.time_min, planned.value, label="planned"),
        Layer("rings", "forecast", advised.time_min, advised.value, label="would have fed"),
    ]
    height = Axis.holding([np.array([run.experiment.feed.min_ul]), *(a.value for a in layers)])
    return replace(_over_the_run(run, reactor, "Pulses", "µL", height, layers), columns=700)


def state_plots(run: RunRecord, reactor: ReactorRecord) -> list[Plot]:
    """Each of the model's states, then the volume, then the pH if it was measured."""
    plots = [_state_plot(run, reactor, state) for state in run.model.states]
    volume = traces.estimate_layers(reactor, "volume_ml")[1:]
    height = Axis.holding([np.array([reactor.condition.volume_ml]), volume[0].value], False)
    plots.append(_over_the_run(run, reactor, "Volume", "mL", height, volume))
    if len(ph := reactor.measurements.get("ph") or Series()):
        layers = traces.measurement_layers(reactor, "ph")
        height = Axis.holding(
            [ph.value.clip(0, 14) + room for room in (-0.1, 0.1)], from_zero=False
        )
        plots.append(_over_the_run(run, reactor, "pH", "", height, layers))
    return plots


def _state_plot(run: RunRecord, reactor: ReactorRecord, state: State) -> Plot:
    ahead = traces.forecast(run, reactor, state.key)
    foreseen = reactor.assay_forecasts.get(state.channel) or Series()
    layers = [
        *traces.estimate_layers(reactor, state.key),
        Layer("line", "forecast", ahead.time_min, ahead.value, label="forecast"),
        Layer("rings", "forecast", foreseen.time_min, foreseen.value, label="assay, forecast"),
        *traces.measurement_layers(reactor, state.channel),
    ]
    height = state_axis(state, layers)
    return _over_the_run(run, reactor, state_title(state), state_unit(state), height, layers)


def state_axis(state: State, layers: Iterable[Layer]) -> Axis:
    """Neither a wide band nor a wild assay flattens the rest, and noise alone does not fill it."""
    values = [
        layer.value[layer.value <= state.plausible_max]
        for layer in layers
        if layer.shape != "band" and layer.style != "flagged"
    ]
    return Axis.holding([*values, np.array([10 * state.noise.absolute if state.noise else 0])])


def _milestones(run: RunRecord, reactor: ReactorRecord) -> list[Rule]:
    named = ((reactor.latest.batch_end_min, "batch end"), (reactor.induction_min, "induction"))
    rules = sorted(Rule(at, "milestone", label) for at, label in named if at is not None)
    if len(rules) == 2 and rules[1].at - rules[0].at < CROWDED_SHARE * run.experiment.duration_min:
        first, second = rules  # their labels turn away from each other
        return [first._replace(style="milestone left"), second._replace(style="milestone right")]
    return rules


def _over_the_run(
    run: RunRecord, reactor: ReactorRecord, title: str, unit: str, height: Axis, layers: list[Layer]
) -> Plot:
    moments = _milestones(run, reactor)
    future_min = None if run.ended else run.now_min
    if future_min is not None:
        moments.append(Rule(future_min, "now", "now"))
    time = Axis.hours(0, run.experiment.duration_min)
    return Plot(title, unit, time, height, layers, moments, future_min=future_min)
