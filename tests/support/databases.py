"""Databases for tests, and plain SQL against them from synchronous code."""

import asyncio
import itertools
from concurrent.futures import ThreadPoolExecutor

import asyncpg

from pulsefeed.store.engine import open_engine
from pulsefeed.store.migrate import migrate


def run(coroutine):
    """Run it to its end, whether or not this thread has an event loop."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, coroutine).result()


def sql(url, statement, *arguments):
    """The rows of one statement, committed."""

    async def fetch():
        connection = await asyncpg.connect(url)
        try:
            return await connection.fetch(statement, *arguments)
        finally:
            await connection.close()

    return run(fetch())


async def migrate_database(url):
    engine = open_engine(url)
    async with engine.begin() as connection:
        await migrate(connection)
    await engine.dispose()


class Databases:
    """Makes new databases on one server."""

    def __init__(self, server_url):
        self._server_url = server_url
        self._numbers = itertools.count()
        self._template = None

    def empty(self, template="template0"):
        name = f"test_{next(self._numbers)}"
        sql(self._server_url, f"CREATE DATABASE {name} TEMPLATE {template}")
        return f"{self._server_url.rpartition('/')[0]}/{name}"

    def migrated(self):
        if self._template is None:
            url = self.empty()
            run(migrate_database(url))
            self._template = url.rpartition("/")[2]
        return self.empty(self._template)
