"""The operator's page and the report."""

from typing import TYPE_CHECKING
from urllib.parse import urlencode

if TYPE_CHECKING:
    from fastapi import FastAPI


def sign_in_link(url: str, token: str, experiment: str | None = None) -> str:
    """The token is in the fragment, which reaches no server and so no log."""
    place = {"token": token} | ({"experiment": experiment} if experiment else {})
    return f"{url.rstrip('/')}/#{urlencode(place)}"


def mount_page(app: "FastAPI") -> None:
    # Here, so that a command that only wants a link does not load the server.
    from pulsefeed.api.page.easel import Easel
    from pulsefeed.api.page.routes import router

    app.state.easel = Easel()
    app.include_router(router)
