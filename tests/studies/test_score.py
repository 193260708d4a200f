import math
from dataclasses import replace

import numpy as np
import pytest

from pulsefeed.experiment.records import Dose
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS, Fault
from pulsefeed.simulator.script import write_scripts
from pulsefeed.simulator.truth import Truth
from pulsefeed.studies.score import Belief, Score, score_reactor

DROPOUT = Fault("dot_dropout", "A1", 300, 312)
TRUTH = Truth(
    next(write_scripts(paper_experiment("A", 1), LABS["paper"], 0, [DROPOUT])),
    time_min=np.array([0.0, 600.0]),
    values={"biomass_g_per_l": np.array([0.0, 6.0]), "product_g_per_l": np.array([0.0, 0.5])},
    doses=(Dose(210, 5), Dose(220, 7)),
    batch_end_min=196,
    lowest_dot_percent=25,
)


def test_harvest_feed_and_the_first_pulse_come_from_the_truth():
    score = Score((score_reactor(TRUTH),))
    assert (score.biomass_g_per_l, score.product_g_per_l, score.feed_ul) == (6, 0.5, 12)
    assert score.first_pulse_delay_min == (14, 14)


def test_a_breach_is_more_than_one_point_below_the_bound():
    lowest = (25, 19.0, 18.9, 16.5)
    score = Score(tuple(score_reactor(replace(TRUTH, lowest_dot_percent=dot)) for dot in lowest))
    assert (score.breaches, score.deepest_points) == (2, 3.5)


def test_estimates_are_judged_only_after_the_batch_end():
    beliefs = [Belief(100, 9.0, 0.01), Belief(200, 2.06, 0.04), Belief(400, 3.84, 0.08)]
    score = Score((score_reactor(TRUTH, beliefs),))
    assert score.biomass_rms_error == pytest.approx(math.sqrt((0.03**2 + 0.04**2) / 2))
    assert score.band_coverage == 0.5


def test_an_alarm_counts_once_each_time_it_is_raised_unless_a_dropout_explains_it():
    stale, flat = ("stale_dot",), ("flat_dot",)
    raised = {100: flat, 110: flat, 120: (), 130: flat, 308: stale, 318: (), 400: stale}
    beliefs = [Belief(time_min, math.nan, math.nan, codes) for time_min, codes in raised.items()]
    assert score_reactor(TRUTH, beliefs).alarms == (
        (100, "flat_dot"),
        (130, "flat_dot"),
        (400, "stale_dot"),
    )


def test_a_reactor_that_was_never_fed_is_counted_and_breaches_nothing():
    score = Score((score_reactor(replace(TRUTH, doses=(), lowest_dot_percent=None)),))
    assert (score.never_fed, score.breaches) == (1, 0)
