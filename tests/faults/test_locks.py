import asyncio

import pytest
from sqlalchemy import text

from pulsefeed.store.engine import exclusive, is_outage


async def is_free(engine):
    async with exclusive(engine, "cycle", silence_s=60) as connection:
        return connection is not None


async def test_a_lock_has_one_holder_until_it_lets_go(engine):
    async with exclusive(engine, "cycle", silence_s=60):
        assert not await is_free(engine)
    assert await is_free(engine)


async def test_a_frozen_holder_loses_its_lock_and_can_write_no_more(engine):
    with pytest.raises(Exception) as lost:
        async with exclusive(engine, "cycle", silence_s=0.3) as frozen, asyncio.timeout(60):
            while not await is_free(engine):
                await asyncio.sleep(0.05)
            await frozen.execute(text("INSERT INTO measurements DEFAULT VALUES"))
    assert is_outage(lost.value)
    assert not isinstance(lost.value, TimeoutError)
