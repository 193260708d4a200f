import csv

import pytest
from typer.testing import CliRunner

from pulsefeed.cli.app import app
from pulsefeed.cli.terminal import print_table
from pulsefeed.files.experiment_file import load_experiment
from pulsefeed.studies.catalogue import STUDIES
from pulsefeed.studies.pools import LocalPool
from pulsefeed.studies.rehearsal import rehearse
from pulsefeed.studies.robustness import robustness
from pulsefeed.studies.study import Runner
from pulsefeed.views.tables import Table

PNG = b"\x89PNG"
EXPERIMENT = r"""
name = "short"
start = 2027-03-01T08:00:00Z
duration_min = 120

[[conditions]]
name = '[/bold] $\oops$'
reactors = ["A1", "A2"]
strain = "I"
induction_min = 90
initial = { biomass_g_per_l = 2, glucose_g_per_l = 1.5 }
"""


def pulsefeed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def study_table(folder, name, *options):
    result = pulsefeed("study", name, "--campaigns", 1, "--output", folder, *options)
    assert result.exit_code == 0, result.output
    assert (folder / f"{name}.png").read_bytes().startswith(PNG)
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def experiment_file(tmp_path):
    (file := tmp_path / "short.toml").write_text(EXPERIMENT)
    return file


def test_simulate_reports_ranges_and_plots_and_names_stay_text(experiment_file, monkeypatch):
    monkeypatch.chdir(experiment_file.parent)
    result = pulsefeed("simulate", experiment_file, "--campaigns", 3, "--workers", 1)
    assert result.exit_code == 0, result.output
    (row,) = (line for line in result.stdout.splitlines() if r"[/bold] $\oops$" in line)
    assert row.count(" to ") == 5
    assert row.strip().endswith("of 6")
    assert "mL of 200 g/L feed" in result.stdout
    assert (experiment_file.parent / "short-rehearsal.png").read_bytes().startswith(PNG)


def test_a_rehearsal_draws_new_strains_each_campaign_and_repeats_with_its_seed(experiment_file):
    experiment = load_experiment(experiment_file)
    rehearsal = rehearse(experiment, 2)
    records = rehearsal.records()
    assert len({record["batch_end_min"] for record in records}) == 4
    assert [
        r | {"campaign": 1} for r in rehearse(experiment, 1, first_seed=1).records()
    ] == records[2:]
    totals_ul = [sum(r["feed_ul"] for r in pair) for pair in (records[:2], records[2:])]
    assert rehearsal.feed_to_prepare_ml == pytest.approx(max(totals_ul) / 1000)


def test_a_rehearsal_says_when_the_batch_outlasts_the_run(experiment_file):
    experiment_file.write_text(EXPERIMENT.replace("glucose_g_per_l = 1.5", "glucose_g_per_l = 50"))
    rehearsal = rehearse(load_experiment(experiment_file), 1)
    assert "The batch outlasted the run in 2 of 2 reactors." in rehearsal.remarks()
    assert rehearsal.table().rows[0][3] == "–"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "missing.toml"], "missing.toml"),
        (["simulate", "any.toml", "-o", "plots.txt"], "must end in .png"),
        (["study", "horizon"], "choose from groupings"),
        (["study", "horizons", "--case", "rough"], "only to the robustness study"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, message):
    result = pulsefeed(*arguments)
    assert result.exit_code == 1
    assert message in result.stderr


def test_the_dot_bound_study_changes_only_the_bound_and_the_dot_follows_it(tmp_path):
    twenty, ten = study_table(tmp_path, "dot-bound", "--solver", "shooting", "--workers", 1)
    assert twenty["Batch end, h"] == ten["Batch end, h"]  # the same cultures
    assert (twenty["Case"], ten["Case"]) == ("E: bound 20%", "F: bound 10%")
    assert float(ten["Lowest true DOT, %"]) < 15
    assert twenty["Feed, µL"] != ten["Feed, µL"]


def test_robustness_sets_each_controller_beside_the_ideal_planner(tmp_path):
    findings = robustness(Runner(LocalPool(1), seeds=[0]), ["paper"], ["exponential"], rows="A")
    table_file, _ = findings.write(tmp_path, "robustness")
    ideal, exponential = csv.DictReader(table_file.read_text(encoding="utf-8").splitlines())
    assert (ideal["Biomass, % of ideal"], ideal["Breaches"]) == ("100.0", "0 of 3")
    share = 100 * float(exponential["Biomass, g/L"]) / float(ideal["Biomass, g/L"])
    assert float(exponential["Biomass, % of ideal"]) == pytest.approx(share, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("groupings", 6),
        ("identifiability", 17),
        ("inoculum", 2),
        ("strains", 2),
        ("horizons", 3),
        ("trajectories", 8),
    ],
)
def test_each_study_writes_a_full_table_and_a_figure(tmp_path, name, rows):
    table = study_table(tmp_path, name, "--solver", "shooting")
    assert len(table) == rows
    assert "–" not in {value for row in table for value in row.values()}


def test_the_help_names_every_study():
    words = pulsefeed("study", "--help").stdout.replace(",", " ").replace(".", " ").split()
    assert set(STUDIES) <= set(words)


def test_a_wide_table_breaks_no_number_on_a_narrow_terminal(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "40")
    numbers = [f"{column}23.456" for column in range(1, 9)]
    print_table(Table("Wide", ["Case", *["Biomass, g/L"] * 8], [["first", *numbers]]))
    printed = capsys.readouterr().out
    assert all(number in printed for number in numbers)
    assert printed.count("first") == 3
