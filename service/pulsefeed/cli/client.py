"""For commands that talk to a running service, or to its database."""

import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from urllib.parse import quote

import typer

from pulsefeed.cli.errors import fail
from pulsefeed.store import data_dir as layout
from pulsefeed.store.data_dir import DEFAULT_DATA_DIR as DEFAULT_DATA_DIR
from pulsefeed.store.data_dir import ROLES, Role, token_variable
from pulsefeed.store.errors import Conflict, NotFound, SetupError

if TYPE_CHECKING:
    import httpx
    from sqlalchemy.ext.asyncio import AsyncEngine

DEFAULT_PORT = 8000

Url = Annotated[
    str | None,
    typer.Option(
        "--url", envvar="PULSEFEED_URL", help="The service. By default, the data directory's."
    ),
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token", envvar="PULSEFEED_TOKEN", help="A token. By default, the data directory's."
    ),
]
DataDir = Annotated[
    Path,
    typer.Option(
        "--data-dir",
        envvar="PULSEFEED_DATA_DIR",
        help="Where the service keeps its tokens and its own database.",
    ),
]
DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        "--database-url",
        envvar="PULSEFEED_DATABASE_URL",
        help="A PostgreSQL URL. By default, the database in the data directory.",
    ),
]

Result = TypeVar("Result")


def experiment_path(name: str) -> str:
    return f"/v1/experiments/{quote(name, safe='', errors='replace')}"


def find_url(url: str | None, data_dir: Path) -> str:
    local = f"http://127.0.0.1:{os.environ.get('PULSEFEED_PORT', DEFAULT_PORT)}"
    return (url or _read(layout.DataDir(data_dir).service_url_file) or local).rstrip("/")


def find_token(token: str | None, data_dir: Path, role: Role) -> str:
    """The given one, or else the weakest at hand that will do."""
    enough = ROLES[ROLES.index(role) :]
    at_hand = (
        token,
        *(os.environ.get(token_variable(each)) for each in enough),
        *(_read(layout.DataDir(data_dir).token_file(each)) for each in enough),
    )
    return next(filter(None, at_hand), None) or fail(
        f"no {role} token in {data_dir}: give --token, or the service's --data-dir"
    )


def _read(file: Path) -> str | None:
    try:
        return file.read_text().strip()
    except OSError:
        return None


class Service:
    """Each call ends the command with the service's own words if it is refused."""

    def __init__(self, url: str, client: "httpx.Client") -> None:
        self.url = url
        self._client = client

    def get(self, path: str, **parameters: str | int) -> Any:
        return self._json(self._request("GET", path, params=parameters))

    def post(self, path: str, body: object) -> Any:
        return self._json(self._request("POST", path, json=body))

    def text(self, path: str) -> str:
        return self._request("GET", path).text

    def rows(self, path: str, key: str) -> Iterator[Any]:
        """The list under that key, from every page."""
        page = self.get(path)
        yield from page[key]
        while page.get("next") is not None:
            page = self.get(path, after=page["next"])
            yield from page[key]

    def _request(self, method: str, path: str, **options: Any) -> "httpx.Response":
        import httpx

        try:
            response = self._client.request(method, self.url + path, **options)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            fail(f"no answer from {self.url} ({error}). Is `pulsefeed serve` running? See --url")
        if not response.is_success:
            fail(self._json(response).get("detail", f"the service answered {response.status_code}"))
        return response

    def _json(self, response: "httpx.Response") -> Any:
        try:
            return response.json()
        except ValueError:
            fail(f"{self.url} answered {response.status_code}, and not as pulsefeed does")


@contextmanager
def connect(
    url: str | None, token: str | None, data_dir: Path, role: Role = "viewer"
) -> Iterator[Service]:
    import httpx

    url, token = find_url(url, data_dir), find_token(token, data_dir, role).strip()
    if not token.isprintable():
        fail("the token holds a character that cannot be sent")
    is_local = url.startswith(("http://127.", "http://localhost", "http://[::1]"))
    headers = {b"Authorization": f"Bearer {token}".encode()}
    with httpx.Client(headers=headers, timeout=300, trust_env=not is_local) as client:
        yield Service(url, client)


def with_database(
    data_dir: Path,
    database_url: str | None,
    work: Callable[["AsyncEngine", str], Awaitable[Result]],
    *,
    create: bool = False,
) -> Result:
    """Calls `work` with an engine and the URL. The embedded server is started if it is not up."""
    import asyncio

    from pulsefeed.store.embedded import database
    from pulsefeed.store.engine import explained, open_engine

    async def run(url: str) -> Result:
        engine = open_engine(url)
        try:
            return await work(engine, url)
        finally:
            await engine.dispose()

    files = layout.DataDir(data_dir)
    try:
        if database_url is None and not create and not files.cluster.exists():
            fail(f"{data_dir} holds no database: give the service's --data-dir or --database-url")
        with explained(), database(files, database_url, share=True) as url:
            return asyncio.run(run(url))
    except (SetupError, NotFound, Conflict, OSError) as error:
        fail(error)
