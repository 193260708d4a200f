"""The whole life of the service's process."""

import asyncio
import gc
import os
import signal
import socket
import sys
from contextlib import suppress

import structlog
import uvicorn

from pulsefeed.api.app import create_app
from pulsefeed.runtime.service import start_service
from pulsefeed.runtime.settings import ServiceSettings
from pulsefeed.store.data_dir import DataDir, overwrite, token_variable
from pulsefeed.store.errors import SetupError

_EVERY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}

logger = structlog.get_logger("pulsefeed.api.server")


def exit_on_signals() -> None:
    """Unwind, so that workers and the database are stopped in order."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))


def bind(host: str, port: int) -> socket.socket:
    try:
        # With its protocol named, asyncio turns off Nagle's delay on each connection.
        family, kind, protocol, _, address = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP
        )[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        raise SetupError(
            f"cannot listen on {host}, port {port}: {error.strerror}. See --host and --port"
        ) from None
    return listener


def run(settings: ServiceSettings, listener: socket.socket, data_dir: DataDir) -> None:
    asyncio.run(_serve(settings, listener, data_dir))


async def _serve(settings: ServiceSettings, listener: socket.socket, data_dir: DataDir) -> None:
    host, port = listener.getsockname()[:2]
    host = _EVERY_INTERFACE.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    async with start_service(settings) as service:
        config = uvicorn.Config(
            create_app(service),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=5,
        )
        listener.listen()
        with suppress(OSError):  # with tokens and a database given, it need not be writable
            overwrite(data_dir.service_url_file, url)
        token_file = data_dir.token_file("operator")
        hint = (
            {} if os.environ.get(token_variable("operator")) else {"sign_in_with": str(token_file)}
        )
        logger.info("serving", url=url, **hint)
        gc.freeze()  # or each full collection would stall requests to walk every imported module
        gc.set_threshold(50_000)  # a list of rows is many objects, and no garbage
        await uvicorn.Server(config).serve([listener])
