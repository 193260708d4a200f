import asyncio

import asyncpg
import pytest

from pulsefeed.store.errors import SetupError
from pulsefeed.store.tables import metadata
from tests.support.databases import migrate_database, sql

MEASUREMENT = (
    "INSERT INTO measurements (experiment, reactor, channel, time, value) "
    "VALUES ('run', $1, 'dot', '2027-03-01T08:00:00Z', $2)"
)
PULSE = (
    "INSERT INTO pulses (id, experiment, slot, reactor, due, expires, volume_ul, state, source, "
    "reason) VALUES ($1, 'run', 1, 'A1', now(), now(), $2, $3, 'mpc', '')"
)


@pytest.fixture
def with_reactor(database_url):
    sql(database_url, "INSERT INTO experiments (name, settings, ends_at) VALUES ('run','{}',now())")
    sql(database_url, "INSERT INTO reactors VALUES ('run', 'A1', false, 20)")
    return database_url


def test_the_migrations_make_the_columns_that_queries_use(database_url):
    made = sql(
        database_url,
        "SELECT table_name, column_name FROM information_schema.columns "
        "WHERE table_schema = 'public' AND table_name <> 'alembic_version'",
    )
    used = {(table.name, column.name) for table in metadata.tables.values() for column in table.c}
    assert {tuple(row) for row in made} == used


async def test_two_instances_can_migrate_one_database_at_once(databases):
    url = databases.empty()
    await asyncio.gather(migrate_database(url), migrate_database(url))
    assert len(sql(url, "SELECT * FROM alembic_version")) == 1


async def test_a_schema_from_a_newer_version_is_refused(database_url):
    sql(database_url, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SetupError, match="newer pulsefeed"):
        await migrate_database(database_url)


def test_a_repeated_insert_is_stored_once_and_raises_nothing(database_url):
    for value in (93.1, 93.1, None, None, float("nan"), float("nan"), 92.0):
        sql(database_url, MEASUREMENT, "A1", value)
    assert len(sql(database_url, "SELECT * FROM measurements")) == 4


async def test_a_twin_that_is_not_yet_committed_raises_nothing_either(database_url):
    first, second = await asyncpg.connect(database_url), await asyncpg.connect(database_url)
    async with first.transaction():
        assert await first.execute(MEASUREMENT, "A1", 50.0) == "INSERT 0 1"
        twin = asyncio.create_task(second.execute(MEASUREMENT, "A1", 50.0))
        while not await first.fetchval("SELECT count(*) FROM pg_locks WHERE NOT granted"):
            await asyncio.sleep(0.01)
    assert await twin == "INSERT 0 0"
    await asyncio.gather(first.close(), second.close())


def test_a_name_too_long_for_the_index_does_not_fail_the_insert(database_url):
    sql(database_url, MEASUREMENT, "".join(map(str, range(5000))), 1.0)
    assert len(sql(database_url, "SELECT * FROM measurements")) == 1


def test_the_database_refuses_a_second_pulse_in_a_slot(with_reactor):
    sql(with_reactor, PULSE, "first", 3.0, "pending")
    with pytest.raises(asyncpg.UniqueViolationError, match="one_pulse_a_slot"):
        sql(with_reactor, PULSE, "second", 3.0, "pending")


def test_the_database_refuses_a_pulse_that_is_not_a_volume(with_reactor):
    for volume_ul in (float("nan"), float("inf"), 0.0):
        with pytest.raises(asyncpg.CheckViolationError):
            sql(with_reactor, PULSE, "first", volume_ul, "pending")


def test_a_claimed_pulse_cannot_become_pending_again_or_change_its_volume(with_reactor):
    sql(with_reactor, PULSE, "first", 3.0, "claimed")
    for change in ("state = 'pending'", "volume_ul = 4"):
        with pytest.raises(asyncpg.RaiseError, match="claimed"):
            sql(with_reactor, f"UPDATE pulses SET {change}")


def test_the_log_is_append_only(database_url):
    for statement in ("UPDATE log SET who = 'x'", "DELETE FROM log", "TRUNCATE log"):
        with pytest.raises(asyncpg.RaiseError, match="append-only"):
            sql(database_url, statement)
