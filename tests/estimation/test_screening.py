import csv
from collections import defaultdict
from datetime import datetime

import numpy as np
import pytest

from pulsefeed.estimation.batch_end import batch_end_by_probe
from pulsefeed.estimation.screening import screen
from pulsefeed.experiment.records import Event, History, Series
from pulsefeed.models.vessel import channel_noise
from tests.support.cultures import ECOLI, experiment
from tests.support.outside_data import outside

NOISE = channel_noise(experiment(), ECOLI)
TIMES = np.arange(0, 100.5, 0.5)
LIVELY = 90 + np.random.default_rng(0).normal(size=len(TIMES))


def screened(now_min=100, **series):
    return screen(History(series).between(0, now_min), ECOLI, NOISE, now_min)


def test_implausible_values_are_flagged_and_slightly_odd_ones_are_kept():
    result = screened(
        dot=Series(np.arange(4.0), np.array([0, 103, 1e308, 0])),
        glucose=Series(np.arange(2.0), np.array([-0.02, -40])),
    )
    assert result.history.series("dot").value.tolist() == [103, 0]
    assert result.history.series("glucose").value.tolist() == [-0.02]
    assert {(flag.channel, flag.time_min) for flag in result.flags} == {
        ("dot", 0),
        ("dot", 2),
        ("glucose", 1),
    }


@pytest.mark.parametrize(("now_min", "stale"), [(105, False), (105.1, True)])
def test_dot_is_stale_after_five_minutes(now_min, stale):
    assert screened(now_min, dot=Series(TIMES, LIVELY)).probe.stale == stale


@pytest.mark.parametrize(("stuck_min", "flat"), [(85, True), (86, False)])
def test_a_stuck_probe_is_left_out_early_and_is_flat_after_fifteen_minutes(stuck_min, flat):
    result = screened(dot=Series(TIMES, np.where(stuck_min <= TIMES, 77.7, LIVELY)))
    assert result.probe.flat == flat
    assert result.history.series("dot").time_min.max() == stuck_min - 0.5


def test_measured_traces_are_flat_only_where_the_probe_is_dead():
    readings = defaultdict(list)
    with outside("data/tum_dot/run19_o2.csv").open() as file:
        for time, value, position in list(csv.reader(file))[1:]:
            readings[position].append((datetime.fromisoformat(time).timestamp() / 60, float(value)))
    flat = set()
    for position, pairs in readings.items():
        time_min, value = np.array(sorted(pairs)).T
        dot = Series(time_min - time_min[0], value)
        if any(screened(now_min, dot=dot).probe.flat for now_min in range(8, 1080, 10)):
            flat.add(position)
    assert flat == {"42"}  # it reads 0 from minute 28 to the end


def test_the_probe_alone_sees_a_clear_batch_end_but_not_a_stirrer_step():
    dot = Series(TIMES, np.where(TIMES < 80, LIVELY - TIMES / 4, LIVELY + 7))
    assert batch_end_by_probe(dot, [], 100) == pytest.approx(80, abs=2)
    assert batch_end_by_probe(dot.between(0, 78), [], 78) is None
    assert batch_end_by_probe(dot, [Event(80, "stirrer", rpm=3000)], 100) is None
