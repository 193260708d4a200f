"""Everything that a cycle may know. The same snapshot always gives the same decisions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from pulsefeed.cycle.decisions import CycleResult
from pulsefeed.experiment.records import History
from pulsefeed.experiment.settings import Condition, Experiment


@dataclass(frozen=True)
class Standing:
    """Where a reactor stands now: the operator's word, and totals over the whole run."""

    dot_min_percent: float
    induction_min: float | None
    """When induction is planned."""
    inducer_added_min: float | None = None
    """The time of the first `inducer` event."""
    declared_batch_end_min: float | None = None
    paused: bool = False
    fed_ul: float = 0.0
    """All doses, unconfirmed ones too, and `glucose` events."""
    net_added_ul: float = 0.0
    """`fed_ul` and every other addition, less the samples."""

    @classmethod
    def from_history(cls, condition: Condition, whole: History) -> Self:
        """The standing of a reactor that no operator has touched."""
        dosed_ul = sum(dose.volume_ul for dose in whole.doses)
        events = whole.events
        return cls(
            condition.dot_min_percent,
            condition.induction_min,
            inducer_added_min=next((e.time_min for e in events if e.kind == "inducer"), None),
            fed_ul=dosed_ul + sum(e.volume_ul for e in events if e.kind == "glucose"),
            net_added_ul=dosed_ul
            + sum(-e.volume_ul if e.kind == "sample" else e.volume_ul for e in events),
        )


@dataclass(frozen=True)
class Snapshot:
    experiment: Experiment
    slot: int
    now_min: float
    """The experiment's clock when the cycle runs: the slot's cycle time, or later."""
    standings: Mapping[str, Standing]
    histories: Mapping[str, History]
    """From `previous.history_from_min` to now. From the start, when there is no previous
    result or anything is revised."""
    previous: CycleResult | None = None
    revised: frozenset[str] = frozenset()
    """Reactors for which something dated before `previous.history_from_min` has arrived, changed
    or been voided since that cycle. Their groups are fitted again from the start."""
