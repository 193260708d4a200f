"""The server's configuration. No request can change it."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import httpx

from pulsefeed.store.data_dir import ROLES, DataDir, Role, token_variable
from pulsefeed.store.errors import SetupError

MAX_DEFAULT_WORKERS = 8


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_DEFAULT_WORKERS)


@dataclass(frozen=True)
class ServiceSettings:
    database_url: str = field(repr=False)
    tokens: dict[Role, str] = field(repr=False)
    workers: int
    solver_timeout_s: float
    robot_url: str | None = field(default=None, repr=False)
    lab_map: Path | None = None
    lab_database_url: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.robot_url is not None and not _is_web_address(self.robot_url):
            raise SetupError("--robot-url must be an http:// or https:// URL")
        if (self.lab_map is None) != (self.lab_database_url is None):
            raise SetupError("--lab-map and --lab-database-url go together: give both")


def load_tokens(data_dir: DataDir) -> dict[Role, str]:
    """Each from its variable, or else from the data directory, where it is generated once."""
    tokens = {
        role: os.environ.get(token_variable(role), "").strip() or data_dir.token(role)
        for role in ROLES
    }
    for role, token in tokens.items():
        if not token:
            raise SetupError(f"{data_dir.token_file(role)} is empty: delete it for a new token")
    if len(set(tokens.values())) < len(tokens):
        raise SetupError("the operator, robot and viewer tokens must all differ")
    return tokens


def _is_web_address(url: str) -> bool:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        return False
    return address.scheme in ("http", "https") and bool(address.host)
