import tomllib
from dataclasses import replace
from html import unescape
from typing import ClassVar, get_args

import pytest

from pulsefeed.cycle.decisions import Flag
from pulsefeed.experiment.alarms import ADVICE, Alarm
from pulsefeed.experiment.pulses import Pulse
from pulsefeed.experiment.settings import Noise
from pulsefeed.models import parse_experiment
from pulsefeed.models.interface import Model, Parameter, State
from pulsefeed.models.registry import installed_models
from pulsefeed.views import conditions, plate, reactor_plots, tables, traces
from pulsefeed.views.page import View, render_view
from pulsefeed.views.record import AlarmRecord, LogEntry, PulseRecord, RunRecord
from pulsefeed.views.report import render_report
from tests.views.runs import Document, cycle, decision, experiment_of, series, triplicate

MARKUP = """<img src=x onerror="alert('1')">&lt;{{7*7}}"""


def everything(run):
    first = run.experiment.reactors[0]
    live = replace(run, ended=False)
    views = [
        render_view(live, view, first if view == "reactor" else None) for view in get_args(View)
    ]
    return [*views, render_report(run)]


def with_a1(run, **changes):
    reactors = {**run.reactors, "A1": replace(run.reactors["A1"], **changes)}
    return replace(run, ended=False, reactors=reactors)


@pytest.mark.parametrize(
    ("groups", "columns", "places"),
    [
        ([["B1", "A3"], ["A1"]], 3, ["A1", None, "A3", "B1", None, None]),
        ([["A09", "A10"]], 2, ["A09", "A10"]),
        ([["x", "y", "z"], ["u", "v"]], 3, ["x", "y", "z", "u", "v", None]),
        ([["A1"], ["a01"]], 2, ["A1", "a01"]),
        ([[f"R{n}"] for n in range(1, 25)], 6, [f"R{n}" for n in range(1, 25)]),
    ],
)
def test_wells_keep_their_bench_positions_or_are_set_out_by_condition(groups, columns, places):
    assert plate.layout(experiment_of(*groups)) == (columns, places)


def test_the_harvest_is_the_mean_over_replicates_and_leaves_out_the_batchs_dot():
    table = tables.harvest(triplicate())
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert row["Biomass, g/L"] == "5.0 ± 1.0"
    assert row["Feed, µL"] == "30.0"
    assert row["Lowest DOT, %"] == "21.5"


def test_the_published_pulse_takes_the_place_of_the_planned_one():
    run = with_a1(triplicate(), pulses=[PulseRecord(40, 9.0, "pending", "operator", "")])
    planned = traces.planned_pulses(run, run.reactors["A1"])
    assert planned.time_min.tolist() == [40, 50, 60]
    assert planned.value.tolist() == [9, 6, 7]
    assert plate.well(run, "A1").next_pulse_ul == 9


def test_a_paused_reactor_shows_neither_a_next_pulse_nor_a_forecast():
    run = triplicate()
    run = with_a1(run, standing=replace(run.reactors["A1"].standing, paused=True))
    assert plate.well(run, "A1").next_pulse_ul is None
    assert len(traces.forecast(run, run.reactors["A1"], "biomass_g_per_l")) == 0
    assert len(traces.forecast(run, run.reactors["A2"], "biomass_g_per_l")) == 3


@pytest.mark.parametrize(
    ("state", "due_min"), [("pending", 40), ("claimed", 50), ("cancelled", 50)]
)
def test_an_override_aims_at_the_first_pulse_that_the_robot_does_not_hold(state, due_min):
    run = with_a1(triplicate(), pulses=[PulseRecord(40, 9.0, state, "mpc", "")])
    assert traces.next_open_due_min(run, run.reactors["A1"]) == due_min


def test_a_feed_that_is_held_down_is_not_shown_as_rising():
    held = {"alarms": [Alarm("stale_dot", "")], "pulse": Pulse(4.0, "mpc", "")}
    run = with_a1(triplicate(), latest=decision("A1", 4, {"biomass_g_per_l": 4.0}, **held))
    assert traces.planned_pulses(run, run.reactors["A1"]).value.tolist() == [4, 4]
    assert len(traces.forecast(run, run.reactors["A1"], "biomass_g_per_l")) == 0


def test_a_flagged_assay_is_drawn_apart_and_does_not_set_the_scale():
    run = with_a1(
        triplicate(),
        measurements={"biomass": series((5, 1.0), (25, 90.0), (35, 1e300))},
        flags=[Flag("biomass", 25, 90.0, "an outlier")],
    )
    plot = reactor_plots.state_plots(run, run.reactors["A1"])[0]
    assert [a.value.tolist() for a in plot.layers if a.label == "flagged"] == [[90]]
    assert 4 <= plot.height.high < 5


