"""Settings that are allowed, but are more likely a slip than a wish."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from pulsefeed.experiment.settings import Condition, Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.files.reactor_names import well_key
from pulsefeed.models import model_named

Slip = tuple[str, str]
"""A field, and why it is in doubt."""


def likely_slips(experiment: Experiment, now: datetime) -> list[Slip]:
    slips = [*_timing(experiment, now), *_feed(experiment), *_tuning(experiment)]
    for index, condition in enumerate(experiment.conditions):
        own = (*_culture(experiment, condition), *_limits(experiment, condition))
        slips += [(f"conditions[{index}].{field}", doubt) for field, doubt in own]
    for key, count in Counter(map(well_key, experiment.reactors)).items():
        if count > 1:
            alike = " and ".join(name for name in experiment.reactors if well_key(name) == key)
            slips.append(("conditions", f"{alike} look like one reactor, but count as {count}"))
    return slips


def _timing(experiment: Experiment, now: datetime) -> Iterator[Slip]:
    timetable = Timetable.of(experiment)
    age_min = timetable.minutes_at(now)
    if experiment.clock == "external":
        yield "clock", "is external, so nothing is fed unless a simulator or a replay moves it"
    elif age_min > experiment.duration_min:
        yield "start", "this run is over: it can be replayed or simulated, but will feed nothing"
    elif age_min > 55:
        yield "start", f"was {age_min:.0f} min ago. Is that the inoculation, in the right zone?"
    elif experiment.start - now > timedelta(days=180):
        yield "start", f"is {(experiment.start - now).days} days away. Is the year right?"
    if experiment.duration_min < 100:
        yield "duration_min", f"{experiment.duration_min:g} min is short. Did you mean hours?"
    if experiment.pulse_interval_min > 60:
        yield "pulse_interval_min", "is over an hour. Did you mean seconds?"
    if experiment.offset_s < 10:
        yield "offset_s", "leaves a cycle under 10 s to plan. Did you mean minutes?"


def _feed(experiment: Experiment) -> Iterator[Slip]:
    feed = experiment.feed
    if feed.glucose_g_per_l <= 50:
        as_percent = f"{feed.glucose_g_per_l:g}% would be {10 * feed.glucose_g_per_l:g} g/L"
        yield "feed.glucose_g_per_l", f"is thin for a feed. Is it a percentage? {as_percent}"
    if feed.glucose_g_per_l > 900:
        yield "feed.glucose_g_per_l", "is more glucose than water dissolves. Is it in mM?"
    if feed.max_ul < 1:
        yield "feed.max_ul", f"{feed.max_ul:g} µL is less than most robots pipette. Is it in mL?"
    if feed.budget_ul is not None and feed.budget_ul < 10 * feed.min_ul:
        yield "feed.budget_ul", "is used up by fewer than ten of the smallest pulses. Is it in mL?"


def _tuning(experiment: Experiment) -> Iterator[Slip]:
    for channel, noise in experiment.noise.items():
        if noise.relative >= 1:
            yield f"noise.{channel}.relative", f"means {noise.relative:.0%}. 5% is written 0.05"
    if all(condition.induction_min is None for condition in experiment.conditions):
        if experiment.inducer_reported:
            yield "inducer_reported", "is set, but no condition has an induction_min"
        if experiment.control.product_weight > 0.5:
            yield "control.product_weight", "favours product, but no condition is induced"


def _culture(experiment: Experiment, condition: Condition) -> Iterator[Slip]:
    states = {state.role: state for state in model_named(experiment.model).states}
    cells, sugar = states["biomass"], states["substrate"]
    biomass, substrate = (condition.initial.get(s.key, s.initial) or 0.0 for s in (cells, sugar))
    if biomass > substrate > 0:
        yield (
            f"initial.{cells.key}",
            f"{biomass:g} g/L of {cells.channel} would eat {substrate:g} g/L of {sugar.channel} "
            f"almost at once. Are {cells.channel} and {sugar.channel} swapped?",
        )
    elif substrate == 0:
        yield f"initial.{sugar.key}", "is 0, so there is no batch phase"
    elif substrate > 50:
        yield f"initial.{sugar.key}", f"{substrate:g} g/L is a lot for a batch. Is it in mM?"
    if condition.induction_min is not None:
        if condition.induction_min >= experiment.duration_min:
            yield "induction_min", "is not before the end of the run, so no product is made"
        elif 0 < condition.induction_min <= 24:
            yield "induction_min", f"is {condition.induction_min:g} min in. Did you mean hours?"


def _limits(experiment: Experiment, condition: Condition) -> Iterator[Slip]:
    bound, volume_ml = condition.dot_min_percent, condition.volume_ml
    if 0 < bound < 1:
        yield "dot_min_percent", f"is in percent: {bound:.0%} is written {100 * bound:g}"
    if bound > 60:
        yield "dot_min_percent", f"a DOT above {bound:g}% leaves little room to feed"
    if volume_ml >= 1000:
        yield "initial.volume_ml", f"{volume_ml:g} mL is no mini-bioreactor. Is it in µL?"
    elif volume_ml < 0.1:
        yield "initial.volume_ml", f"{volume_ml:g} mL is a drop. Is it in litres?"
    elif experiment.feed.max_ul > 50 * volume_ml:
        yield "initial.volume_ml", "the largest pulse, feed.max_ul, is over 5% of this volume"
    if experiment.capacity_ml(condition) < volume_ml + 10 * experiment.feed.min_ul / 1000:
        yield "initial.volume_ml", "leaves room in the vessel for fewer than ten pulses"
