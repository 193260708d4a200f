"""What every request passes first: strangers and large bodies are turned away unread."""

import time

import structlog
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pulsefeed.api.access import role_of
from pulsefeed.api.errors import error_response, http_error_response
from pulsefeed.api.limits import MAX_BODY_BYTES, MAX_BODY_VALUES
from pulsefeed.runtime import metrics
from pulsefeed.store.engine import is_outage

_TOO_LARGE = (
    f"a body may hold {MAX_BODY_BYTES // 2**20} MiB and {MAX_BODY_VALUES:,} values at most: "
    "send it in parts"
)

logger = structlog.get_logger()


class Gate:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.monotonic(), None

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            _admit(scope)
            await self._app(scope, _limited(receive), send_noting_status)
        except Exception as error:
            if status is not None:
                raise
            await _answer_to(error)(scope, receive, send_noting_status)
        # Only what the app itself names becomes a label, so that strangers cannot add any.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in ("GET", "POST") else "other"
        metrics.REQUEST_DURATION.labels(method, route, status).observe(time.monotonic() - started)
        return None


def _admit(scope: Scope) -> None:
    request = Request(scope)
    if scope["path"].startswith("/v1/"):
        role_of(request, request.app.state.service.settings.tokens)
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise HTTPException(413, _TOO_LARGE)
    # Bodies are only ever JSON, and `curl -d` calls them something else.
    MutableHeaders(scope=scope)["content-type"] = "application/json"


def _limited(receive: Receive) -> Receive:
    size = values = 0

    async def receive_within_limits() -> Message:
        nonlocal size, values
        message = await receive()
        chunk = message.get("body", b"")
        size += len(chunk)
        values += chunk.count(b",") + chunk.count(b"[")
        if size > MAX_BODY_BYTES or values > MAX_BODY_VALUES:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return receive_within_limits


def _answer_to(error: Exception) -> ASGIApp:
    if isinstance(error, HTTPException):
        return http_error_response(error)
    if is_outage(error):
        message = "the database is away or busy: send the same request again"
        return error_response(503, message, headers={"Retry-After": "1"})
    logger.error("a request failed", exc_info=error)
    return error_response(500, "the service failed: its log says why")
