"""A table as people really save it reads like the clean one, or is refused with the remedy."""

import zipfile
from datetime import UTC, date, datetime, time

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pulsefeed.files.errors import FileError
from pulsefeed.files.lab_data import read_data
from pulsefeed.files.tables import MAX_DATA_MB

MAP = """
timezone = "Europe/Berlin"
columns = { time = "Zeit", reactor = "Gefäß" }
channels = { dot = "pO2", glucose = "Glc" }
"""
CLEAN = "Zeit,Gefäß,pO2,Glc\n2027-03-15 13:05:00,A1,93.5,\n2027-03-15 13:06:00,B2,0,1.25\n"
FIRST, SECOND = (datetime(2027, 3, 15, 12, minute, tzinfo=UTC) for minute in (5, 6))
EXPECTED = [("A1", "dot", FIRST, 93.5), ("B2", "dot", SECOND, 0), ("B2", "glucose", SECOND, 1.25)]
HEADER, ROW_1, ROW_2 = CLEAN.splitlines()


def table(*rows):
    return "\n".join((HEADER, *rows))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_encoding_changes_nothing(read, encoding):
    assert read(CLEAN, MAP, encoding).measurements == EXPECTED


RESAVED = {
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("93.5", '"93,5"').replace("1.25", '"1,25"'),
    "lower case": CLEAN.lower(),
    "upper case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " , "),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "a title": f'"Run 7" of Monday; by the night shift\nsep=,\nZeit,13:00\n\n{CLEAN}',
    "a row of units": table("hh:mm,,%,g/L", ROW_1, ROW_2),
    "units in the header": CLEAN.replace("Glc", "Glc [g/l]"),
    "units in the cells": CLEAN.replace("93.5", "93.5 %"),
    "a row of totals": CLEAN + "Total,,93.5,1.25\n",
    "two exports joined": table(ROW_1, HEADER, ROW_2),
    "a comment": table(ROW_1, "# probe changed, 2, 3, 4, 5", ROW_2),
    "a trailing comma": CLEAN.replace("\n", ",\n"),
    "padded wells": CLEAN.replace("A1", "A01"),
    "moved columns": "\n".join(",".join(r.split(",")[::-1]) for r in CLEAN.splitlines()),
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_resaved_table_reads_like_the_clean_one(read, how):
    assert read(RESAVED[how], MAP).measurements == EXPECTED


@pytest.mark.parametrize(
    "written",
    [
        "2027-03-15T12:05:00.000Z",
        "2027-03-15 07:05:00 -0500",
        "2027-03-15 12:05:00 UTC",
        "2027/03/15 13:05",
        "15.03.2027 13:05:00",
        "15.3.27, 13:05 Uhr",
        "3/15/2027 1:05 PM",
        "3/15/27 1:05:00\u202fp.m.",
        "15-Mar-2027 13:05",
        "15. März 2027 13:05",
        "Monday, March 15, 2027 1:05 PM",
        "Mon, 15 Mar 2027 12:05:00 GMT",
    ],
)
def test_every_spelling_of_a_time_gives_that_time(read, written):
    assert read(table(f'"{written}",A1,1,'), MAP).measurements[0].time == FIRST


def test_twelve_am_is_midnight_and_twelve_pm_is_noon(read):
    data = read(table("3/15/2027 12:30 AM Z,A1,1,", "3/15/2027 12:30 PM Z,A1,1,"), MAP)
    assert [row.time.hour for row in data.measurements] == [0, 12]


def test_a_date_that_could_be_two_days_names_the_line_and_the_setting(refusal):
    message = refusal(table("03/04/2027 10:00,A1,1,"), MAP)
    assert message.endswith(
        'run.csv, line 2: "03/04/2027" could be 3 April or 4 March. Set `day_first` in the map.'
    )


@pytest.mark.parametrize(("day_first", "month"), [("true", 4), ("false", 3)])
def test_day_first_settles_it(read, day_first, month):
    data = read(table("03/04/2027 10:00,A1,1,"), f"day_first = {day_first}{MAP}")
    assert data.measurements[0].time.month == month
    assert '"03/04/2027" could be either way round' in "".join(data.remarks)


def test_a_later_date_that_can_be_read_only_one_way_settles_the_earlier_ones(read):
    data = read(table("12/04/2027 23:00,A1,1,", "13/04/2027 03:00,A1,1,"), MAP)
    assert [(row.time.day, row.time.month) for row in data.measurements] == [(12, 4), (13, 4)]


def test_a_table_resaved_month_first_overrules_the_map_and_says_so(read):
    data = read(table("04/12/2027 23:00,A1,1,", "04/13/2027 03:00,A1,1,"), f"day_first=true{MAP}")
    assert [row.time.day for row in data.measurements] == [12, 13]
    assert "contradicts `day_first`" in "".join(data.remarks)


@pytest.mark.parametrize("cell", ["n.d.", "N/A", "#DIV/0!", "-", "NaN", "inf", "<0.01", "> 10"])
def test_a_cell_without_a_number_is_left_out_with_a_remark(read, cell):
    data = read(table(ROW_1 + cell, ROW_2), MAP)
    assert data.measurements == EXPECTED
    assert any(f'line 2: "{cell}"' in remark for remark in data.remarks)


@pytest.mark.parametrize(("rule", "value"), [("zero", 0), ("half", 0.005), ("limit", 0.01)])
def test_a_value_below_the_detection_limit_can_be_kept(read, rule, value):
    data = read(table(ROW_1 + "<0.01"), f'below_limit = "{rule}"{MAP}')
    assert data.measurements[1].value == value


def test_a_lab_s_own_mark_for_no_value_can_be_named(read):
    assert read(table(ROW_1 + "-999", ROW_2), f'missing = "-999"{MAP}').measurements == EXPECTED


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_decimal_settles_a_number_that_could_be_a_thousand(read, mark, value):
    data = read(table('2027-03-15 13:05,A1,,"1,234"'), f'decimal = "{mark}"{MAP}')
    assert data.measurements[0].value == value


def test_other_numbers_of_the_table_settle_it_too(read):
    rows = (f'2027-03-15 13:05,A1,,"{cell}"' for cell in ("1,234", "0,5", "1.234,5", "1 234"))
    assert [m.value for m in read(table(*rows), MAP).measurements] == [1.234, 0.5, 1234.5, 1234]


@pytest.mark.parametrize(
    ("rows", "line", "words"),
    [
        (['2027-03-15 13:05,A1,,"1,234"'], 2, "could be 1.234 or 1234. Set `decimal`"),
        (['2027-03-15 13:05,A1,"0,5",2.400'], 2, "could be 2.400 or 2400. Set `decimal`"),
        ([ROW_1, "2027-03-15 13:05,A1,93,5,1,25"], 3, "decimal commas"),
        ([ROW_1, "2027-03-15 13:05,A1,about 5,"], 3, "`missing`"),
        ([ROW_1, "2027-03-15 13:05,A1,1_0,"], 3, "not a number"),
        ([ROW_1, "2027-03-15 13:05,A1,,5 mg/L"], 3, "not a number"),
        ([ROW_1, ",A1,5,"], 3, "no time"),
        ([ROW_1, "2027-03-15 13:05,,5,"], 3, "no reactor"),
        ([ROW_1, '2027-03-15 13:05,"A1,5,', ROW_2], 3, "quote"),
        (["2027-02-30 13:05,A1,5,"], 2, "not a date"),
        (["2027-03-15,A1,5,"], 2, "time of day"),
        (["0001-01-01 00:00,A1,5,"], 2, "plausible year"),
        (["46461.5,A1,5,"], 2, "`time_unit`"),
        (["2027-10-31 02:30,A1,5,"], 2, "changes clocks"),
        (["13/04/2027 10:00,A1,5,", "04/14/2027 10:00,A1,5,"], 2, "one way"),
        (["hh:mm,,%,mg/L", ROW_2], 2, "Set its `unit`"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line_and_cause(refusal, rows, line, words):
    message = refusal(table(*rows), MAP)
    assert f"run.csv, line {line}: " in message
    assert words in message


@pytest.mark.parametrize(
    "dates",
    [("03/04/2027", "03/04/2027", "03/14/2027", "08/04/2027"), ("04/03/2027", "04/04/2027")],
)
def test_dates_that_fit_day_first_badly_are_not_turned_round_on_a_guess(refusal, dates):
    rows = (f"{day} 10:00,A1,1," for day in dates)
    assert "`day_first`" in refusal(table(*rows), f"day_first = true{MAP}")


def test_a_time_without_a_zone_needs_one(refusal):
    assert "Set `timezone`" in refusal(CLEAN, MAP.replace("timezone", "# timezone"))


def test_a_name_in_an_unknown_code_page_needs_encoding(read, refusal):
    content = "time,reactor,dot\n2027-03-15T12:05Z,Колба,5"
    assert "Set `encoding`" in refusal(content, None, "cp1251")
    assert read(content, 'encoding = "cp1251"', "cp1251").reactors == ["Колба"]


def test_a_message_holds_nothing_that_a_terminal_would_act_on(refusal):
    assert "\x1b" not in refusal(table("2027-03-15 13:05,A1,\x1b[2J,"), MAP)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_real_dates_reads_like_the_csv(tmp_path, write):
    local = [datetime.fromisoformat(f"2027-03-15 13:0{minute}") for minute in (5, 6)]
    rows = [["Run 7"], [], HEADER.split(","), [local[0], "A1", 93.5], [local[1], "B2", 0, "1,25"]]
    path = workbook(tmp_path / "run.xlsx", notes=[["Nothing here"]], data=rows)
    data = read_data(path, write("map.toml", MAP))
    assert data.measurements == EXPECTED
    assert 'sheet "notes"' in data.remarks[-1]


def test_a_workbook_may_keep_the_date_apart_from_the_time(tmp_path, write):
    rows = [["Tag", "Zeit", "Gefäß", "pO2"], [date(2027, 3, 15), time(13, 5), 7, 93.5]]
    data_map = write("map.toml", MAP.replace("time =", 'date = "Tag", time ='))
    data = read_data(workbook(tmp_path / "run.xlsx", data=rows), data_map)
    assert data.measurements == [("7", "dot", FIRST, 93.5)]


def test_a_number_that_a_spreadsheet_turned_into_a_date_is_refused(tmp_path, write):
    rows = [HEADER.split(","), ["2027-03-15 13:05", "A1", date(2027, 5, 1)]]
    with pytest.raises(FileError, match=r'sheet "data", row 2: .* turned into a date'):
        read_data(workbook(tmp_path / "run.xlsx", data=rows), write("map.toml", MAP))


def test_sheets_that_name_no_reactor_are_not_merged_unasked(tmp_path, write):
    rows = [["time", "dot"], ["2027-03-15T12:05Z", 5]]
    path = workbook(tmp_path / "run.xlsx", A1=rows, A2=rows)
    with pytest.raises(FileError, match="several sheets"):
        read_data(path, write("map.toml", 'timezone = "UTC"'))
    assert read_data(path, write("map.toml", 'reactor = "{sheet}"')).reactors == ["A1", "A2"]
    assert read_data(path, write("map.toml", 'sheet = "a2"')).reactors == ["run"]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_DATA_MB * 10**6 + 1)
    with pytest.raises(FileError, match=f"larger than the limit of {MAX_DATA_MB} MB"):
        read_data(tmp_path / "huge.csv")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("pulsefeed.files.tables.MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 1_000_001)
    with pytest.raises(FileError, match="unpacks to more"):
        read_data(tmp_path / "big.xlsx")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"%PDF-1.4\x00\x01\xff", "not a text file"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (HEADER.encode(), "no measurement or event"),
        (b"when,pO2\n1,2", 'no column "Zeit". The header has "when", "pO2". Set `columns.time`'),
    ],
)
def test_a_file_that_is_no_export_is_refused_with_the_cause(refusal, content, words):
    assert words in refusal(content, MAP)


@settings(
    derandomize=True, max_examples=100, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 4), st.text('0123456789,;."-/:<e \n\t٣²', max_size=5)
)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(read, at, cut, inserted):
    try:
        data = read(CLEAN[:at] + inserted + CLEAN[at + cut :], MAP)
    except FileError as error:
        assert "run.csv" in str(error)
    else:
        assert all(row.time.tzinfo is UTC and abs(row.value) < 1e309 for row in data.measurements)
