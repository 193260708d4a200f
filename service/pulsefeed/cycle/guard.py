"""The one check that every pulse passes, whoever proposed it."""

import math
from dataclasses import dataclass, replace

from pulsefeed.cycle.snapshot import Standing
from pulsefeed.experiment.alarms import Alarm
from pulsefeed.experiment.pulses import Pulse, round_down_ul
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import Timetable


@dataclass(frozen=True)
class Refusal:
    """No pulse in this slot."""

    reason: str
    alarm: Alarm | None = None


def headroom_ul(experiment: Experiment, reactor: str, standing: Standing) -> float:
    """The room left, by the liquid-handling record. Evaporation is a guess, and makes none."""
    condition = experiment.condition_of(reactor)
    return 1000 * (experiment.capacity_ml(condition) - condition.volume_ml) - standing.net_added_ul


def budget_left_ul(experiment: Experiment, standing: Standing) -> float:
    return (experiment.feed.budget_ul or math.inf) - standing.fed_ul


def guard(
    proposed: Pulse, experiment: Experiment, reactor: str, standing: Standing, slot: int
) -> Pulse | Refusal:
    """The pulse rounded down, and cut to what the vessel and the budget allow; or a refusal."""
    feed, timetable = experiment.feed, Timetable.of(experiment)
    if experiment.strategy == "observe":
        return Refusal("the experiment only observes")
    if slot >= timetable.closing_slot:
        return Refusal("the run has ended")
    if standing.paused:
        return Refusal(f"{reactor} is paused")
    if not feed.min_ul <= proposed.volume_ul <= feed.max_ul:  # true of NaN too
        return Refusal(
            f"{proposed.volume_ul:g} µL is not between {feed.min_ul:g} and {feed.max_ul:g} µL"
        )
    volume_ul = max(round_down_ul(proposed.volume_ul, feed.step_ul), feed.smallest_ul)
    reason = proposed.reason
    room_ul = headroom_ul(experiment, reactor, standing)
    for code, limit, left_ul in (
        ("volume_limit", "the vessel's capacity", room_ul),
        ("feed_budget", "the feed budget", budget_left_ul(experiment, standing)),
    ):
        if left_ul >= volume_ul:
            continue
        volume_ul = round_down_ul(max(left_ul, 0.0), feed.step_ul)
        if volume_ul < feed.smallest_ul:
            message = (
                f"{reactor} is not fed: {limit} leaves {volume_ul:g} µL, "
                f"and the smallest pulse is {feed.smallest_ul:g} µL."
            )
            return Refusal(message, Alarm(code, message))
        reason = f"{reactor}: {volume_ul:g} µL, limited by {limit}."
    return replace(proposed, volume_ul=volume_ul, reason=reason)
