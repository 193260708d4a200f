import os
import shutil
import subprocess
import sys

import pytest

from pulsefeed.dynamics import compiler

SOURCE = "int answer(void) { return 42; }"


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_library_is_built_once_for_each_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSEFEED_CACHE_DIR", str(tmp_path))
    here = compiler.build_library(SOURCE)
    built_ns = here.stat().st_mtime_ns
    assert compiler.build_library(SOURCE).stat().st_mtime_ns == built_ns
    monkeypatch.setattr(compiler, "processor_features", lambda: "flags: sse2")
    assert compiler.build_library(SOURCE) != here


def test_without_a_compiler_a_plan_is_still_made_and_it_is_said_once(tmp_path):
    script = (
        "from pulsefeed.control.mpc import plan_pulses\n"
        "from tests.support.cultures import plan_request\n"
        "for _ in range(2): print(plan_pulses(plan_request(slot=62)).pulses_ul[0])"
    )
    settings = {"CC": "no-such-compiler", "PULSEFEED_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | settings, capture_output=True, text=True
    )
    assert [3 < float(line) <= 40 for line in run.stdout.split()] == [True, True]
    assert run.stderr.count("no C compiler") == 1
