"""Models from outside the package, found through their entry points by a fresh process."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
YEAST = ROOT / "examples" / "yeast"

CLOSED_LOOP = """
import json, sys
from pulsefeed.models import parse_experiment
from pulsefeed.simulator.labs import LABS
from pulsefeed.studies.campaign import run_campaign
from pulsefeed.studies.ideal import run_ideal_campaign

experiment = parse_experiment(json.load(sys.stdin))
campaign = run_campaign(experiment, LABS["paper"], seed=0)
score, ideal = campaign.score, run_ideal_campaign(experiment, LABS["paper"], seed=0).score
last = campaign.cycles[-2].decisions["A1"]
print(json.dumps({
    "biomass_share": score.biomass_g_per_l / ideal.biomass_g_per_l,
    "product_share": score.product_g_per_l / ideal.product_g_per_l,
    "biomass_error": score.biomass_rms_error,
    "breaches": score.breaches,
    "alarms": score.alarms,
    "source": last.pulse.source,
    "states": list(last.estimate.states),
    "identifiable": last.estimate.identifiable,
}))
"""


def closed_loop(folder, module_source, pyproject, experiment):
    """Lay the module out as an installer would, and run the experiment with it."""
    ((name, target),) = tomllib.loads(pyproject)["project"]["entry-points"][
        "pulsefeed.models"
    ].items()
    (folder / f"{target.partition(':')[0]}.py").write_text(module_source)
    metadata = folder / f"{name}-0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0\n")
    (metadata / "entry_points.txt").write_text(f"[pulsefeed.models]\n{name} = {target}\n")
    output = subprocess.check_output(
        [sys.executable, "-c", CLOSED_LOOP],
        input=json.dumps(experiment, default=str).encode(),
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    return json.loads(output)


def yeast_experiment():
    experiment = tomllib.loads((YEAST / "experiment.toml").read_text())
    return experiment | {"conditions": experiment["conditions"][:1]}


def test_the_yeast_example_is_estimated_and_fed_in_closed_loop(tmp_path):
    sources = ((YEAST / name).read_text() for name in ("pulsefeed_yeast.py", "pyproject.toml"))
    result = closed_loop(tmp_path, *sources, yeast_experiment())
    assert {"ethanol_g_per_l", "protein_g_per_l", "enzyme"} < set(result["states"])
    assert "qO_max" in result["identifiable"]
    assert (result["source"], result["breaches"], result["alarms"]) == ("mpc", 0, {})
    assert result["biomass_error"] < 0.05
    assert min(result["biomass_share"], result["product_share"]) > 0.9


@pytest.mark.slow
def test_the_model_in_the_manual_runs_as_printed(tmp_path):
    page = (ROOT / "docs" / "own-model.md").read_text()
    sources = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "toml"))
    result = closed_loop(tmp_path, *sources, yeast_experiment() | {"model": "monod", "control": {}})
    assert (result["source"], result["breaches"]) == ("mpc", 0)
    assert min(result["biomass_share"], result["product_share"]) > 0.9
