"""A reactor's record as layers of a plot."""

import math
from collections.abc import Sequence

import numpy as np

from pulsefeed.experiment.records import Series
from pulsefeed.views.layers import Layer
from pulsefeed.views.record import PulseRecord, ReactorRecord, RunRecord

SD_PER_95_PERCENT = 1.96
PROBE_GAP_MIN = 5.0
_STOPS_THE_FEED = {"volume_limit", "feed_budget"}
_HOLDS_THE_FEED = {"stale_dot", "flat_dot", "no_pulse_response", "inducer_late"}


def measured(reactor: ReactorRecord, channel: str) -> tuple[Series, Series]:
    """A channel's values that the fit took as they are, and those that it flagged."""
    series = reactor.measurements.get(channel) or Series()
    flags = {(round(f.time_min, 4), f.value) for f in reactor.flags if f.channel == channel}
    flagged = np.isin(series.value, [value for _, value in flags])
    for index in np.flatnonzero(flagged):
        flagged[index] = (round(float(series.time_min[index]), 4), series.value[index]) in flags
    return series.where(~flagged), series.where(flagged)


def measurement_layers(reactor: ReactorRecord, channel: str) -> list[Layer]:
    used, flagged = measured(reactor, channel)
    return [
        Layer("specks", "probe", used.time_min, used.value, label="probe")
        if channel in ("dot", "ph")
        else Layer("points", "assay", used.time_min, used.value, label="assay"),
        Layer("rings", "flagged", flagged.time_min, flagged.value, label="flagged"),
    ]


def probe_line(reactor: ReactorRecord) -> Layer:
    """The probe's readings, joined except across a dropout."""
    series = reactor.measurements.get("dot") or Series()
    gaps = np.flatnonzero(np.diff(series.time_min) > PROBE_GAP_MIN) + 1
    time_min = np.insert(series.time_min, gaps, series.time_min[gaps])
    return Layer("line", "probe", time_min, np.insert(series.value, gaps, np.nan), label="probe")


def estimate_layers(reactor: ReactorRecord, key: str) -> list[Layer]:
    """The band, then the line."""
    estimated = reactor.track.state(key)
    time_min, value = estimated.time_min, estimated.value
    reach = SD_PER_95_PERCENT * reactor.track.sds.get(key, 0.0)
    return [
        Layer("band", "estimate", time_min, value - reach, value + reach, label="95% band"),
        Layer("line", "estimate", time_min, value, label="estimate"),
    ]


def _ceiling_ul(run: RunRecord, reactor: ReactorRecord) -> float:
    """The most that the reactor will get while things stay as they are, whatever its plan says."""
    raised = {alarm.code for alarm in reactor.latest.alarms}
    if run.ended or reactor.standing.paused or raised & _STOPS_THE_FEED:
        return 0.0
    if raised & _HOLDS_THE_FEED:
        return reactor.latest.pulse.volume_ul if reactor.latest.pulse else 0.0
    return math.inf


def forecast(run: RunRecord, reactor: ReactorRecord, key: str) -> Series:
    """What the plan still expects. A plan that is not being followed forecasts nothing."""
    plan = reactor.latest.plan
    if plan is None or key not in plan.forecast.values or _ceiling_ul(run, reactor) < math.inf:
        return Series()
    whole = Series(np.array(plan.forecast.time_min), np.array(plan.forecast.values[key]))
    return whole.between(run.now_min, np.inf)


def planned_pulses(run: RunRecord, reactor: ReactorRecord) -> Series:
    """Published pulses and overrides that are still to be given, and the plan's for later slots."""
    timetable, ahead = run.timetable, {}
    if (plan := reactor.latest.plan) and (ceiling_ul := _ceiling_ul(run, reactor)):
        decided_slot = timetable.latest_due_cycle(run.now_min) or 0
        ahead = {
            timetable.due_min(slot): min(volume_ul, ceiling_ul)
            for slot, volume_ul in enumerate(plan.pulses_ul, plan.first_slot)
            if slot > decided_slot
        }
    ahead |= {pulse.due_min: pulse.volume_ul for pulse in reactor.pulses if is_to_come(run, pulse)}
    return Series(*np.array(sorted(ahead.items()), dtype=float).reshape(-1, 2).T)


def is_to_come(run: RunRecord, pulse: PulseRecord) -> bool:
    expires_min = pulse.due_min + run.experiment.pulse_interval_min / 2
    return pulse.state in ("pending", "claimed") and run.now_min <= expires_min and not run.ended


def next_open_due_min(run: RunRecord, reactor: ReactorRecord) -> float | None:
    """When the first pulse that an operator can still override is due."""
    timetable = run.timetable
    states = {round(p.due_min / timetable.interval_min): p.state for p in reactor.pulses}
    slot = math.floor(max(run.now_min, 0) / timetable.interval_min)
    if states.get(slot) != "pending":  # a pulse that is due but not yet claimed is still open
        slot += 1
    while states.get(slot, "pending") != "pending":
        slot += 1
    return timetable.due_min(slot) if slot < timetable.closing_slot else None


def volumes(pulses: Sequence[PulseRecord]) -> Series:
    return Series(
        np.array([pulse.due_min for pulse in pulses], dtype=float),
        np.array([pulse.volume_ul for pulse in pulses], dtype=float),
    )


def lowest_dot_percent(reactor: ReactorRecord) -> float | None:
    """The lowest estimated true DOT since the batch ended."""
    if reactor.latest.batch_end_min is None:
        return None
    fed = reactor.track.true_dot.between(reactor.latest.batch_end_min, np.inf).value
    fed = fed[np.isfinite(fed)]
    return float(fed.min()) if len(fed) else None