def test_conditions_are_compared_on_one_scale():
    decisions = [decision(r, 1, {"biomass_g_per_l": x}) for r, x in (("A1", 1.0), ("B1", 9.0))]
    run = RunRecord.from_cycles(experiment_of(["A1"], ["B1"]), {}, [cycle(1, *decisions)])
    thin, dense = conditions.comparisons(run)[0].panels
    assert thin.height == dense.height
    assert thin.height.high > 9


def test_parameters_say_what_the_data_have_pinned_down():
    run = triplicate()
    rows = {row.parameter.symbol: row for row in tables.parameter_rows(run, run.reactors["A1"])}
    assert {s: row.mark for s, row in rows.items() if row.mark} == {"qS_max": "●", "qm": "○"}
    assert rows["qS_max"].narrowed == pytest.approx(1 - 0.028 / 0.3)
    assert rows["qm"].narrowed == pytest.approx(0)


def test_an_alarm_lasts_from_the_cycle_that_raised_it_to_the_one_that_dropped_it():
    stale = [Alarm("stale_dot", "no DOT")]
    cycles = [
        cycle(slot, decision("A1", slot, {}, alarms=alarms))
        for slot, alarms in enumerate([[], stale, stale, [], stale], 1)
    ]
    run = RunRecord.from_cycles(experiment_of(["A1"]), {}, cycles)
    assert [(a.raised_min, a.cleared_min) for a in run.alarms] == [(18, 38), (48, None)]
    assert ADVICE["stale_dot"] in Document(render_view(run, "alarms")).text


def test_every_view_of_a_run_without_data_names_no_number_that_is_not_one():
    for html in everything(RunRecord.from_cycles(experiment_of(["A1", "A2"]), {}, [])):
        assert not {"nan", "inf", "None"} & set(Document(html).text.split())
        assert "nan%" not in html


def test_what_users_typed_stays_text_in_every_view():
    keys = experiment_of([MARKUP], name=MARKUP).model_dump()
    keys["conditions"][0]["name"] = MARKUP
    run = RunRecord.from_cycles(parse_experiment(keys), {}, [cycle(1, decision(MARKUP, 1, {}))])
    pulses = [PulseRecord(10, 5.0, "delivered", "operator", MARKUP)]
    run = replace(
        run,
        reactors={MARKUP: replace(run.reactors[MARKUP], pulses=pulses)},
        alarms=[AlarmRecord(MARKUP, "stale_dot", MARKUP, 8)],
        log=[LogEntry(9, MARKUP, MARKUP, MARKUP)],
    )
    for document in map(Document, everything(run)):
        assert MARKUP in document.text
        assert not [tag for tag, names in document.elements if tag == "img" or "onerror" in names]


class Algae(Model):
    states: ClassVar = (
        State("C", "cells", "biomass", initial=None, noise=Noise(relative=0.1)),
        State("G", "glycerol", "substrate", initial=None),
        State("L", "lipid", "product"),
        State("E", "enzyme_level", concentration=False),
    )
    parameters: ClassVar = (Parameter("mu_top", 0.1, 0.2, "1/h"),)

    def balances(self, x, p, induced):
        raise NotImplementedError

    oxygen_uptake = balances


def test_a_users_model_is_drawn_by_its_own_states(monkeypatch):
    monkeypatch.setitem(installed_models(), "algae", Algae())
    initial = {"cells_g_per_l": 1, "glycerol_g_per_l": 5}
    experiment = experiment_of(["A1"], model="algae", initial=initial)
    states = {"cells_g_per_l": 2.75, "lipid_g_per_l": 0.5, "enzyme_level": 0.25}
    run = RunRecord.from_cycles(experiment, {}, [cycle(1, decision("A1", 1, states))])
    plots = reactor_plots.state_plots(run, run.reactors["A1"])
    assert [(plot.title, plot.unit) for plot in plots] == [
        ("Cells", "g/L"),
        ("Glycerol", "g/L"),
        ("Lipid", "g/L"),
        ("Enzyme level", ""),
        ("Volume", "mL"),
    ]
    assert plate.well(run, "A1").biomass == 2.75
    assert "mu_top" in render_report(run)
    assert not [html for html in everything(run) if "cetate" in Document(html).text]


def test_the_report_refers_to_nothing_outside_itself():
    html = render_report(triplicate())
    elements = Document(html).elements
    addresses = [names[key] for _, names in elements for key in ("href", "src") if key in names]
    assert addresses
    assert all(address.startswith(("#", "data:")) for address in addresses)
    assert "script" not in {tag for tag, _ in elements}
    assert "url(" not in html


def test_the_reports_settings_give_the_same_experiment_again():
    run = triplicate()
    written = render_report(run).split("<pre>")[1].split("</pre>")[0]
    again = parse_experiment(tomllib.loads(unescape(written)))
    assert again.noise["dot"] == Noise(relative=0.05, absolute=0.3)  # a default, written out
    assert again.model_copy(update={"noise": {}}) == run.experiment
