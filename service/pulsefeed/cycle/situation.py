"""One reactor after the fit: is it feeding, can its data be trusted, and what should be planned."""

import math
from dataclasses import dataclass
from functools import cached_property

from pulsefeed.control.outlook import recent_handling
from pulsefeed.cycle.decisions import Phase, ReactorDecision
from pulsefeed.cycle.estimating import Finding, induced_at_min
from pulsefeed.cycle.planning import PlanTask
from pulsefeed.cycle.snapshot import Standing
from pulsefeed.estimation.batch_end import batch_end_by_probe
from pulsefeed.estimation.screening import Screened
from pulsefeed.experiment.failure import SolverFailure
from pulsefeed.experiment.settings import Experiment
from pulsefeed.experiment.slots import TIME_SLACK_MIN, Timetable

_RECONSIDER_EVERY_SLOTS = 6

# Keys of ReactorDecision.notes
LAST_PULSE_UL = "last_pulse_ul"
TRUSTED_PULSE_UL = "trusted_pulse_ul"
BLOCKED = "blocked"
FAILURES_IN_A_ROW = "failures_in_a_row"
BATCH_BIOMASS_G = "batch_biomass_g"
FEEDING_FROM_MIN = "feeding_from_min"
BIOMASS_YIELD = "biomass_yield"
MAINTENANCE_PER_H = "maintenance_per_h"


@dataclass(frozen=True)
class Situation:
    experiment: Experiment
    reactor: str
    place: int
    """Among all the reactors of the run."""
    slot: int
    now_min: float
    standing: Standing
    screened: Screened
    previous: ReactorDecision
    finding: Finding | SolverFailure

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable.of(self.experiment)

    @cached_property
    def batch_end_min(self) -> float | None:
        declared_min = self.standing.declared_batch_end_min
        if self.previous.batch_end_min is not None:
            return self.previous.batch_end_min
        if declared_min is not None and declared_min <= self.timetable.due_min(self.slot):
            return declared_min
        if isinstance(self.finding, Finding) and self.finding.batch_end_min is not None:
            return self.finding.batch_end_min
        history = self.screened.history
        return batch_end_by_probe(history.series("dot"), history.events, self.now_min)

    @property
    def phase(self) -> Phase:
        induced_min = induced_at_min(self.experiment, self.standing)
        if self.batch_end_min is None:
            return "batch"
        return "induced" if induced_min is not None and induced_min <= self.now_min else "fed_batch"

    @property
    def feeding(self) -> bool:
        return (
            self.batch_end_min is not None
            and self.experiment.strategy != "observe"
            and self.slot < self.timetable.closing_slot
            and not self.standing.paused
        )

    @property
    def missed_doses_min(self) -> list[float]:
        return self.finding.missed_doses_min if isinstance(self.finding, Finding) else []

    @property
    def _needle_unchecked(self) -> bool:
        """It was blocked, and without a fit nothing says that it has cleared."""
        return isinstance(self.finding, SolverFailure) and bool(self.previous.notes.get(BLOCKED))

    @property
    def awaits_inducer(self) -> bool:
        planned_min = self.standing.induction_min
        return (
            self.experiment.inducer_reported
            and self.standing.inducer_added_min is None
            and planned_min is not None
            and planned_min <= self.timetable.due_min(self.slot) + TIME_SLACK_MIN
        )

    @property
    def hold(self) -> tuple[float, str] | None:
        """A volume that the pulse may not exceed now, and why."""
        notes, smallest_ul = self.previous.notes, self.experiment.feed.smallest_ul
        trusted_ul = notes.get(TRUSTED_PULSE_UL, smallest_ul)
        if self.screened.probe.doubtful:
            return trusted_ul, "held down while the DOT readings are missing or stuck"
        if self.missed_doses_min or self._needle_unchecked:
            return trusted_ul, "held down while the culture does not answer its pulses"
        if self.awaits_inducer:
            return trusted_ul, "held down until the inducer is reported"
        return None

    def plan_task(self) -> PlanTask | None:
        if not (self.feeding and self.experiment.strategy == "mpc"):
            return None
        if not isinstance(self.finding, Finding):
            return None
        plan = self.previous.plan
        return PlanTask(
            self.experiment,
            self.reactor,
            self.slot,
            self.finding.belief,
            self.standing,
            recent_handling(self.screened.history.events, self.now_min),
            self.previous.notes.get(LAST_PULSE_UL),
            self.hold[0] if self.hold else math.inf,
            plan.pulses_ul[self.slot - plan.first_slot :] if plan else (),
            # Reactors take turns, so that no cycle is much longer than another.
            reconsider=(self.slot + self.place) % _RECONSIDER_EVERY_SLOTS == 0,
        )
