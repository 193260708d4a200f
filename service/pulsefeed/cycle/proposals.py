"""The pulse that each strategy proposes, and the one that stands in when a solver fails."""

from types import SimpleNamespace

from pulsefeed.control.exponential import exponential_pulse_ul
from pulsefeed.cycle import situation as keys
from pulsefeed.cycle.decisions import Estimate
from pulsefeed.cycle.estimating import induced_at_min
from pulsefeed.cycle.planning import Planned
from pulsefeed.cycle.situation import Situation
from pulsefeed.experiment.pulses import Pulse, PulseSource, round_down_ul
from pulsefeed.models import model_named

_FAILURES_ON_THE_LAST_PLAN = 2
_STEP_DOWN_FACTOR = 0.5


def planned_pulse(situation: Situation, planned: Planned) -> Pulse:
    return _pulse(situation, planned.plan.pulses_ul[0], "mpc", planned.limited_by)


def fallback_pulse(situation: Situation, failures: int) -> Pulse:
    """The last plan's pulse at first. A plan ages without feedback, so then less and less."""
    plan, smallest_ul = situation.previous.plan, situation.experiment.feed.smallest_ul
    ahead_ul = plan.pulses_ul[situation.slot - plan.first_slot :] if plan else []
    if not ahead_ul:
        why = "the smallest pulse, as the solver failed and there is no plan to follow"
        return _pulse(situation, smallest_ul, "fallback", why)
    if failures <= _FAILURES_ON_THE_LAST_PLAN:
        return _pulse(
            situation, ahead_ul[0], "fallback", "from the last plan, as the solver failed"
        )
    last_ul = situation.previous.notes.get(keys.LAST_PULSE_UL, smallest_ul)
    why = f"stepping down to a safe feed after {failures} solver failures in a row"
    return _pulse(situation, min(ahead_ul[0], _STEP_DOWN_FACTOR * last_ul), "fallback", why)


def exponential_start(situation: Situation, estimate: Estimate) -> dict[str, float]:
    """The notes that fix an exponential feed's curve, from the estimate at the batch's end."""
    model = model_named(situation.experiment.model)
    biomass = next(state for state in model.states if state.role == "biomass")
    parameters = SimpleNamespace(**{name: q.value for name, q in estimate.parameters.items()})
    biomass_yield, maintenance_per_h = model.feed_demand(parameters)
    volume_l = estimate.states["volume_ml"].value / 1000
    return {
        keys.BATCH_BIOMASS_G: estimate.states[biomass.key].value * volume_l,
        keys.FEEDING_FROM_MIN: situation.timetable.due_min(situation.slot),
        keys.BIOMASS_YIELD: biomass_yield,
        keys.MAINTENANCE_PER_H: maintenance_per_h,
    }


def exponential_pulse(situation: Situation, notes: dict[str, float]) -> Pulse:
    experiment, due_min = situation.experiment, situation.timetable.due_min(situation.slot)
    induced_min = induced_at_min(experiment, situation.standing)
    why = (
        f"on the curve for a growth rate of {experiment.control.exponential_rate_per_h:g} per hour"
    )
    if induced_min is not None and induced_min <= due_min:
        due_min, why = induced_min, "constant since induction"
    volume_ul = exponential_pulse_ul(
        experiment,
        (notes[keys.BIOMASS_YIELD], notes[keys.MAINTENANCE_PER_H]),
        notes[keys.BATCH_BIOMASS_G],
        max(due_min - notes[keys.FEEDING_FROM_MIN], 0),
    )
    if volume_ul == experiment.feed.largest_ul:
        why = "limited by the largest pulse allowed"
    return _pulse(situation, volume_ul, "exponential", why)


def _pulse(situation: Situation, volume_ul: float, source: PulseSource, why: str) -> Pulse:
    feed = situation.experiment.feed
    if situation.hold and volume_ul >= situation.hold[0]:
        volume_ul, why = situation.hold
    volume_ul = max(round_down_ul(volume_ul, feed.step_ul), feed.smallest_ul)
    return Pulse(volume_ul, source, f"{situation.reactor}: {volume_ul:g} µL, {why}.")
