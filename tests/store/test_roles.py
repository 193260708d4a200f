import asyncpg
import pytest

from pulsefeed.store.tables import metadata
from tests.support.commands import pulsefeed
from tests.support.databases import sql

MEASUREMENT = (
    "INSERT INTO measurements (experiment, reactor, channel, time, value) "
    "VALUES ('screen-42', 'A1', 'dot', '2027-03-01T08:00:00Z', 93.1)"
)
EVENT = (
    "INSERT INTO events (experiment, reactor, time, kind, volume_ul) "
    "VALUES ('screen-42', 'A1', now(), 'sample', 200)"
)


def test_the_liquid_handlers_role_can_only_insert_into_its_two_tables(database_url):
    url = pulsefeed("database-role", "--database-url", database_url).stdout.strip()
    for statement in (MEASUREMENT, MEASUREMENT, EVENT):
        sql(url, statement)
    assert [len(sql(database_url, f"TABLE {t}")) for t in ("measurements", "events")] == [1, 1]
    for statement in (
        *(f"{verb} {table}" for table in metadata.tables for verb in ("TABLE", "DELETE FROM")),
        "UPDATE measurements SET value = 1",
        "INSERT INTO measurements (seen_slot) VALUES (1)",
        "INSERT INTO pulses (id) VALUES ('x')",
        "CREATE TABLE mine ()",
    ):
        with pytest.raises(asyncpg.InsufficientPrivilegeError):
            sql(url, statement)


def test_a_password_is_replaced_only_on_request_and_never_the_owners(database_url):
    def command(*arguments):
        return pulsefeed("database-role", *arguments, "--database-url", database_url)

    old = command("second").stdout.strip()
    assert "--new-password" in command("second").stderr
    sql(command("second", "--new-password").stdout.strip(), EVENT)
    with pytest.raises(asyncpg.InvalidPasswordError):
        sql(old, EVENT)
    assert command("pulsefeed", "--new-password").exit_code == 1
    assert command("x; DROP TABLE log").exit_code == 1
