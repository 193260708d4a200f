"""A real service as a child process, on a free port: for the demo, tests and benchmarks."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx

from pulsefeed.store.data_dir import ROLES, DataDir, Role
from pulsefeed.store.errors import SetupError
from pulsefeed.store.processes import dying_with_parent

_START_TIMEOUT_S = 600  # the first start compiles the kernels
_STOP_TIMEOUT_S = 30
_NOT_INHERITED = ("_TOKEN", "_URL", "_HOST", "_PORT", "_DATA_DIR", "_LAB_MAP")


@dataclass(frozen=True)
class RunningService:
    url: str
    tokens: dict[Role, str] = field(repr=False)
    database_url: str = field(repr=False)
    data_dir: Path
    process: subprocess.Popen[bytes]

    @property
    def log_file(self) -> Path:
        return _log_file(self.data_dir)

    def client(self, role: Role = "operator") -> httpx.Client:
        headers = {"Authorization": f"Bearer {self.tokens[role]}"}
        return httpx.Client(base_url=self.url, headers=headers, timeout=300, trust_env=False)


@contextmanager
def running_service(
    data_dir: Path,
    *,
    database_url: str | None = None,
    robot_url: str | None = None,
    workers: int | None = None,
    port: int = 0,
    environment: Mapping[str, str] | None = None,
    program: Sequence[str] = ("-m", "pulsefeed"),
) -> Iterator[RunningService]:
    """Yields once it is ready. The user's own tokens and URLs never reach it."""
    files = DataDir(data_dir)
    tokens = {role: files.token(role) for role in ROLES}
    files.service_url_file.unlink(missing_ok=True)
    chosen = {"DATABASE_URL": database_url, "ROBOT_URL": robot_url, "WORKERS": workers}
    variables = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith("PULSEFEED_") and name.endswith(_NOT_INHERITED))
    } | {f"PULSEFEED_{name}": str(value) for name, value in chosen.items() if value}
    with _log_file(data_dir).open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", *program, "serve", f"--port={port}", f"--data-dir={data_dir}"],
            env=variables | dict(environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # on Ctrl-C, the caller stops it in its own time
            preexec_fn=dying_with_parent(signal.SIGTERM),
        )
    try:
        url = _wait_until_ready(process, files)
        database_url = database_url or files.database_url_file.read_text().strip()
        yield RunningService(url, tokens, database_url, data_dir, process)
    finally:
        process.terminate()
        try:
            process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _log_file(data_dir: Path) -> Path:
    return data_dir / "service.log"


def _wait_until_ready(process: subprocess.Popen[bytes], files: DataDir) -> str:
    deadline = time.monotonic() + _START_TIMEOUT_S
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(FileNotFoundError, httpx.TransportError):
                url = files.service_url_file.read_text().strip()
                if client.get(f"{url}/readyz").is_success:
                    return url
            time.sleep(0.05)
    last_lines = _log_file(files.path).read_text(errors="replace").splitlines()[-15:]
    raise SetupError("the service did not start:\n" + "\n".join(last_lines))
