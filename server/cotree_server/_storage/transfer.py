"""Copying a SQLite store into PostgreSQL."""

import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from cotree_server._settings import SetupError
from cotree_server._storage.seal import DESCRIPTION, HANDLES, LOG_RECORD, unseal
from cotree_server._storage.sqlite import FILE_NAME, SqliteStore
from cotree_server._storage.store import DamagedError, StoredMap, StoreError

if TYPE_CHECKING:
    from cotree_server._storage.database import Connection

_PAGE_BYTES = 4 << 20


def copy_store(data: str | os.PathLike[str], store: str) -> int:
    """Copy all maps of a stopped server into a cluster's database.

    They keep their uids, logs and idempotency keys, so clients resume.

    Cost: one transaction, which reads, verifies and writes every stored byte once.

    Args:
        data: The folder of the store.
        store: A postgresql:// URL.

    Returns:
        How many maps there were.

    Raises:
        SetupError: The folder has no store or is in use, the database fails, a name is taken, or a
            map fails its checksums. Nothing was copied.
    """
    from cotree_server._storage.postgres import PostgresStore

    if not Path(data, FILE_NAME).is_file():
        raise SetupError(f"there is no store in {data}")
    try:
        with (
            closing(SqliteStore(Path(data))) as source,
            closing(PostgresStore(store)) as target,
            target.database.connection() as connection,
            connection.transaction(),
        ):
            connection.execute("SET LOCAL idle_in_transaction_session_timeout = '5min'")
            rows = source.scan("", "", source.count())
            for row in rows:
                if target.find(row.name) is not None:
                    raise SetupError(f"nothing was copied: the database has a map {row.name!r}")
            for row in rows:
                try:
                    _copy_map(source, row, connection)
                except DamagedError as error:
                    cause = f"map {row.name!r} is damaged: {error}"
                    raise SetupError(f"nothing was copied: {cause}") from None
    except StoreError as error:
        raise SetupError(f"the copy failed: {error.__cause__ or error}") from None
    return len(rows)


def _copy_map(source: SqliteStore, row: StoredMap, connection: "Connection") -> None:
    from cotree_server._storage.postgres import WRITE_HANDLES, insert_map, insert_snapshot

    def verified_parts() -> Iterator[bytes]:
        for number, part in enumerate(source.read_snapshot(row.key, row.snapshot_revision)):
            unseal(part, row.key, row.snapshot_revision, number)
            yield part

    unseal(row.description, row.key, row.revision, DESCRIPTION)
    insert_map(connection, row)
    insert_snapshot(connection, row.key, row.snapshot_revision, verified_parts())
    if handles := source.read_handles(row.key):
        unseal(handles[1], row.key, handles[0], HANDLES)
        connection.execute(WRITE_HANDLES, (row.key, *handles))
    after = 0
    while page := source.read_log(row.key, after, _PAGE_BYTES):
        for after, record in page:
            unseal(record, row.key, after, LOG_RECORD)
        connection.cursor().executemany(
            "INSERT INTO cotree.log VALUES (%s, %s, %b)", [(row.key, *entry) for entry in page]
        )
