import csv
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import pulsefeed as api
from pulsefeed.files.histories import histories
from pulsefeed.files.lab_data import read_data
from pulsefeed.files.strain_file import load_strain
from pulsefeed.simulator.design import paper_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.fitted_strain import fitted_strain
from pulsefeed.studies.replay import replay
from tests.support.commands import pulsefeed
from tests.support.cultures import ECOLI
from tests.support.outside_data import ROOT, outside

KIWI_EXPERIMENT = ROOT / "examples/experiments/kiwi_insilico.toml"
KIWI_MAP = ROOT / "examples/maps/kiwi_insilico.toml"
EXPERIMENT = """
name = "notes"
start = 2027-03-01T08:00:00Z
duration_min = 300
[[conditions]]
name = "A"
reactors = ["A1"]
strain = "I"
initial = { biomass_g_per_l = 0.25, glucose_g_per_l = 3.55 }
"""


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A folder with an experiment and the data of its first 240 minutes, and the campaign."""
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "run.toml").write_text(EXPERIMENT)
    run = run_campaign(api.load_experiment(folder / "run.toml"), LABS["paper"], 2)
    history, start = run.histories["A1"].between(0, 238), pd.Timestamp(run.experiment.start)

    def stamp(time_min):
        return (start + pd.Timedelta(seconds=round(60 * time_min))).isoformat()

    measurements = [
        ("A1", channel, stamp(time_min), value)
        for channel, series in history.measurements.items()
        for time_min, value in zip(series.time_min, series.value, strict=True)
    ]
    events = [("A1", stamp(dose.time_min), "glucose", dose.volume_ul) for dose in history.doses]
    (folder / "data").mkdir()
    for name, rows, header in (
        ("measurements", measurements, ["reactor", "channel", "time", "value"]),
        ("events", events, ["reactor", "time", "kind", "volume_ul"]),
    ):
        pd.DataFrame(rows, columns=header).to_csv(folder / "data" / f"{name}.csv", index=False)
    return folder, run


def test_replay_writes_a_page_tables_and_a_strain_that_is_better_known(recorded, tmp_path):
    folder, run = recorded
    options = ("--output", tmp_path, "--save-strain", tmp_path / "ours.toml")
    result = pulsefeed("replay", folder / "run.toml", folder / "data", *options)
    assert result.exit_code == 0, result.output
    assert "Biomass forecast error" in (tmp_path / "replay.html").read_text()
    with (tmp_path / "advised-pulses.csv").open() as file:
        advised = list(csv.DictReader(file))
    assert float(advised[0]["time_min"]) == run.truth["A1"].doses[0].time_min
    fitted = load_strain(tmp_path / "ours.toml", ECOLI).parameters["YXS_em"]
    assert fitted.relative_sd < 0.08
    assert fitted.value == pytest.approx(run.truth["A1"].script.parameters["YXS_em"], rel=0.12)


def test_a_forecast_does_not_know_its_assay():
    experiment = paper_experiment("A", 1, duration_min=120, strategy="observe")
    history = run_campaign(experiment, LABS["paper"], 2).histories["A1"]
    biomass = history.series("biomass")
    _, second_min, third_min = biomass.time_min
    raised = replace(biomass, value=biomass.value * (1 + 0.1 * (biomass.time_min == second_min)))
    changed = replace(history, measurements=history.measurements | {"biomass": raised})
    plain, other = (
        {
            f.time_min: f.forecast
            for f in replay(experiment, {"A1": h}).forecasts
            if f.channel == "biomass"
        }
        for h in (history, changed)
    )
    assert other[second_min] == plain[second_min]
    assert other[third_min] > plain[third_min]


def test_the_python_api_gives_tables_that_pandas_takes(recorded):
    folder, run = recorded
    experiment = api.load_experiment(folder / "run.toml")
    estimates = pd.DataFrame(api.estimate(experiment, folder / "data"))
    last = estimates.query("name == 'biomass_g_per_l'").iloc[-1]
    assert last.value == pytest.approx(run.truth["A1"].at("biomass_g_per_l", 238), rel=0.08)
    plan = pd.DataFrame(api.plan(experiment, folder / "data"))
    assert plan.time_min.tolist() == list(range(240, 300, 10))
    assert plan.volume_ul.between(3, 40).all()
    assert api.plan(experiment, folder / "data", at_min=60) == []
    assert pd.DataFrame(api.simulate(experiment, campaigns=2)).campaign.tolist() == [0, 1]
    with pytest.raises(api.FileError, match="nowhere"):
        api.load_experiment(folder / "nowhere.toml")


@pytest.mark.slow
def test_the_example_on_the_python_page_runs(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = (ROOT / "docs/python.md").read_text().split("```python\n")[1].split("```")[0]
    exec(code)
    assert "biomass_g_per_l" in capsys.readouterr().out


@pytest.mark.slow
def test_kiwi_forecasts_are_good_with_no_strain_and_better_with_a_fitted_one():
    experiment = api.load_experiment(KIWI_EXPERIMENT).model_copy(update={"strategy": "observe"})
    data = read_data(outside("data/kiwi_insilico"), KIWI_MAP, experiment)
    runs, _ = histories(data, experiment)
    generic = replay(experiment, runs)
    assert generic.biomass_error(experiment.reactors) <= 0.12
    for fitted_on in experiment.conditions:
        strain = fitted_strain(generic, fitted_on)
        others = [c.model_copy(update={"strain": strain}) for c in experiment.conditions]
        unseen = {name: run for name, run in runs.items() if name not in fitted_on.reactors}
        informed = replay(experiment.model_copy(update={"conditions": others}), unseen)
        assert informed.biomass_error(experiment.reactors) <= 0.06
