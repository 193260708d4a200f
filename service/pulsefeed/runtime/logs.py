"""Structured logs on standard error: for people on a terminal, and as JSON lines otherwise."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from structlog.typing import Processor

from pulsefeed.store.engine import is_outage

_OUTAGE_NOTICE_EVERY_S = 30

logger = structlog.get_logger()
_outage_noticed: dict[str, float] = {}


def configure_logs() -> None:
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,  # plain: a rich one would show tokens among locals
    ]
    renderer: Processor = structlog.processors.JSONRenderer(ensure_ascii=False)
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        [*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=shared))
    # Libraries say only what is wrong. At INFO, httpx would log the robot's URL with its password.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("pulsefeed").setLevel(logging.INFO)


@contextmanager
def surviving(activity: str) -> Iterator[None]:
    """Logs an error and carries on, for work that will be tried again."""
    try:
        yield
    except Exception as error:
        now = time.monotonic()
        if not is_outage(error):
            logger.exception("unexpected error", activity=activity)
        elif now > _outage_noticed.get(activity, 0):
            _outage_noticed[activity] = now + _OUTAGE_NOTICE_EVERY_S
            logger.warning("the database is away", activity=activity, error=type(error).__name__)
