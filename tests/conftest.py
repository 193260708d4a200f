"""Fixtures of real parts: one PostgreSQL and one service for each test process."""

import pytest

from pulsefeed.store.data_dir import DataDir
from pulsefeed.store.embedded import database
from pulsefeed.store.engine import open_engine
from tests.support.databases import Databases, sql


@pytest.fixture(scope="session")
def databases(tmp_path_factory):
    with database(DataDir(tmp_path_factory.mktemp("postgres")), None) as url:
        sql(url, "ALTER SYSTEM SET fsync = off")  # or stopping would flush every test's database
        sql(url, "SELECT pg_reload_conf()")
        yield Databases(url)


@pytest.fixture
def database_url(databases):
    """A database of the test's own, with the schema in place."""
    return databases.migrated()


@pytest.fixture
async def engine(database_url):
    engine = open_engine(database_url)
    yield engine
    await engine.dispose()


@pytest.fixture(scope="session")
def service(databases, tmp_path_factory):
    """A running `pulsefeed serve`. Tests share it, so each names its own experiments."""
    from pulsefeed.runtime.local import running_service

    data_dir = tmp_path_factory.mktemp("service")
    with running_service(data_dir, database_url=databases.migrated(), workers=2) as running:
        yield running
