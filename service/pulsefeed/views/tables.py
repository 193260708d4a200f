"""Tables of plain text: the harvest, parameters, alarms and the log."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from pulsefeed.cycle.decisions import Quantity
from pulsefeed.experiment.settings import Condition
from pulsefeed.models.interface import Parameter
from pulsefeed.models.priors import strain_values
from pulsefeed.models.vessel import VESSEL_PARAMETERS, all_parameters
from pulsefeed.views import traces
from pulsefeed.views.record import PulseRecord, ReactorRecord, RunRecord
from pulsefeed.views.wording import (
    NOTHING,
    calendar,
    elapsed,
    number,
    state_title,
    state_unit,
    strain_name,
    with_sd,
)

PINNED, WEAKLY_PINNED = "●", "○"
PINNED_SHARE = 1 / 3
PINNED_NOTE = (
    f"Value ± standard deviation. {PINNED} Pinned down: the data have removed at least a third of "
    f"the prior's uncertainty. {WEAKLY_PINNED} Identifiable, but they have removed less."
)
LATEST_PULSES = 6


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    when_empty: str = "None."

    def newest_first(self) -> Self:
        return replace(self, rows=self.rows[::-1])


class ParameterRow(NamedTuple):
    parameter: Parameter
    prior: str
    estimate: str
    narrowed: float
    """The share of the prior's relative uncertainty that the data have removed."""
    identifiable: bool

    @property
    def mark(self) -> str:
        if not self.identifiable:
            return ""
        return PINNED if self.narrowed >= PINNED_SHARE else WEAKLY_PINNED


def harvest(run: RunRecord) -> Table:
    states = [state for state in run.model.states if state.role in ("biomass", "product")]
    rows = []
    for condition in run.experiment.conditions:
        group = run.replicates(condition)
        ends_min = [r.latest.batch_end_min for r in group if r.latest.batch_end_min is not None]
        lows = [low for r in group if (low := traces.lowest_dot_percent(r)) is not None]
        bounds = sorted({reactor.standing.dot_min_percent for reactor in group})
        rows.append(
            [
                condition.name,
                ", ".join(condition.reactors),
                strain_name(condition),
                elapsed(statistics.fmean(ends_min) if ends_min else None),
                *(_spread(q.value for r in group if (q := r.state(s.key))) for s in states),
                _spread((reactor.standing.fed_ul for reactor in group), most_decimals=0),
                f"{min(lows):z.1f}" if lows else NOTHING,
                ", ".join(f"{bound:g}" for bound in bounds),
            ]
        )
    header = ["Condition", "Reactors", "Strain", "Batch end"]
    header += [f"{state_title(state)}, {state_unit(state)}".rstrip(", ") for state in states]
    return Table(
        "Harvest by condition" if run.ended else "Conditions so far",
        [*header, "Feed, µL", "Lowest DOT, %", "Bound, %"],
        rows,
        "The latest estimates, as mean ± standard deviation over replicates. Lowest DOT is the "
        "estimated true DOT of any replicate since its batch ended.",
    )


def _spread(values: Iterable[float], most_decimals: int = 3) -> str:
    listed = list(values)
    if len(listed) < 2:
        return number(listed[0] if listed else None)
    return with_sd(Quantity(statistics.fmean(listed), statistics.stdev(listed)), most_decimals)


def parameter_rows(run: RunRecord, reactor: ReactorRecord) -> list[ParameterRow]:
    """Every parameter, in the model's order."""
    priors = strain_values(run.model, reactor.condition.strain)
    estimate = reactor.latest.estimate
    rows = []
    for parameter in all_parameters(run.model):
        prior = priors[parameter.symbol]
        fitted = estimate.parameters.get(parameter.symbol) if estimate else None
        narrowed = 0.0
        if fitted and fitted.value > 0 and prior.relative_sd > 0:
            narrowed = max(0.0, 1 - fitted.sd / fitted.value / prior.relative_sd)
        # The vessel's parameters take no part in subset selection.
        identifiable = parameter in VESSEL_PARAMETERS and narrowed >= PINNED_SHARE
        rows.append(
            ParameterRow(
                parameter,
                with_sd(Quantity(prior.value, prior.value * prior.relative_sd), most_decimals=6),
                with_sd(fitted, most_decimals=6),
                narrowed,
                identifiable
                or (estimate is not None and parameter.symbol in estimate.identifiable),
            )
        )
    return rows


def parameters(run: RunRecord, condition: Condition) -> Table:
    columns = [parameter_rows(run, reactor) for reactor in run.replicates(condition)]
    rows = [
        [
            across[0].parameter.symbol,
            across[0].parameter.unit,
            across[0].prior,
            *(f"{row.estimate} {row.mark}".strip() for row in across),
        ]
        for across in zip(*columns, strict=True)
    ]
    header = ["Parameter", "Unit", "Prior", *condition.reactors]
    return Table(f"Parameters of {condition.name}", header, rows, PINNED_NOTE)


def _pulses(title: str, listed: Iterable[tuple[str, PulseRecord]]) -> Table:
    rows = [
        [elapsed(p.due_min), reactor, f"{p.volume_ul:.4g}", p.state, p.source, p.reason]
        for reactor, p in listed
    ]
    return Table(title, ["Due", "Reactor", "µL", "State", "Source", "Reason"], rows)


def latest_pulses(reactor: ReactorRecord) -> Table:
    listed = ((reactor.name, pulse) for pulse in reactor.pulses[-LATEST_PULSES:])
    return _pulses("Latest pulses", listed).newest_first()


def overrides_and_fallbacks(run: RunRecord) -> Table:
    listed = [
        (name, pulse)
        for name, reactor in run.reactors.items()
        for pulse in reactor.pulses
        if pulse.source in ("operator", "fallback")
    ]
    return _pulses("Overrides and fallbacks", sorted(listed, key=lambda pair: pair[1].due_min))


def alarms(run: RunRecord) -> Table:
    rows = [
        [
            elapsed(alarm.raised_min),
            "not cleared" if alarm.cleared_min is None else elapsed(alarm.cleared_min),
            alarm.reactor,
            alarm.code,
            alarm.message,
        ]
        for alarm in sorted(run.alarms, key=lambda alarm: alarm.raised_min)
    ]
    return Table("Alarms", ["Raised", "Cleared", "Reactor", "Code", "Message"], rows)


def cleared_alarms(run: RunRecord) -> Table:
    cleared = [alarm for alarm in run.alarms if alarm.cleared_min is not None]
    return replace(alarms(replace(run, alarms=cleared)), title="Cleared alarms").newest_first()


def flagged(reactors: Iterable[ReactorRecord]) -> Table:
    """Flagged assays. The probe's many flagged readings show in its plot."""
    rows = [
        [elapsed(flag.time_min), reactor.name, flag.channel, number(flag.value), flag.reason]
        for reactor in reactors
        for flag in sorted(reactor.flags, key=lambda flag: flag.time_min)
        if flag.channel != "dot"
    ]
    return Table("Flagged assays", ["Drawn", "Reactor", "Channel", "Value", "Reason"], rows)


def log(run: RunRecord) -> Table:
    rows = [
        [elapsed(e.time_min), calendar(run.experiment, e.time_min), e.who, e.what, e.why]
        for e in run.log
    ]
    return Table("Log", ["Run time", "Date", "Who", "What", "Why"], rows, when_empty="No entries.")
