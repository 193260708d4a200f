import asyncio
from dataclasses import replace

import pytest

from pulsefeed.api.page.easel import KEPT_VIEWS, Easel
from pulsefeed.store.readouts import Stamp

STAMP = Stamp(last_log_id=None, progress=(1,), raised_alarms=0)


class Studio:
    """An easel whose every drawing takes 0.1 s of a clock that the test moves."""

    def __init__(self):
        self.now, self.drawn = 0.0, 0
        self.easel = Easel(clock=lambda: self.now)

    async def draw(self):
        await asyncio.sleep(0)
        self.now += 0.1
        self.drawn += 1
        return "<p>the same</p>"

    async def view(self, stamp=STAMP, key="plate"):
        return await self.easel.view(key, stamp, self.draw)


async def test_twenty_pages_share_one_drawing():
    studio = Studio()
    await asyncio.gather(*(studio.view() for _ in range(20)))
    assert studio.drawn == 1


@pytest.mark.parametrize(
    ("change", "after_s", "is_drawn_again"),
    [
        ({}, 9, False),
        ({}, 11, True),
        ({"progress": (2,)}, 0.5, False),
        ({"progress": (2,)}, 1.5, True),
        ({"last_log_id": 1}, 0, True),
    ],
)
async def test_an_operators_act_shows_at_once_and_a_cycle_after_a_rest(
    change, after_s, is_drawn_again
):
    studio = Studio()
    first = await studio.view()
    studio.now += after_s
    second = await studio.view(replace(STAMP, **change))
    assert studio.drawn == 1 + is_drawn_again
    assert second.revision == first.revision  # so a page is not sent what it has


async def test_only_the_latest_views_are_kept():
    studio = Studio()
    for key in [*range(KEPT_VIEWS + 1), KEPT_VIEWS, 0]:
        await studio.view(key=key)
    assert studio.drawn == KEPT_VIEWS + 2
