import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pulsefeed.runtime.local import running_service
from tests.support.runs import Run

SPECIFICATION = Path(__file__).parents[2] / "docs" / "openapi.json"
CHECKS = "not_a_server_error,status_code_conformance,response_schema_conformance"


def test_the_committed_description_is_the_apps(service):
    served = service.client().get("/openapi.json").json()
    hint = "python -m pulsefeed.api.app > docs/openapi.json"
    assert json.loads(SPECIFICATION.read_text(encoding="utf-8")) == served, hint


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(database_url, tmp_path):
    with running_service(tmp_path / "data", database_url=database_url, workers=1) as service:
        run = Run.feeding(service)
        run.post("/measurements", [run.measurement(1, 90)])
        run.clock(8)
        # Without a name that exists, nearly every request would end at a 404.
        (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.name" = "{run.name}"\n')
        done = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run", SPECIFICATION),
                *("--url", service.url, "--checks", CHECKS, "--max-examples", "40", "--seed", "1"),
                *("--header", f"Authorization: Bearer {service.tokens['operator']}"),
                *("--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        assert len(run.get("/log")["log"]) > 2, "no request got as far as the experiment"
        assert '"level": "error"' not in service.log_file.read_text()
