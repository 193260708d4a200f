"""A backup is a zip file of every table at one instant, in the text form of COPY.

Unlike pg_dump's, it needs no program that matches the server's version.
"""

import os
import zipfile
import zlib
from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import BaseModel, ValidationError
from sqlalchemy import func, select, text
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine

from pulsefeed.store.cycles import VERSION
from pulsefeed.store.errors import Conflict, SetupError
from pulsefeed.store.migrate import migrate
from pulsefeed.store.tables import metadata

_MANIFEST = "pulsefeed-backup.json"
_CHUNK_BYTES = 2**20


class Manifest(BaseModel):
    format: Literal[1] = 1
    version: str = VERSION
    revision: str
    rows: dict[str, int]
    """By table, each after those that it refers to."""


async def write_backup(engine: AsyncEngine, file: Path) -> Manifest:
    """The service may be running. The file is whole or absent, and replaces none."""
    if file.exists():
        raise SetupError(f"{file} exists already: choose another name")
    draft = file.with_name(f".{file.name}.{os.getpid()}")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                async with engine.connect() as connection:
                    manifest = await _copy_out(connection, archive)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
    return manifest


async def _copy_out(connection: AsyncConnection, archive: zipfile.ZipFile) -> Manifest:
    await connection.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
    if not await _exists(connection, "alembic_version"):
        raise SetupError("this database holds nothing of pulsefeed's")
    revision = await connection.scalar(text("SELECT version_num FROM alembic_version"))
    manifest, driver = Manifest(revision=revision, rows={}), await _driver(connection)
    for table in metadata.tables:
        if await _exists(connection, table):
            with archive.open(f"{table}.tsv", "w", force_zip64=True) as member:
                status = await driver.copy_from_table(table, output=member)
            manifest.rows[table] = int(status.split()[1])
    archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


async def restore_backup(engine: AsyncEngine, file: Path) -> Manifest:
    """Into an empty database, whole or not at all."""
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
            async with engine.begin() as connection:
                await migrate(connection, manifest.revision)
                for table in manifest.rows:
                    with archive.open(f"{table}.tsv") as member:
                        await _copy_in(connection, metadata.tables[table].name, member)
                await migrate(connection)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValidationError):
        raise SetupError(f"{file} is damaged, or is not a backup that this version reads") from None
    return manifest


async def _copy_in(connection: AsyncConnection, table: str, member: IO[bytes]) -> None:
    async def chunks() -> AsyncIterator[bytes]:
        while chunk := member.read(_CHUNK_BYTES):
            yield chunk

    await connection.execute(text(f"ALTER TABLE {table} DISABLE TRIGGER USER"))
    if await connection.scalar(text(f"SELECT EXISTS (SELECT FROM {table})")):
        raise Conflict(f"this database already holds {table}: restore into a new one")
    await (await _driver(connection)).copy_to_table(table, source=chunks())
    await connection.execute(text(f"ALTER TABLE {table} ENABLE TRIGGER USER"))
    if (counter := metadata.tables[table].autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(table, counter.name)
        await connection.execute(select(func.setval(sequence, func.max(counter))))
    await connection.execute(text(f"ANALYZE {table}"))


async def _exists(connection: AsyncConnection, table: str) -> bool:
    return bool(await connection.scalar(select(func.to_regclass(table).is_not(None))))


async def _driver(connection: AsyncConnection) -> Any:
    return (await connection.get_raw_connection()).driver_connection
