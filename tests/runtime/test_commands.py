import os
import socket
import subprocess
import sys

import httpx
import pytest
import tomli_w

from tests.support.commands import pulsefeed
from tests.support.faults import free_port
from tests.support.runs import eventually, experiment


def serve(tmp_path, **variables):
    variables = {"DATA_DIR": tmp_path / "data", "PORT": 0, "WORKERS": 1} | variables
    return subprocess.Popen(
        [sys.executable, "-m", "pulsefeed", "serve"],
        env=os.environ | {f"PULSEFEED_{name}": str(value) for name, value in variables.items()},
        stderr=subprocess.PIPE,
        text=True,
    )


def test_serve_takes_its_flags_and_tokens_from_variables_and_binds_loopback(databases, tmp_path):
    port, url = free_port(), databases.empty().replace("postgresql:", "postgresql+asyncpg:")
    with serve(tmp_path, PORT=port, DATABASE_URL=url, VIEWER_TOKEN="let-me-look") as process:
        try:
            eventually((tmp_path / "data" / "service.url").exists)
            address = (tmp_path / "data" / "service.url").read_text().strip()
            headers = {"Authorization": "Bearer let-me-look"}
            answer = httpx.get(
                f"{address}/v1/experiments", headers=headers, trust_env=False, timeout=60
            )
        finally:
            process.terminate()
        assert "Traceback" not in process.communicate()[1]
    assert (address, answer.json()) == (f"http://127.0.0.1:{port}", {"experiments": []})
    assert {file.stem for file in (tmp_path / "data").glob("*.token")} == {"operator", "robot"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"DATABASE_URL": "sqlite:///file.db"}, "must start with postgresql://"),
        ({"DATABASE_URL": "postgresql://me:hunter2@127.0.0.1:{closed}/db"}, "cannot reach"),
        ({"DATABASE_URL": "postgresql://me:hunter2/x@127.0.0.1:{closed}/db"}, "malformed"),
        ({"PORT": "{taken}"}, "cannot listen"),
        ({"ROBOT_URL": "robot"}, "--robot-url"),
        ({"ROBOT_TOKEN": "hunter2", "VIEWER_TOKEN": "hunter2"}, "must all differ"),
        ({"LAB_MAP": "map.toml"}, "go together"),
    ],
)
def test_serve_says_in_one_line_why_it_cannot_start(tmp_path, variables, words):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ports = {"taken": taken.getsockname()[1], "closed": closed.getsockname()[1]}
        process = serve(tmp_path, **{k: v.format(**ports) for k, v in variables.items()})
        (line,) = process.communicate(timeout=120)[1].splitlines()
    assert (process.returncode, words in line, "hunter2" in line) == (1, True, False)


def test_start_finds_the_service_and_its_token_in_the_data_directory(service, tmp_path):
    keys, file = experiment(), tmp_path / "run.toml"
    file.write_text(tomli_w.dumps(keys))
    for _ in range(2):
        assert "2 reactors" in pulsefeed("start", file, "--data-dir", service.data_dir).stdout
    file.write_text(tomli_w.dumps(keys | {"duration_min": 60}))
    assert "already named" in pulsefeed("start", file, "--data-dir", service.data_dir).stderr
    as_viewer = ("--url", service.url, "--token", service.tokens["viewer"])
    assert "operator's token" in pulsefeed("start", file, *as_viewer).stderr


def test_commands_say_what_is_missing(tmp_path):
    file = tmp_path / "run.toml"
    file.write_text(tomli_w.dumps(experiment()))
    assert "--token" in pulsefeed("start", file, "--data-dir", tmp_path).stderr
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "pulsefeed serve" in pulsefeed("start", file, "--url", url, "--token", "x").stderr
    assert "no database" in pulsefeed("rerun", "run", "--data-dir", tmp_path).stderr
