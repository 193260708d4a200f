"""Experiment and strain files, `pulsefeed init` and `pulsefeed check`."""

import re
from datetime import UTC, datetime

import pytest

from pulsefeed.experiment.strain import Prior, Strain
from pulsefeed.files.errors import FileError
from pulsefeed.files.experiment_file import load_experiment
from pulsefeed.files.slips import likely_slips
from pulsefeed.files.strain_file import save_strain

START = datetime(2027, 3, 1, 8, tzinfo=UTC)
TEXT = """\
name = "screen" # 40 µL at most, für alle
start = 2027-03-01T08:00:00Z
duration_min = 660
strategy = "mpc"

[feed]
glucose_g_per_l = 200

[[conditions]]
name = "A"
reactors = [
  "A1",
  "A2",
]
strain = "I"
dot_min_percent = 20
induction_min = 540
initial = { biomass_g_per_l = 0.25, glucose_g_per_l = 3.55, volume_ml = 10 }
"""
FITTED = Strain(
    base="II",
    parameters={"qS_max": Prior(value=1.2, relative_sd=0.1), "KS": Prior(value=1, relative_sd=1)},
    correlations={"qS_max": {"KS": -0.5}},
)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace(" = ", "\u00a0=\u00a0"),
        f"```toml\n{TEXT}```",
        TEXT.replace("mpc", "MPC").replace("[feed]", "[Feed]").replace("_per_l", "_per_L"),
        TEXT.replace('"I"', '"i"'),
    ],
    ids=range(8),
)
def test_a_resaved_experiment_reads_like_the_clean_one(write, content):
    experiment = load_experiment(write("resaved.toml", content))
    assert experiment == load_experiment(write("clean.toml", TEXT))
    assert (experiment.start, experiment.reactors) == (START, ("A1", "A2"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("strategy", "strategie", "line 4: strategie: unknown key. Did you mean strategy?"),
        ('"A2"', '"A1"', "line 11: conditions[0].reactors: A1 is already in"),
        ("= 200", "= 200\nmin_ul = 50", "line 8: feed.min_ul: 50 is above max_ul"),
        ("= 660", "= 660\nDuration_Min = 5", "Duration_Min: unknown key"),
        ("biomass_g_per_l = 0.25, ", "", "line 18: conditions[0].initial.biomass_g_per_l: is req"),
        ("00Z", "00", "line 2: start: has no offset"),
        ("= 200", "= 200,5", "line 7: .* decimal point"),
        ("= 660", "= 11 h", "line 3: .* number alone"),
        ('"mpc"', "“mpc”", "line 4: .* straight quotes"),
        ('"mpc"', "mpc", "line 4: .* in quotes"),
        ("2027-03-01T08:00:00Z", "01.03.2027 08:00", "line 2: .* Write times as"),
        ('"I"', '"lost.toml"', "line 15: .*\n.*lost.toml: cannot be read"),
    ],
)
def test_a_wrong_experiment_is_refused_with_its_line_and_cause(write, old, new, words):
    with pytest.raises(FileError, match="run.toml.*" + words.replace("[0]", r"\[0\]")):
        load_experiment(write("run.toml", TEXT.replace(old, new)))


def test_a_name_in_an_unknown_code_page_is_not_guessed_at(write):
    with pytest.raises(FileError, match=r"line 1: name: .* Save it as UTF-8"):
        load_experiment(
            write("run.toml", TEXT.replace("screen", "Жизнь").replace("ü", "u"), "cp1251")
        )


def test_a_saved_strain_is_inlined_from_beside_the_experiment(write):
    path = write("runs/run.toml", TEXT.replace('"I"', '"fitted.toml"'))
    save_strain(FITTED, path.with_name("fitted.toml"))
    assert load_experiment(path).conditions[0].strain == FITTED


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("version = 1", "version = 2", "format_version: is 2"), (".KS]", ".Kx]", "parameters.Kx")],
)
def test_a_wrong_strain_file_is_refused_with_its_own_line(write, tmp_path, old, new, words):
    strain = tmp_path / "fitted.toml"
    save_strain(FITTED, strain)
    strain.write_text(strain.read_text().replace(old, new))
    with pytest.raises(FileError, match=rf"fitted.toml, line \d+: {words}"):
        load_experiment(write("run.toml", TEXT.replace('"I"', '"fitted.toml"')))


@pytest.mark.parametrize(
    ("old", "new", "fields"),
    [
        ("", "", []),
        ("0.25, glucose_g_per_l = 3.55", "3.55, glucose_g_per_l = 0.25", ["biomass_g_per_l"]),
        ("= 660", "= 11", ["duration_min", "induction_min"]),
        ("= 540", "= 9", ["induction_min"]),
        ("percent = 20", "percent = 0.2", ["dot_min_percent"]),
        ("= 200", "= 20", ["glucose_g_per_l"]),
        ("ml = 10", "ml = 0.01", ["volume_ml", "volume_ml"]),
        ("ml = 10", "ml = 10000", ["volume_ml"]),
        ("2027", "2026", ["start"]),
        ("2027", "2072", ["start"]),
        ('"A2"', '"a01"', ["conditions"]),
        ("[feed]", "[noise.dot]\nrelative = 5\n[feed]", ["relative"]),
    ],
)
def test_a_likely_slip_is_named(write, old, new, fields):
    slips = likely_slips(load_experiment(write("run.toml", TEXT.replace(old, new))), START)
    assert [field.rpartition(".")[2] for field, _ in slips] == fields


def test_check_passes_a_slip_with_a_warning_and_fails_an_error(pulsefeed, write):
    swapped = pulsefeed("check", write("run.toml", TEXT.replace("0.25", "5")))
    assert swapped.exit_code == 0
    assert "line 18" in swapped.stderr
    assert "Are biomass and glucose swapped?" in swapped.stderr
    assert pulsefeed("check", write("run.toml", TEXT.replace("660", "-1"))).exit_code == 1


def test_init_writes_a_file_that_passes_check_with_all_its_options_too(pulsefeed, tmp_path):
    path = tmp_path / "monday.toml"
    assert pulsefeed("init", path).exit_code == 0
    assert pulsefeed("check", path).stdout.endswith(" 0 warnings.\n")
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    experiment = load_experiment(path)
    assert (experiment.name, experiment.feed.budget_ul) == ("monday", 1500)


def test_init_overwrites_nothing(pulsefeed, write):
    path = write("run.toml", "mine")
    assert pulsefeed("init", path).exit_code == 1
    assert path.read_text() == "mine"


def test_init_describes_a_recorded_run(pulsefeed, write, tmp_path):
    rows = [("A10", 10, 0.4), ("A2", 10, 0.2), ("A2", 90, 0.9), ("B1", 90, 1.0)]
    table = "time,reactor,X,IPTG\n" + "".join(f"{t},{r},{x},\n" for r, t, x in rows) + "70,A2,,5"
    data_map = (
        'time_unit="min"\nstart=2027-03-01T07:50:00Z\nchannels.biomass="X"\nevents.inducer="IPTG"'
    )
    options = ("--data", write("lab.csv", table), "--map", write("map.toml", data_map))
    pulsefeed("init", tmp_path / "run.toml", *options, "--replicates", 2)
    experiment = load_experiment(tmp_path / "run.toml")
    assert (experiment.start, experiment.duration_min) == (START, 80)
    first, second = experiment.conditions
    assert (first.reactors, first.induction_min) == (("A2", "A10"), 60)
    assert first.initial["biomass_g_per_l"] == 0.3
    assert (second.reactors, second.induction_min) == (("B1",), None)
    assert "a guess" in (tmp_path / "run.toml").read_text()
