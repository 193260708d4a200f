"""What each key of a map does, and what becomes of the result."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest

from pulsefeed.files.data_map import load_map
from pulsefeed.files.errors import FileError
from pulsefeed.files.experiment_file import load_experiment
from pulsefeed.files.histories import histories
from pulsefeed.files.lab_data import read_data
from pulsefeed.models import parse_experiment

START = datetime(2027, 3, 1, 8, tzinfo=UTC)
MINUTES = 'time_unit = "min"\nstart = 2027-03-01T08:00:00Z\n'


def experiment(*reactors, **keys):
    initial = {"biomass_g_per_l": 0.2, "glucose_g_per_l": 3}
    conditions = [{"name": "A", "reactors": reactors, "initial": initial}]
    return parse_experiment(
        {"name": "e", "start": START, "duration_min": 600, "conditions": conditions} | keys
    )


def values(data):
    return [(row.reactor, row.channel, row.value) for row in data.measurements]


def handling(data):
    minute = timedelta(minutes=1)
    return [((e.time - START) / minute, e.kind, e.volume_ul or e.rpm) for e in data.events]


def test_a_long_table_is_scaled_by_blank_dilution_factor_and_unit(read):
    data = read(
        "time,reactor,what,value,diluted,ok\n"
        "1,A1,OD600,0.54,1:20,true\n1,A1,Glc,10,2,1\n1,A1,Ace,150,,\n1,A1,O2,0.93,20,yes\n"
        "2,A1,OD600,9,1,FALSE\n2,A1,Temp,37,,\n",
        MINUTES
        + """
        columns = { channel = "what", dilution = "diluted", valid = "ok" }
        [channels]
        biomass = { name = "OD600", blank = 0.04, factor = 0.37 }
        glucose = { name = "Glc", unit = "mM" }
        acetate = { name = "Ace", unit = "mg/l", dilution = 4 }
        dot = { name = "O2", unit = "fraction" }
        """,
    )
    assert [value for _, _, value in values(data)] == [3.7, 3.6032, 0.6, 93]
    remarks = "\n".join(data.remarks)
    assert "line 6: marked as not valid" in remarks
    assert 'line 7: "Temp"' in remarks


def test_an_assay_is_not_read_without_the_dilution_that_the_map_expects(refusal):
    message = refusal("time,biomass\n1,0.5", MINUTES + 'columns.dilution = "d"')
    assert "needs the map's `columns.dilution`" in message


def test_a_dot_that_looks_like_a_fraction_is_remarked_on(read):
    assert 'unit = "fraction"' in read("time,dot\n0,0.98\n1,0.4", MINUTES).remarks[-1]


def test_what_the_map_names_and_no_file_has_is_remarked_on(read):
    data = read("time,O2\n0,98", MINUTES + 'channels.dot = "O2"\nevents.glucose = "Feed"')
    assert 'the map names "Feed"' in data.remarks[-1]


def test_a_table_may_have_a_column_for_each_reactor(read):
    data_map = MINUTES + 'channels = { dot = "{reactor}", ph = "pH {reactor}" }'
    data = read("time,A1,B1,PH A1\n0,90,80,7", data_map)
    assert values(data) == [("A1", "dot", 90), ("B1", "dot", 80), ("A1", "ph", 7)]


@pytest.mark.parametrize(
    ("first", "order", "names"),
    [(1, "down", ["A1", "A2", "H6"]), (1, "across", ["A1", "B3", "H6"])],
)
def test_well_numbers_become_names(read, first, order, names):
    wells = f'wells = {{ rows = 8, columns = 6, first = {first}, order = "{order}" }}'
    assert read("time,reactor,dot\n0,1,5\n0,9.0,5\n0,48,5", MINUTES + wells).reactors == names


def test_a_well_number_off_the_plate_is_refused(refusal):
    wells = 'wells = { rows = 8, columns = 6, first = 1, order = "down" }'
    assert "well 0 is not among" in refusal("time,reactor,dot\n0,0,5", MINUTES + wells)


def test_reactors_can_be_renamed(read):
    assert read("time,reactor,dot\n0,19419,5", MINUTES + 'reactors.19419 = "A2"').reactors == ["A2"]


@pytest.mark.parametrize(
    ("unit", "cell"),
    [("s", "5400"), ("h", "1.5"), ("h", "1:30:00"), ("spreadsheet", "46447.3958333333")],
)
def test_a_time_may_be_a_number(read, unit, cell):
    data_map = f'time_unit = "{unit}"\ntimezone = "UTC"'
    data = read(f"time,dot\n{cell},5", data_map, experiment=experiment("A1"))
    assert data.measurements[0].time == START + timedelta(minutes=90)


def test_times_since_the_start_need_a_start(refusal):
    assert "Set `start`" in refusal("time,dot\n5,5", 'time_unit = "s"')


def test_a_counter_becomes_its_steps_whatever_the_order_of_rows_and_files(write):
    data_map = write("map.toml", MINUTES + 'reactor="A1"\nevents.base={name="B",cumulative=true}')
    files = [write("late.csv", "time,B\n40,21\n30,14"), write("early.csv", "time,B\n10,5\n20,5")]
    assert handling(read_data(files, data_map)) == [
        (10, "base", 5),
        (30, "base", 9),
        (40, "base", 7),
    ]


def test_a_counter_that_falls_is_refused(refusal):
    message = refusal("time,B\n1,20\n2,5", MINUTES + 'events.base={name="B",cumulative=true}')
    assert 'line 3: "B" falls from 20 to 5 µL' in message


def test_a_negative_volume_is_refused_with_the_remedy(refusal):
    assert "`factor` to -1" in refusal("time,S\n1,-200", MINUTES + 'events.sample = "S"')


def test_steps_in_the_volume_become_what_pulses_and_evaporation_do_not_explain(read):
    # 50 µL evaporate in an hour. Sample of 200 at 60, pulse of 20 at 120, top-up of 115 at 180.
    data = read(
        "time,V,F\n0,10,0\n60,9.75,0\n120,9.72,20\n180,9.785,0",
        MINUTES + 'volume = { name = "V", unit = "mL" }\nevents.glucose = "F"',
    )
    assert handling(data) == [(60, "sample", 200), (120, "glucose", 20), (180, "medium", 115)]


def test_steps_too_small_to_report_add_up(read):
    still = experiment("A1", vessel={"evaporation_ul_per_h": 0})
    data = read("time,V\n0,100\n1,101.5\n2,103", MINUTES + 'volume = "V"', experiment=still)
    assert handling(data) == [(2, "medium", 3)]


def test_a_logged_stirrer_speed_gives_an_event_only_when_it_changes(read):
    data = read("time,n\n0,2400\n1,2403\n2,2800\n3,2800", MINUTES + 'events.stirrer = "n"')
    assert handling(data) == [(0, "stirrer", 2400), (2, "stirrer", 2800)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\ndayfirst = true", "line 2: dayfirst: unknown key. Did you mean day_first?"),
        ('[channels]\nod = "OD"', "line 2: channels.od: is not one of our channels"),
        ('[events]\nfeed = "F"', "line 2: events.feed: is not one of our events"),
        ('[channels.biomass]\nname = "OD"\nunit = "OD"', "line 3: channels.biomass.unit"),
        ('timezone = "Berlin"', "line 1: timezone"),
        ('encoding = "ansi text"', "line 1: encoding"),
        ("[columns]\nday_first = true", "belongs to the last [heading]"),
        ("", "is empty"),
    ],
)
def test_a_wrong_map_is_refused_with_its_line_and_key(write, text, words):
    with pytest.raises(FileError) as raised:
        load_map(write("map.toml", text))
    assert words in str(raised.value)


def test_a_history_is_sorted_in_minutes_and_holds_each_row_once(read):
    table = "time,reactor,dot\n2,a01,7\n1,a01,9\n1,a01,8\n2,a01,7\n-5,a01,1\n1,Z9,1"
    run = experiment("A1", "A2")
    by_reactor, remarks = histories(read(table, MINUTES, experiment=run), run)
    assert list(by_reactor) == ["A1"]
    dot = by_reactor["A1"].series("dot")
    assert (list(dot.time_min), list(dot.value)) == ([1, 1, 2], [8, 9, 7])
    assert '"Z9"' in remarks[0]
    assert "1 rows before the start" in remarks[1]


def test_a_lone_reactor_is_matched_whatever_its_file_is_called(read):
    by_reactor, remarks = histories(read("time,dot\n1,5", MINUTES), experiment("A1"))
    assert list(by_reactor) == ["A1"]
    assert remarks == ['"run" is taken to be the only reactor, "A1"']


@pytest.mark.parametrize(
    ("row", "words"), [("1,B7,5", "experiment's reactors are"), ("9000,A1,5", "Check `start`")]
)
def test_data_of_another_run_are_refused(read, row, words):
    with pytest.raises(FileError, match=words):
        histories(read(f"time,reactor,dot\n{row}", MINUTES), experiment("A1", "A2"))


def test_the_output_of_convert_reads_back_without_a_map(pulsefeed, write, tmp_path):
    names = ["=1+1", "+A", "-", "@x", "'q", "007", "a1", "n.d.", 'x,"y"']
    table = "".join(f'1,"{name.replace(chr(34), 2 * chr(34))}",-0.5,7,2400\n' for name in names)
    lab = write("lab.csv", f"time,reactor,G,F,n\n{table}")
    data_map = write("map.toml", MINUTES + 'channels.glucose="G"\nevents={glucose="F",stirrer="n"}')
    printed = pulsefeed("convert", lab, "--map", data_map, "--events", tmp_path / "events.csv")
    header, *rows = csv.reader(io.StringIO(printed.stdout))
    assert header == ["reactor", "channel", "time", "value"]
    assert rows[0] == ["'=1+1", "glucose", "2027-03-01T08:01:00Z", "-0.5"]
    assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
    again = read_data([write("tidy.csv", printed.stdout), tmp_path / "events.csv"])
    assert again.reactors == [name.replace("a1", "A1") for name in names]
    first = read_data(lab, data_map)
    assert (again.measurements, again.events) == (first.measurements, first.events)


def test_convert_prints_no_row_of_a_file_that_it_refuses(pulsefeed, write):
    lab = write("lab.csv", "time,dot\n1,5\n2,5x")
    result = pulsefeed("convert", lab, "--map", write("map.toml", MINUTES))
    assert (result.exit_code, result.stdout) == (1, "")
    assert "lab.csv, line 3" in result.stderr


def test_the_kiwi_map_reads_a_run_of_any_name_on_3_april(write, examples):
    path = write(
        "Run 7.csv",
        "index,Biomass,Substrate,Acetate,DOTm,Product,Volume,Feed\n"
        "03/04/2022 09:00:00,,,,,,0.01,0.0\n03/04/2022 10:00:00,0.3,,,,,0.00976,1e-05\n",
    )
    data = read_data(path, examples / "maps/kiwi_insilico.toml")
    time = datetime(2022, 4, 3, 8, tzinfo=UTC)
    assert data.measurements == [("Run 7", "biomass", time, 0.3)]
    assert [event[1:4] for event in data.events] == [(time, "glucose", 10), (time, "sample", 200)]


def test_the_chronograf_map_keeps_every_reading_with_its_value(pulsefeed, outside_data, examples):
    path = outside_data / "tum_dot/run19_o2.csv"
    printed = pulsefeed("convert", path, "--map", examples / "maps/chronograf_dot.toml").stdout
    with path.open() as file:
        theirs = [
            (p, datetime.fromisoformat(t), float(v)) for t, v, p in list(csv.reader(file))[1:]
        ]
    rows = list(csv.reader(io.StringIO(printed)))[1:]
    assert [(r, datetime.fromisoformat(t), float(v)) for r, _, t, v in rows] == theirs
    assert len(rows) == 51_984


def test_the_kiwi_runs_give_whole_samples_and_all_their_feed(outside_data, examples):
    run = load_experiment(examples / "experiments/kiwi_insilico.toml")
    data = read_data(outside_data / "kiwi_insilico", examples / "maps/kiwi_insilico.toml", run)
    by_reactor, remarks = histories(data, run)
    assert (list(by_reactor), remarks) == (["16130", "16131", "16132", "16133"], [])
    for reactor, history in by_reactor.items():
        with (outside_data / f"kiwi_insilico/{reactor}.csv").open() as file:
            rows = list(csv.DictReader(file))
        fed_ul = sum(e.volume_ul for e in history.events if e.kind == "glucose")
        assert fed_ul == pytest.approx(1e6 * sum(float(row["Feed"]) for row in rows))
        assert len(history.series("dot")) == sum(bool(row["DOTm"]) for row in rows)
        samples = [e.volume_ul for e in history.events if e.kind == "sample"]
        assert samples == pytest.approx([200] * 12, abs=2)
