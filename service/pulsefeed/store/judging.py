"""Which measurements and events can be used, and why the others cannot.

It is SQL, so that a row has its verdict from its commit on, before any cycle has seen it.
Whether a finite value is plausible is for the cycle to say.
"""

import math
from collections.abc import Iterable
from typing import Any, get_args

from sqlalchemy import ColumnElement, Table, Text, and_, case, or_

from pulsefeed.experiment.records import EventKind
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import model_named
from pulsefeed.store.engine import among
from pulsefeed.store.tables import events, measurements

MAX_RPM = 100_000

Rule = tuple[ColumnElement[bool], str]


def measurement_problem(experiment: Experiment) -> ColumnElement[str]:
    """The reason that a row cannot be used, or NULL. Voiding is a separate matter."""
    row, channels = measurements.c, model_named(experiment.model).channels
    return case(
        *_shared_rules(measurements, experiment),
        (_not_among(row.channel, channels), f"unknown channel: use {', '.join(channels)}"),
        (row.valid.is_(False), "marked as not valid"),
        (row.value.is_(None), "it has no value"),
        # In PostgreSQL, NaN is above every other number.
        (or_(row.value >= math.inf, row.value <= -math.inf), "the value is not a finite number"),
    ).cast(Text)


def event_problem(experiment: Experiment) -> ColumnElement[str]:
    """Likewise."""
    row, kinds = events.c, get_args(EventKind)
    vessel_ul = 1000 * max(map(experiment.capacity_ml, experiment.conditions))
    culture_ul = 1000 * max(condition.volume_ml for condition in experiment.conditions)
    stirs, pipettes = row.kind == "stirrer", row.kind != "stirrer"
    return case(
        *_shared_rules(events, experiment),
        (_not_among(row.kind, kinds), f"unknown kind: use {', '.join(kinds)}"),
        (and_(stirs, _not_up_to(row.rpm, MAX_RPM)), f"rpm is not a number from 0 to {MAX_RPM}"),
        (
            and_(pipettes, _not_up_to(row.volume_ul, vessel_ul)),
            f"volume_ul is not a number from 0 to the vessel's capacity, {vessel_ul:g} µL",
        ),
        (
            and_(row.kind == "sample", row.volume_ul >= culture_ul),
            f"the sample is as large as the whole culture, {culture_ul:g} µL at the start",
        ),
    ).cast(Text)


def _shared_rules(table: Table, experiment: Experiment) -> list[Rule]:
    row, end = table.c, Timetable.of(experiment).time_at(experiment.duration_min)
    return [
        (_not_among(row.reactor, experiment.reactors), "unknown reactor"),
        (row.time.is_(None), "it has no time"),
        (row.time < experiment.start, "the time is before the start of the run"),
        (row.time > end, "the time is after the end of the run"),
    ]


def _not_among(column: ColumnElement[Any], names: Iterable[str]) -> ColumnElement[bool]:
    return among(column, names).is_not(True)


def _not_up_to(column: ColumnElement[Any], most: float) -> ColumnElement[bool]:
    return column.between(0.0, float(most)).is_not(True)
