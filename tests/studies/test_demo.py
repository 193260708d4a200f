"""`pulsefeed demo` as a user meets it: on a terminal, and installed outside the checkout."""

import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

ROOT = Path(__file__).parents[2]
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_on_a_terminal_the_link_signs_in_and_ctrl_c_leaves_only_the_report(tmp_path):
    ours, theirs = pty.openpty()
    demo = subprocess.Popen(
        [sys.executable, "-m", "pulsefeed", "demo"],
        cwd=tmp_path,
        **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        # Tests started in a script's background would hand down an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    try:
        with os.fdopen(ours, encoding="utf-8") as terminal:
            last_line = next(line for line in terminal if "The page stays up" in line)
            url, token = re.search(r"(http://[^/]+)/#token=([^&]+)", last_line).groups()
            with httpx.Client(base_url=url, trust_env=False) as client:
                assert client.get("/").is_success
                bearer = {"Authorization": f"Bearer {token}"}
                assert (
                    client.get("/v1/experiments/demo", headers=bearer).json()["state"] == "finished"
                )
            started = psutil.Process(demo.pid).children(recursive=True)
            demo.send_signal(signal.SIGINT)
            assert demo.wait(120) == 0
    finally:
        demo.kill()
    assert psutil.wait_procs(started, timeout=30)[1] == []
    assert [file.name for file in tmp_path.iterdir()] == ["demo-report.html"]


def built_wheel(folder):
    run(UV, "build", "--wheel", "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.skipif(UV is None and os.environ.get("CI") != "true", reason="needs uv")
@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_installed_outside_the_checkout_the_demo_runs_and_takes_a_users_model(tmp_path, source):
    programs = tmp_path / "venv" / "bin"
    run(UV, "venv", "--python", sys.executable, programs.parent)
    install = (UV, "pip", "install", "--python", programs / "python")
    run(*install, "--constraints", ROOT / "requirements" / "runtime.lock", source(tmp_path))
    printed = run(programs / "pulsefeed", "demo", cwd=tmp_path)
    biomass = dict(re.findall(r"^ *([A-H]|All) +(\d+\.\d+) ", printed, re.MULTILINE))
    assert list(biomass) == [*"ABCDEFGH", "All"]
    assert float(biomass["All"]) > 6  # unfed, these cultures end below 2 g/L
    assert "Harvest by condition" in (tmp_path / "demo-report.html").read_text(encoding="utf-8")

    yeast = ROOT / "examples" / "yeast"
    run(*install, yeast)
    rehearse = ("simulate", yeast / "experiment.toml", "--campaigns", "2")
    assert "wild type" in run(programs / "pulsefeed", *rehearse, cwd=tmp_path)
