"""The alarms that a reactor's data call for."""

from collections.abc import Iterator

from pulsefeed.cycle.situation import Situation
from pulsefeed.experiment.alarms import Alarm

_INDUCER_OVERDUE_AFTER_MIN = 5.0


def data_alarms(situation: Situation) -> Iterator[Alarm]:
    reactor, probe, now_min = situation.reactor, situation.screened.probe, situation.now_min
    if probe.stale:
        yield Alarm(
            "stale_dot", f"{reactor} has had no DOT reading for {probe.silent_min:.0f} min."
        )
    elif probe.flat:
        yield Alarm(
            "flat_dot", f"{reactor}'s probe has read one value for {probe.constant_min:.0f} min."
        )

    doses, unanswered_min = situation.screened.history.doses, situation.missed_doses_min
    missed_min = [d.time_min for d in doses if d.confirmed and d.time_min in unanswered_min]
    if missed_min:
        yield Alarm(
            "no_pulse_response",
            f"{reactor}'s DOT has not answered an acknowledged pulse "
            f"since minute {missed_min[0]:.0f}.",
        )

    expired_before_min = now_min - situation.experiment.pulse_interval_min / 2
    unconfirmed = [d for d in doses if not d.confirmed and d.time_min <= expired_before_min]
    if unconfirmed:
        yield Alarm(
            "unconfirmed_pulse",
            f"{reactor}'s pulse of {unconfirmed[-1].volume_ul:g} µL for minute "
            f"{unconfirmed[-1].time_min:g} was claimed and never acknowledged.",
        )

    planned_min = situation.standing.induction_min or 0.0
    if situation.awaits_inducer and now_min > planned_min + _INDUCER_OVERDUE_AFTER_MIN:
        yield Alarm(
            "inducer_late",
            f"{reactor}'s inducer was due at minute {planned_min:g} and has not been reported.",
        )
