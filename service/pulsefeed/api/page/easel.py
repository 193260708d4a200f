"""Drawn views, kept and shared, so that open pages take little from the cycles and the robot."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass

from pulsefeed.store.readouts import Stamp

KEPT_VIEWS = 32
# After news, a view is drawn again once this many times its cost has passed. That matters only
# under an external clock, which can run several cycles a second.
REST_FACTOR, LONGEST_REST_S = 10, 10.0
# Without news it is drawn again all the same, for the measurements that have come since.
AGE_FACTOR, SHORTEST_AGE_S, LONGEST_AGE_S = 100, 10.0, 120.0


def revision_of(html: str) -> str:
    return hashlib.blake2b(html.encode(), digest_size=8).hexdigest()


@dataclass(frozen=True)
class Drawing:
    html: str
    revision: str
    stamp: Stamp
    drawn_at: float
    cost_s: float

    def serves(self, stamp: Stamp, now: float) -> bool:
        if stamp.last_log_id != self.stamp.last_log_id:  # an operator sees their own act at once
            return False
        if stamp.progress != self.stamp.progress:
            return now - self.drawn_at < min(REST_FACTOR * self.cost_s, LONGEST_REST_S)
        keeps_s = min(max(AGE_FACTOR * self.cost_s, SHORTEST_AGE_S), LONGEST_AGE_S)
        return now - self.drawn_at < keeps_s


class Easel:
    """Draws one view at a time, however many pages ask."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._drawings: dict[Hashable, Drawing] = {}
        self._busy = asyncio.Lock()
        self.reporting = asyncio.Lock()
        """Reports also take turns, but apart from the views, which must not wait for one."""

    async def view(
        self, key: Hashable, stamp: Stamp, draw: Callable[[], Awaitable[str]]
    ) -> Drawing:
        if kept := self._kept(key, stamp):
            return kept
        async with self._busy:
            if kept := self._kept(key, stamp):  # another page had it drawn meanwhile
                return kept
            began = self._clock()
            html = await draw()
            drawing = Drawing(html, revision_of(html), stamp, self._clock(), self._clock() - began)
            self._drawings.pop(key, None)
            self._drawings[key] = drawing
            if len(self._drawings) > KEPT_VIEWS:
                del self._drawings[next(iter(self._drawings))]
            return drawing

    def _kept(self, key: Hashable, stamp: Stamp) -> Drawing | None:
        kept = self._drawings.get(key)
        return kept if kept and kept.serves(stamp, self._clock()) else None
