import asyncio

import httpx

from pulsefeed.api.app import create_app
from pulsefeed.runtime.pool import WorkerPool
from pulsefeed.runtime.scheduler import Scheduler
from pulsefeed.runtime.service import Service
from tests.runtime.tasks import process_id


async def test_readiness_follows_the_scheduler(engine):
    async with WorkerPool(1, (process_id, None)) as pool:
        scheduler = Scheduler(engine, None, pool)
        app = create_app(Service(None, engine, pool, None, scheduler))
        running = asyncio.create_task(scheduler.run())
        await pool.warm.wait()
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            assert (await client.get("http://service/readyz")).status_code == 200
            running.cancel()
            await asyncio.wait([running])
            answer = await client.get("http://service/readyz")
    assert answer.status_code == 503
    assert answer.json() == {"database": True, "scheduler": False, "workers": True}
