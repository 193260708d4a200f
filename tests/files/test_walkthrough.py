"""The commands of docs/walkthrough.md, as they are written there."""

import csv
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from pulsefeed.files.experiment_file import load_experiment

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/walkthrough.md").read_text(encoding="utf-8")
COMMANDS = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines()
ENVIRONMENT = {k: v for k, v in os.environ.items() if not re.match("PULSEFEED_(?!CACHE)", k)} | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PULSEFEED_PORT": "0",  # any free one
}


@contextmanager
def second_terminal(command, folder):
    with (folder / "serve.log").open("w") as log:
        process = subprocess.Popen(
            command.split(), cwd=folder, env=ENVIRONMENT, stdout=log, stderr=log
        )
    try:
        while not is_ready(folder):  # pytest's timeout is the deadline
            assert process.poll() is None, (folder / "serve.log").read_text()
            time.sleep(0.2)
        yield
    finally:
        process.terminate()
        process.wait()


def is_ready(folder):
    with suppress(FileNotFoundError, httpx.TransportError):
        url = (folder / "pulsefeed-data/service.url").read_text().strip()
        return httpx.get(f"{url}/readyz", trust_env=False).is_success
    return False


def follow(commands, folder):
    """Returns the folder in which they end, and what the last one printed."""
    (folder / "examples").symlink_to(ROOT / "examples")
    with ExitStack() as running:
        for command in commands:
            if command.startswith("cd "):
                folder /= command.removeprefix("cd ")
            elif command == "pulsefeed serve":
                running.enter_context(second_terminal(command, folder))
            else:
                options = {"cwd": folder, "env": ENVIRONMENT, "capture_output": True, "text": True}
                done = subprocess.run(command, shell=True, **options)
                assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return folder, done.stdout


def test_the_first_steps_recover_the_design_of_the_example_run(tmp_path):
    folder, _ = follow(COMMANDS[: COMMANDS.index("pulsefeed check yesterday.toml")], tmp_path)
    experiment = load_experiment(folder / "yesterday.toml")
    (condition,) = experiment.conditions
    assert (condition.reactors, condition.induction_min) == (("A1", "B1", "C1"), 540)
    simulated = {"biomass_g_per_l": 0.25, "glucose_g_per_l": 3.55, "volume_ml": 10}
    assert condition.initial == pytest.approx(simulated, rel=0.1)


@pytest.mark.slow
def test_the_whole_walk_through_ends_in_a_running_campaign(tmp_path):
    folder, last_words = follow(COMMANDS, tmp_path)
    assert last_words.startswith("today is running")
    assert list((folder / "replay").glob("*.html"))
    assert "qS_max" in load_experiment(folder / "today.toml").conditions[0].strain.parameters
    with (folder / "practice-export/pulses.csv").open(encoding="utf-8") as file:
        fed = {(p["reactor"], p["state"]) for p in csv.DictReader(file) if p["source"] == "mpc"}
    assert fed == {(reactor, "delivered") for reactor in ("A1", "B1", "C1")}
