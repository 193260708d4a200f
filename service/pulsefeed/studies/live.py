"""One experiment in a simulated lab, through a running service, scored like any campaign."""

import math
from datetime import datetime
from typing import Any

from pulsefeed.experiment.slots import Timetable
from pulsefeed.simulator.robot import Robot
from pulsefeed.studies.pools import Progress
from pulsefeed.studies.score import Belief, Score, score_reactor
from pulsefeed.studies.wording import BREACH, alarms, breaches, cell
from pulsefeed.views.tables import Table

_HEADER = (
    "Condition",
    "Biomass, g/L",
    "Product, g/L",
    "Feed, µL",
    "Lowest true DOT, %",
    "Bound, %",
    "Breaches",
    "Biomass error, %",
)


async def run_live(robot: Robot, progress: Progress | None = None) -> Score:
    """Let the robot work to the end, and note after each cycle what the service believes."""
    timetable = Timetable.of(robot.experiment)
    model = next(iter(robot.plate.values())).script.model
    key = next(state.key for state in model.states if state.role == "biomass")
    beliefs: dict[str, list[Belief]] = {name: [] for name in robot.plate}
    seen_slot = None
    async for now_min in robot.rounds():
        if (slot := timetable.latest_due_cycle(now_min)) is None or slot == seen_slot:
            continue
        seen_slot = slot
        for reactor in robot.status["reactors"]:
            beliefs[reactor["reactor"]].append(_belief(reactor, key, timetable, now_min))
        if progress:
            progress(slot, timetable.closing_slot)
    return Score(tuple(score_reactor(robot.plate[name].truth(), beliefs[name]) for name in beliefs))


def harvest_table(score: Score) -> Table:
    rows = [
        [
            name,
            cell(part.biomass_g_per_l, 2),
            cell(part.product_g_per_l, 3),
            cell(part.feed_ul, 0),
            cell(part.lowest_dot_percent),
            " or ".join(sorted({f"{reactor.dot_min_percent:g}" for reactor in part.reactors})),
            breaches(part),
            cell(100 * part.biomass_rms_error),
        ]
        for name, part in (*score.by_condition().items(), ("All", score))
    ]
    note = (
        "True values from the simulator, as means over replicates. The error is the RMS of the "
        f"service's estimates after the batch end. {BREACH} Alarms: {alarms(score)}."
    )
    return Table("Harvest by condition", _HEADER, rows, note)


def _belief(reactor: dict[str, Any], key: str, timetable: Timetable, now_min: float) -> Belief:
    alarms = tuple(alarm["code"] for alarm in reactor["alarms"])
    if (estimate := reactor["estimate"]) is None:
        return Belief(now_min, math.nan, math.nan, alarms)
    time_min = timetable.minutes_at(datetime.fromisoformat(estimate["time"]))
    return Belief(time_min, estimate[key]["value"], estimate[key]["sd"], alarms)
