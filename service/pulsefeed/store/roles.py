"""The liquid handler's database role, which can only insert into its two tables."""

import secrets
from urllib.parse import parse_qsl, urlencode, urlsplit

from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncConnection

from pulsefeed.store.errors import Conflict

WRITABLE_COLUMNS = {
    "measurements": "experiment, reactor, channel, time, value, valid",
    "events": "experiment, reactor, time, kind, volume_ul, rpm",
}
_MARK = "pulsefeed: inserts measurements and events"
_MAX_CONNECTIONS = 20  # so that a handler that leaks them cannot lock the service out


async def grant_handler_role(connection: AsyncConnection, name: str, *, renew: bool) -> str:
    """Returns its new password. A role that pulsefeed did not make is never touched."""
    query = "SELECT shobj_description(oid, 'pg_authid') FROM pg_roles WHERE rolname = :name"
    existing = (await connection.execute(text(query), {"name": name})).first()
    if existing and existing[0] != _MARK:
        raise Conflict(f"the role {name} is not one of pulsefeed's: choose another name")
    if existing and not renew:
        raise Conflict(f"the role {name} exists already: --new-password replaces its password")
    quote = connection.dialect.identifier_preparer.quote_identifier
    role, password = quote(name), secrets.token_hex(24)
    place = await connection.execute(text("SELECT current_database(), current_schema()"))
    database, schema = map(quote, place.one())
    for statement in (
        f"{'ALTER' if existing else 'CREATE'} ROLE {role} LOGIN PASSWORD '{password}' "
        f"CONNECTION LIMIT {_MAX_CONNECTIONS}",
        f"COMMENT ON ROLE {role} IS '{_MARK}'",
        f"GRANT CONNECT ON DATABASE {database} TO {role}",
        f"GRANT USAGE ON SCHEMA {schema} TO {role}",
        f"ALTER ROLE {role} IN DATABASE {database} SET search_path = {schema}",
        *(f"GRANT INSERT ({c}) ON {table} TO {role}" for table, c in WRITABLE_COLUMNS.items()),
    ):
        await connection.exec_driver_sql(statement)
    return password


def url_for(role: str, password: str, owner_url: str) -> str:
    """The same database, with nothing of its owner's credentials."""
    address = urlsplit(owner_url)
    options = [(k, v) for k, v in parse_qsl(address.query) if k in ("host", "port", "sslmode")]
    place = f"{address.netloc.rpartition('@')[2]}/{address.path[1:] or address.username or ''}"
    return f"postgresql://{role}:{password}@{place}?{urlencode(options)}".rstrip("?")
