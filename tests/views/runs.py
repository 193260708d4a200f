"""Small runs written out by hand, so that a test knows every number that should be shown."""

from html.parser import HTMLParser

import numpy as np

from pulsefeed.cycle.decisions import (
    Curve,
    CycleResult,
    Estimate,
    FeedPlan,
    Quantity,
    ReactorDecision,
)
from pulsefeed.experiment.records import Dose, History, Series
from pulsefeed.models import parse_experiment
from pulsefeed.views.record import RunRecord

INITIAL = {"biomass_g_per_l": 0.25, "glucose_g_per_l": 3.5}


def experiment_of(*groups, initial=INITIAL, **keys):
    conditions = [
        {"name": f"c{index}", "reactors": list(group), "initial": initial, "induction_min": 90}
        for index, group in enumerate(groups)
    ]
    start = "2027-03-01T08:00:00Z"
    return parse_experiment(
        {"name": "run", "start": start, "duration_min": 120, "conditions": conditions} | keys
    )


def series(*pairs):
    return Series(*np.array(pairs, dtype=float).reshape(-1, 2).T)


def decision(reactor, slot, states, lowest_dot=35.0, **fields):
    """The decision of the cycle two minutes before a slot, with pulses of 5, 6 and 7 µL planned."""
    now_min = 10 * slot - 2
    estimate = Estimate(
        now_min,
        {key: Quantity(value, 0.05 * value) for key, value in states.items()},
        {"qS_max": Quantity(1.5, 0.042), "qm": Quantity(0.04, 0.02)},
        ["qS_max", "qm"],
        Curve([now_min - 8, now_min], {"dot_percent": [lowest_dot, 90.0]}),
    )
    ahead = {key: [value] * 3 for key, value in states.items()}
    forecast = Curve([10.0 * (slot + k) for k in (1, 2, 3)], ahead)
    plan = FeedPlan(slot, [5.0, 6.0, 7.0], forecast)
    return ReactorDecision(reactor, "fed_batch", 15.0, estimate, plan, **fields)


def cycle(slot, *decisions):
    return CycleResult(slot, 10.0 * slot - 2, {d.reactor: d for d in decisions}, {}, 0.0)


def triplicate():
    """Biomass ends at 4, 5 and 6 g/L, each after 30 µL. A2's DOT dips to 12 in the batch."""
    final = {"A1": 4.0, "A2": 5.0, "A3": 6.0}
    lowest = {("A2", 1): 12.0, ("A3", 3): 21.5}
    cycles = [
        cycle(
            slot,
            *(
                decision(r, slot, {"biomass_g_per_l": x * slot / 4}, lowest.get((r, slot), 35.0))
                for r, x in final.items()
            ),
        )
        for slot in (1, 2, 3, 4)
    ]
    history = History({"biomass": series((5, 1.0))}, doses=(Dose(20, 10.0), Dose(30, 20.0)))
    return RunRecord.from_cycles(experiment_of(final), dict.fromkeys(final, history), cycles)


class Document(HTMLParser):
    """The text and the elements of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.elements, self._texts = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self._texts.append(data)
