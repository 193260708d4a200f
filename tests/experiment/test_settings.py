from datetime import UTC, datetime

import pytest

from pulsefeed.experiment.fields import read_time
from pulsefeed.experiment.slots import Timetable
from pulsefeed.models import InvalidExperiment, parse_experiment
from tests.support.cultures import experiment, experiment_keys

TWICE = [experiment_keys()["conditions"][0] | {"name": name} for name in "AB"]
PRIOR = {"value": 1, "relative_sd": 0.1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"colour": "red"}, "colour: unknown key"),
        ({"conditions": TWICE}, 'conditions[1].reactors: A1 is already in condition "A"'),
        ({"feed": {"min_ul": 50}}, "feed.min_ul: 50 is above max_ul, 40"),
        ({"feed": {"min_ul": 3.1, "max_ul": 3.4, "step_ul": 0.5}}, "feed.step_ul: no multiple"),
        ({"offset_s": 300}, "offset_s: 300 s must be less than half the interval"),
        ({"start": "2027-03-01T08:00:00"}, "start: has no offset"),
        ({"timezone": "../etc"}, "is not an IANA zone"),
        ({"duration_min": "660"}, "duration_min: Input should be a valid number"),
        ({"model": "os.path"}, 'model: "os.path" is not installed'),
        ({"noise": {"od": {"relative": 0.1}}}, "noise.od: unknown key"),
        ({"estimation": {"groups": [["Z9"]]}}, "estimation.groups[0]: Z9 is in no condition"),
        ({"condition": {"strain": "K12"}}, 'conditions[0].strain: "K12" is unknown'),
        ({"condition": {"strain": {"parameters": {"mu": PRIOR}}}}, "parameters.mu: unknown"),
        ({"condition": {"initial": {"biomass_g_per_l": 1}}}, "glucose_g_per_l: is required"),
    ],
)
def test_a_wrong_experiment_is_refused_with_its_field_and_cause(keys, message):
    with pytest.raises(InvalidExperiment) as refusal:
        experiment(**keys)
    assert message in str(refusal.value)


def test_a_fault_in_the_only_condition_is_reported_once():
    with pytest.raises(InvalidExperiment) as refusal:
        experiment({"dot_min_percent": 120})
    assert [problem.field for problem in refusal.value.problems] == [
        "conditions[0].dot_min_percent"
    ]


def test_a_preset_fills_in_only_what_is_left_out():
    control = experiment(preset="paper", control={"horizon_min": 90}).control
    assert (control.horizon_min, control.risk, control.solver) == (90, 0.5, "collocation")


@pytest.mark.parametrize("preset", ["robust", "paper"])
def test_an_experiment_reads_back_from_its_json(preset):
    original = experiment({"strain": {"parameters": {"KS": PRIOR}}}, preset=preset)
    assert parse_experiment(original.model_dump(mode="json")) == original


def test_a_time_without_an_offset_is_read_in_the_zone_unless_the_clocks_change():
    assert read_time("2027-07-01 12:00", "Europe/Berlin") == datetime(2027, 7, 1, 10, tzinfo=UTC)
    for ambiguous in ("2027-10-31T02:30:00", "2027-03-28T02:30:00"):
        with pytest.raises(ValueError, match="changes clocks"):
            read_time(ambiguous, "Europe/Berlin")


@pytest.mark.parametrize(
    ("now_min", "slot"), [(7.99, None), (8, 1), (17.99, 1), (18, 2), (9e9, 66)]
)
def test_a_cycle_comes_due_an_offset_before_its_slot(now_min, slot):
    assert Timetable.of(experiment()).latest_due_cycle(now_min) == slot
