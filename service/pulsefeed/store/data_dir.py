"""The data directory: tokens, the service's address, and the embedded database."""

import os
import secrets
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Role = Literal["viewer", "robot", "operator"]
ROLES: tuple[Role, ...] = ("viewer", "robot", "operator")  # each may do all that those before may

DEFAULT_DATA_DIR = Path("pulsefeed-data")


@dataclass(frozen=True)
class DataDir:
    path: Path

    @property
    def cluster(self) -> Path:
        return self.path / "postgres"

    @property
    def database_url_file(self) -> Path:
        return self.path / "database.url"

    @property
    def service_url_file(self) -> Path:
        return self.path / "service.url"

    def token_file(self, role: Role) -> Path:
        return self.path / f"{role}.token"

    def token(self, role: Role) -> str:
        """The role's token, generated on first use."""
        return keep_once(self.token_file(role), secrets.token_hex(24))


def token_variable(role: Role) -> str:
    return f"PULSEFEED_{role.upper()}_TOKEN"


def keep_once(file: Path, proposed: str) -> str:
    """What the file holds. If there is none, it is made with `proposed`, for its owner alone."""
    if not file.exists():
        with tempfile.TemporaryDirectory(dir=_make_parent(file)) as scratch:
            draft = Path(scratch, file.name)
            _write_private(draft, proposed)
            try:
                os.link(draft, file)  # whole or absent, and the first of two writers wins
            except FileExistsError:
                pass
            except OSError:  # a file system without links
                draft.rename(file)
    return file.read_text().strip()


def overwrite(file: Path, text: str) -> None:
    draft = _make_parent(file) / f".{file.name}.{os.getpid()}"
    _write_private(draft, text)
    draft.replace(file)


def _make_parent(file: Path) -> Path:
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    return file.parent


def _write_private(file: Path, text: str) -> None:
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
        stream.write(f"{text}\n")
        stream.flush()
        os.fsync(stream.fileno())
