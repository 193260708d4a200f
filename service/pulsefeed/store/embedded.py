"""The service's own PostgreSQL, for labs that have none."""

import fcntl
import os
import secrets
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from pulsefeed.store.data_dir import DataDir, keep_once
from pulsefeed.store.errors import SetupError
from pulsefeed.store.postgres_programs import (
    as_database_user,
    give_to_database_user,
    path_from_within,
    programs_folder,
)
from pulsefeed.store.processes import dying_with_parent

_PORTS = range(20_000, 32_000)  # below those that the kernel lends to outgoing connections
_START_TIMEOUT_S = 300  # recovery after a power cut may take a while
_FAST_SHUTDOWN = signal.SIGINT


class AlreadyRunning(SetupError):
    """Another process runs this data directory's database."""


class EmbeddedPostgres:
    """Runs on loopback, on the same port every time, and is started again if it dies."""

    def __init__(self, data_dir: DataDir) -> None:
        self._data_dir = data_dir
        self._cluster = data_dir.cluster
        self._log = data_dir.path / "postgres.log"
        self._programs = programs_folder()
        self._stopping = threading.Event()
        self._keeper: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        if self._cluster.exists() and not data_dir.database_url_file.exists():
            raise SetupError(f"{data_dir.database_url_file} is missing, and held the password")
        self.url = keep_once(data_dir.database_url_file, _new_url())

    def start(self) -> None:
        self._lock = self._data_dir.database_url_file.open()
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise AlreadyRunning(
                f"another pulsefeed is using {self._data_dir.path}. To run a second instance on "
                f"its database, give --database-url from {self._data_dir.database_url_file}"
            ) from None
        try:
            if not self._cluster.exists():
                self._create_cluster()
            give_to_database_user(self._cluster)
            self._stop_leftover()
            self._stopping.clear()
            self._keeper = threading.Thread(target=self._keep_running, daemon=True)
            self._keeper.start()
            self._wait_until_ready(self._keeper)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self._stopping.set()
        while self._keeper is not None and self._keeper.is_alive():
            if self._process is not None:
                self._process.send_signal(_FAST_SHUTDOWN)
            self._keeper.join(timeout=1)
        self._lock.close()

    @property
    def pid(self) -> int | None:
        return None if self._process is None else self._process.pid

    def _create_cluster(self) -> None:
        draft = self._cluster.with_suffix(".new")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        give_to_database_user(draft)
        address = urlsplit(self.url)
        done = subprocess.run(
            [
                self._programs / "initdb",
                *("--pgdata", path_from_within(draft), "--username", str(address.username)),
                *("--auth=scram-sha-256", "--pwprompt", "--encoding=UTF8", "--no-sync"),
            ],
            input=f"{address.password}\n" * 2,
            capture_output=True,
            text=True,
            cwd=draft,
            start_new_session=True,  # without a terminal, it reads the password from its input
            preexec_fn=dying_with_parent(signal.SIGKILL),
            **as_database_user(),
        )
        if done.returncode != 0:
            raise SetupError(f"PostgreSQL could not be set up in {draft}:\n{done.stderr.strip()}")
        draft.rename(self._cluster)

    def _stop_leftover(self) -> None:
        """Wait for the server of a service that was killed. It may still be shutting down."""
        deadline = time.monotonic() + 30
        while (pid := self._status()[0]) and _runs_in(pid, self._cluster):
            if time.monotonic() > deadline:
                raise SetupError(f"an earlier PostgreSQL (process {pid}) does not stop")
            with suppress(ProcessLookupError):
                os.kill(pid, _FAST_SHUTDOWN)
            time.sleep(0.05)
        self._forget_dead_server()

    def _forget_dead_server(self) -> None:
        """PostgreSQL would take any process of that number, even a zombie, for its own."""
        file = self._cluster / "postmaster.pid"
        if (pid := self._status()[0]) and Path("/proc", str(pid)).exists():
            # It knows its parent to be no rival. Deleting the file would also lose the note of
            # shared memory by which it detects surviving backends.
            file.write_text(file.read_text().replace(str(pid), str(os.getpid()), 1))

    def _keep_running(self) -> None:
        """Runs in a thread of its own, as the server is signalled when its starting thread ends."""
        was_up = False
        while True:
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    [
                        self._programs / "postgres",
                        *("-D", path_from_within(self._cluster), "-k", ""),
                        *("-h", "127.0.0.1", "-p", str(urlsplit(self.url).port)),
                        "--log_checkpoints=off",
                    ],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=self._cluster,
                    start_new_session=True,  # Ctrl-C must reach the service first
                    preexec_fn=dying_with_parent(_FAST_SHUTDOWN),
                    **as_database_user(),
                )
            while not was_up and self._process.poll() is None:
                was_up = self._is_ready()
                time.sleep(0.02)
            self._process.wait()
            if not was_up or self._stopping.wait(timeout=0.5):
                return

    def _wait_until_ready(self, keeper: threading.Thread) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self._is_ready():
            keeper.join(timeout=0.02)
            if not keeper.is_alive() or time.monotonic() > deadline:
                last_lines = self._log.read_text(errors="replace").splitlines()[-5:]
                raise SetupError(
                    f"PostgreSQL did not start (its port is set in "
                    f"{self._data_dir.database_url_file}):\n" + "\n".join(last_lines)
                )

    def _is_ready(self) -> bool:
        return self._status() == (self.pid, "ready")

    def _status(self) -> tuple[int | None, str | None]:
        try:
            lines = (self._cluster / "postmaster.pid").read_text().splitlines()
            return abs(int(lines[0])), lines[-1].strip()
        except (FileNotFoundError, IndexError, ValueError):
            return None, None


@contextmanager
def database(data_dir: DataDir, url: str | None, *, share: bool = False) -> Iterator[str]:
    """The given URL, or that of the embedded server, which runs for as long as the block does.

    With `share`, a server that a service is already running will do.
    """
    with ExitStack() as stack:
        if url is None:
            server = EmbeddedPostgres(data_dir)
            url = server.url
            with suppress(AlreadyRunning) if share else ExitStack():
                server.start()
                stack.callback(server.stop)
        yield url


def _new_url() -> str:
    while True:
        port = secrets.choice(_PORTS)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"postgresql://pulsefeed:{secrets.token_hex(24)}@127.0.0.1:{port}/postgres"


def _runs_in(pid: int, folder: Path) -> bool:
    try:
        process = Path("/proc", str(pid))
        is_postgres = (process / "comm").read_text().strip() == "postgres"
        return is_postgres and (process / "cwd").samefile(folder)
    except OSError:
        return False
