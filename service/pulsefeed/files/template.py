"""A first experiment file, with comments, for a new run or for one that was recorded."""

import json
import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean

from pulsefeed.experiment.settings import DEFAULT_VOLUME_ML, Condition, Experiment, Feed
from pulsefeed.experiment.tuning import Control
from pulsefeed.files.reactor_names import natural_order
from pulsefeed.files.records import LabData

_TYPICAL_G_PER_L = {"biomass": 0.25, "glucose": 3.55}
_NEAR_THE_START = timedelta(minutes=45)

_EXPERIMENT = """\
# A pulsefeed experiment. Edit it, then run `pulsefeed check` on it.
# A setting behind a # is optional. docs/experiment.md lists them all.

name = {name}

# When the reactors are inoculated. Keep the offset, or add timezone = "Europe/Berlin".
start = {start}
duration_min = {duration_min}

# "mpc" plans each pulse, "exponential" follows a set growth rate, "observe" feeds nothing.
strategy = "mpc"
pulse_interval_min = {interval_min:g}

# Set this if the robot reports the inducer: the feed then steps up only once it is in.
# inducer_reported = true

# The feed solution, and the smallest pulse, largest pulse and step of the pipette.
[feed]
glucose_g_per_l = {feed.glucose_g_per_l:g}
min_ul = {feed.min_ul:g}
max_ul = {feed.max_ul:g}
step_ul = {feed.step_ul:g}
# The most that one reactor may get over the run.
# budget_ul = 1500

[control]
# The accepted chance that a pulse takes DOT below its bound. Less is safer and harvests less.
# risk = {control.risk:g}
# 0 plans for biomass alone, 1 for product alone.
# product_weight = {control.product_weight:g}

# One block for each condition. Its reactors are replicates, and share one estimation.
# `strain` is "generic" for an unknown E. coli, "I" or "II" for the paper's, or a file that
# `pulsefeed replay --save-strain` wrote. Leave `induction_min` out for no induction.
"""

_CONDITION = """
[[conditions]]
name = {name}
reactors = {reactors}
strain = {strain}
dot_min_percent = {bound:g}
{induction}

[conditions.initial]
{initial}
volume_ml = {volume_ml:g}
"""


@dataclass(frozen=True)
class Draft:
    """What differs from one new file to the next."""

    start: datetime
    duration_min: int
    conditions: list["DraftCondition"]


@dataclass(frozen=True)
class DraftCondition:
    name: str
    reactors: list[str]
    induction_min: float | None
    assays: dict[str, float | None] | None = None
    """For a recorded run: the first assay of each start value, if one was taken near the start."""


def new_run(now: datetime, replicates: int) -> Draft:
    condition = DraftCondition("A", [f"A{n}" for n in range(1, replicates + 1)], 540)
    return Draft(now.replace(second=0, microsecond=0), 660, [condition])


def recorded_run(data: LabData, replicates: int) -> Draft:
    times = [row.time for row in data.measurements] + [event.time for event in data.events]
    start = min(min(times), data.first_logged or max(times)).replace(microsecond=0)
    reactors = sorted(data.reactors, key=natural_order)
    early = sorted(
        (m for m in data.measurements if m.channel in _TYPICAL_G_PER_L and m.value > 0),
        key=lambda m: m.time,
    )
    first = {
        (m.reactor, m.channel): m for m in reversed(early) if m.time - start <= _NEAR_THE_START
    }
    conditions = []
    for index in range(0, len(reactors), replicates):
        group = reactors[index : index + replicates]
        assays: dict[str, float | None] = {}
        for channel in _TYPICAL_G_PER_L:
            values = [first[r, channel].value for r in group if (r, channel) in first]
            assays[channel] = fmean(values) if values else None
        induced = [e.time for e in data.events if e.kind == "inducer" and e.reactor in group]
        induction_min = (min(induced) - start) / timedelta(minutes=1) if induced else None
        conditions.append(DraftCondition(group[0], group, induction_min, assays))
    return Draft(start, max(1, math.ceil((max(times) - start) / timedelta(minutes=1))), conditions)


def experiment_text(draft: Draft, name: str, strain: str) -> str:
    text = _EXPERIMENT.format(
        name=_toml(name),
        start=draft.start.isoformat(),
        duration_min=draft.duration_min,
        interval_min=Experiment.model_fields["pulse_interval_min"].default,
        feed=Feed(),
        control=Control(),
    )
    for condition in draft.conditions:
        induction = "# induction_min = 540"
        if condition.induction_min is not None:
            induction = f"induction_min = {round(condition.induction_min, 1):g}"
        text += _CONDITION.format(
            name=_toml(condition.name),
            reactors=_toml(condition.reactors),
            strain=_toml(strain),
            bound=Condition.model_fields["dot_min_percent"].default,
            induction=induction,
            initial="\n".join(_start_value(condition, channel) for channel in _TYPICAL_G_PER_L),
            volume_ml=DEFAULT_VOLUME_ML,
        )
    return text


def _start_value(condition: DraftCondition, channel: str) -> str:
    value, origin = _TYPICAL_G_PER_L[channel], ""
    if condition.assays is not None:
        assay = condition.assays[channel]
        origin = " # from the first assay" if assay else " # a guess: no assay is near the start"
        value = assay or value
    return f"{channel}_g_per_l = {value:.3g}{origin}"


def _toml(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)  # JSON's strings and lists are TOML's too
