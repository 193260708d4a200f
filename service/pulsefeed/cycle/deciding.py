"""From a reactor's situation and plan to its decision."""

from pulsefeed.cycle import proposals
from pulsefeed.cycle import situation as keys
from pulsefeed.cycle.alarms import data_alarms
from pulsefeed.cycle.decisions import ReactorDecision
from pulsefeed.cycle.estimating import Finding
from pulsefeed.cycle.guard import Refusal, guard
from pulsefeed.cycle.planning import Planned
from pulsefeed.cycle.situation import Situation
from pulsefeed.experiment.alarms import Alarm
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.experiment.records import Flag

_SCREENING_TOLD_FOR_MIN = 20.0


def decide(situation: Situation, planned: Planned | SolverFailure | None) -> ReactorDecision:
    previous, finding, reactor = situation.previous, situation.finding, situation.reactor
    alarms, notes = list(data_alarms(situation)), dict(previous.notes)
    failure = next((r for r in (finding, planned) if isinstance(r, SolverFailure)), None)
    notes[keys.FAILURES_IN_A_ROW] = notes.get(keys.FAILURES_IN_A_ROW, 0.0) + 1 if failure else 0.0
    if isinstance(finding, Finding):
        notes[keys.BLOCKED] = float(bool(finding.missed_doses_min))
    if failure:
        stage = "fit" if failure is finding else "plan"
        alarms.append(Alarm("solver_failed", f"{reactor}'s {stage} failed: {failure.reason}."))
    if isinstance(planned, Planned) and planned.unreachable_dot_percent is not None:
        message = (
            f"{reactor}'s DOT is predicted to fall to {planned.unreachable_dot_percent:.1f}%, "
            f"below its bound of {situation.standing.dot_min_percent:g}%, whatever it is fed."
        )
        alarms.append(Alarm("dot_bound_unreachable", message))

    pulse: Pulse | None = None
    if situation.feeding:
        proposed = _proposal(situation, planned, notes)
        match guard(proposed, situation.experiment, reactor, situation.standing, situation.slot):
            case Pulse() as pulse:
                notes[keys.LAST_PULSE_UL] = pulse.volume_ul
                if not alarms or not situation.hold:
                    notes[keys.TRUSTED_PULSE_UL] = pulse.volume_ul
            case Refusal(alarm=Alarm() as alarm):
                alarms.append(alarm)

    return ReactorDecision(
        reactor,
        situation.phase,
        situation.batch_end_min,
        finding.estimate if isinstance(finding, Finding) else previous.estimate,
        planned.plan if isinstance(planned, Planned) else previous.plan,
        pulse,
        alarms,
        _flags(situation),
        notes,
    )


def _proposal(
    situation: Situation, planned: Planned | SolverFailure | None, notes: dict[str, float]
) -> Pulse:
    if isinstance(planned, Planned):
        return proposals.planned_pulse(situation, planned)
    if situation.experiment.strategy == "exponential":
        if keys.BATCH_BIOMASS_G not in notes and isinstance(situation.finding, Finding):
            notes.update(proposals.exponential_start(situation, situation.finding.estimate))
        if keys.BATCH_BIOMASS_G in notes:
            return proposals.exponential_pulse(situation, notes)
    return proposals.fallback_pulse(situation, int(notes[keys.FAILURES_IN_A_ROW]))


def _flags(situation: Situation) -> list[Flag]:
    """Those of DOT readings only while they are new, as a stuck probe makes hundreds."""
    last = situation.previous.estimate
    from_min = (last.time_min if last else 0.0) - _SCREENING_TOLD_FOR_MIN
    flags = [f for f in situation.screened.flags if f.channel != "dot" or f.time_min >= from_min]
    return flags + (situation.finding.outliers if isinstance(situation.finding, Finding) else [])
