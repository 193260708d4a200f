import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsefeed.cycle.decisions import Quantity
from pulsefeed.views import wording
from pulsefeed.views.axes import Axis
from pulsefeed.views.layers import GRID, Layer

UNIT = Axis(0, 100)


def path(shape, time_min, value, columns=100):
    layer = Layer(shape, "", np.array(time_min, dtype=float), np.array(value, dtype=float))
    return layer.path(UNIT, UNIT, columns)


def corners(path_data):
    numbers = re.findall(r"-?\d+", re.sub(r"h0|V\d+", " ", path_data))
    return np.array(numbers, dtype=int).reshape(-1, 2) / GRID


def test_a_value_is_drawn_at_its_share_of_both_axes():
    assert corners(path("points", [25], [10])).tolist() == [[0.25, 0.9]]


def test_thinning_a_line_keeps_a_dip_of_one_reading():
    value = np.full(100_000, 80.0)
    value[61_234] = 5
    drawn = corners(path("line", np.linspace(0, 100, len(value)), value))
    assert len(drawn) <= 2 * 101 + 2
    assert drawn[drawn[:, 1].argmax()] == pytest.approx([0.612, 0.95], abs=1e-3)


def test_thinning_points_keeps_the_one_that_stands_apart():
    value = np.full(100_000, 80.0)
    value[50_000] = 5
    drawn = corners(path("points", np.linspace(0, 100, len(value)), value))
    assert len(drawn) <= 102
    assert 0.95 in drawn[:, 1]


def test_a_line_is_not_joined_across_a_gap():
    assert path("line", [0, 10, 20, 30, 40], [1, 2, np.nan, 3, 4]).count("M") == 2


def test_values_off_the_scale_are_drawn_at_its_edge():
    assert corners(path("points", [10, 20], [1e308, -1e308]))[:, 1].tolist() == [0, 1]


@pytest.mark.parametrize("shape", ["line", "band", "points", "rings", "stems"])
def test_no_data_draw_nothing(shape):
    assert path(shape, [], []) == path(shape, [5], [np.nan]) == ""


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.floats(0, 1e12) | st.just(np.nan), max_size=4), st.booleans())
def test_an_axis_holds_its_values_under_a_few_distinct_ticks(values, from_zero):
    axis = Axis.holding([np.array(values)], from_zero)
    assert all(-1e-9 <= axis.share(value) <= 1 for value in values if not np.isnan(value))
    labels = [label for _, label in axis.ticks]
    assert 2 <= len(set(labels)) == len(labels) <= 7


def test_time_is_labelled_in_round_hours():
    assert Axis.hours(0, 660).ticks == tuple((60 * h, f"{h} h") for h in (0, 2, 4, 6, 8, 10))


@pytest.mark.parametrize(
    ("value", "sd", "written"),
    [
        (8.8761, 0.1234, "8.88 ± 0.12"),
        (625.4, 31.2, "625 ± 31"),
        (-1e-9, 1e-7, "0.000 ± 0.000"),
        (0.468, 0.0, "0.468"),
        (3.0, np.inf, "3.00"),
        (np.nan, 1.0, "–"),
    ],
)
def test_a_value_is_written_no_finer_than_it_is_known(value, sd, written):
    assert wording.with_sd(Quantity(value, sd)) == written
