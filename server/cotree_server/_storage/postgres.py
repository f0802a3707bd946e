"""The store in PostgreSQL, which the nodes of a cluster share.

A map's row holds an epoch, which every change of writer raises. Each write updates that row where
the epoch is still its own, so the row's lock orders it against a takeover.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cotree_server._storage.database import Connection, Database
from cotree_server._storage.schema import LOCK_CATALOGUE, prepare_schema
from cotree_server._storage.store import (
    Append,
    FencedError,
    Lease,
    NameTakenError,
    StoredMap,
    TooManyMapsError,
)

_CONNECTIONS = 12
_COLUMNS = (
    "key, name, uid, creation_key, description, revision, snapshot_revision, logs_surface,"
    " logs_cutset"
)
# One statement, so that a writer that is paused holds no lock.
_APPEND = """
WITH moved AS (
    UPDATE cotree.maps SET revision = new.head, description = new.description
    FROM unnest(%b::bigint[], %b::bigint[], %b::bigint[], %b::bigint[], %b::bytea[])
        AS new (key, epoch, after, head, description)
    WHERE maps.key = new.key AND maps.epoch = new.epoch AND maps.revision = new.after
    RETURNING maps.key
), logged AS (
    INSERT INTO cotree.log
    SELECT * FROM unnest(%b::bigint[], %b::bigint[], %b::bytea[]) AS record (key, revision, data)
    WHERE key IN (SELECT key FROM moved)
)
SELECT key FROM moved
"""
_READ_LOG = """
SELECT revision, data FROM (
    SELECT revision, data, sum(length(data)) OVER (ORDER BY revision) - length(data) AS before
    FROM cotree.log WHERE key = %s AND revision > %s ORDER BY revision LIMIT %s
) AS page WHERE before < %s ORDER BY revision
"""
_PAGE_RECORDS = 1000
_TRIM_LOG = """
DELETE FROM cotree.log WHERE key = %(key)s AND revision <= %(revision)s - (
    SELECT count(*) FROM (
        SELECT sum(length(data)) OVER (ORDER BY revision DESC) AS total FROM cotree.log
        WHERE key = %(key)s AND revision <= %(revision)s ORDER BY revision DESC LIMIT %(count)s
    ) AS latest WHERE total <= %(size)s
)
"""
WRITE_HANDLES = """
INSERT INTO cotree.handles VALUES (%s, %s, %b) ON CONFLICT (key) DO UPDATE
SET revision = excluded.revision, data = excluded.data WHERE handles.revision <= excluded.revision
"""


def _stored_map(row: Sequence[Any]) -> StoredMap:
    fields = dict(zip(_COLUMNS.split(", "), row, strict=True))
    fields["creation_key"] = fields["creation_key"].decode()
    return StoredMap(**fields)


def _fenced(connection: Connection, lease: Lease, change: str, *values: object) -> None:
    statement = f"{change} WHERE key = %s AND epoch = %s"
    if not connection.execute(statement, (*values, lease.key, lease.epoch)).rowcount:
        raise FencedError("the map has been deleted or has another writer")


def insert_map(connection: Connection, row: StoredMap) -> None:
    connection.execute(
        f"INSERT INTO cotree.maps ({_COLUMNS}) VALUES (%(key)s, %(name)s, %(uid)s,"
        " %(creation_key)s, %(description)s, %(revision)s, %(snapshot_revision)s,"
        " %(logs_surface)s, %(logs_cutset)s)",
        vars(row) | {"creation_key": row.creation_key.encode()},
    )


def insert_snapshot(
    connection: Connection, key: int, revision: int, parts: Iterable[bytes]
) -> None:
    for part in enumerate(parts):
        connection.execute(
            "INSERT INTO cotree.snapshots VALUES (%s, %s, %s, %b)", (key, revision, *part)
        )


class PostgresStore:
    """A `Store`."""

    def __init__(self, url: str) -> None:
        prepare_schema(url)
        self.database = Database(url, _CONNECTIONS)
        self._run = self.database.run

    @contextmanager
    def _writing_snapshot(
        self, key: int, revision: int, parts: Iterable[bytes]
    ) -> Iterator[Connection]:
        """Give the transaction that holds the parts. Up to then it has locked no map."""
        with self.database.connection() as connection, connection.transaction():
            connection.execute("SET LOCAL idle_in_transaction_session_timeout = '5min'")
            insert_snapshot(connection, key, revision, parts)
            connection.execute("SET LOCAL idle_in_transaction_session_timeout = '3s'")
            yield connection

    def create(self, row: StoredMap, snapshot: Iterable[bytes], max_maps: int) -> None:
        with self._writing_snapshot(row.key, row.snapshot_revision, snapshot) as connection:
            connection.execute(LOCK_CATALOGUE)
            [(taken, count)] = connection.execute(
                "SELECT bool_or(name = %s), count(*) FROM cotree.maps", (row.name,)
            )
            if taken:
                raise NameTakenError
            if count >= max_maps:
                raise TooManyMapsError
            insert_map(connection, row)

    def find(self, name: str) -> StoredMap | None:
        rows = self._run(f"SELECT {_COLUMNS} FROM cotree.maps WHERE name = %s", (name,))
        return _stored_map(rows[0]) if rows else None

    def count(self) -> int:
        return int(self._run("SELECT count(*) FROM cotree.maps")[0][0])

    def scan(self, prefix: str, after: str, limit: int) -> list[StoredMap]:
        # Names are ASCII, and PostgreSQL's text cannot hold a NUL.
        if "\0" in prefix or not prefix.isascii():
            return []
        rows = self._run(
            f"SELECT {_COLUMNS} FROM cotree.maps WHERE name > %s AND name BETWEEN %s AND %s"
            " ORDER BY name LIMIT %s",
            (after.partition("\0")[0], prefix, prefix + "\x7f", limit),
        )
        self.confirm_reads()
        return [_stored_map(row) for row in rows]

    def confirm_reads(self) -> None:
        """A commit shows early if its wait for a standby is cancelled. A later one waits for it."""
        self._run("UPDATE cotree.format SET version = version")

    def acquire(self, name: str, owner: str | None = None) -> tuple[Lease, StoredMap] | None:
        """Give None also if the map is not assigned to `owner`."""
        rows = self._run(
            "UPDATE cotree.maps SET epoch = epoch + 1"
            f" WHERE name = %s AND owner IS NOT DISTINCT FROM %s RETURNING epoch, {_COLUMNS}",
            (name, owner),
        )
        if not rows:
            return None
        row = _stored_map(rows[0][1:])
        return Lease(row.key, rows[0][0]), row

    def lost(self, leases: Sequence[Lease]) -> list[Lease]:
        rows = self._run(
            "SELECT * FROM unnest(%b::bigint[], %b::bigint[]) AS held (key, epoch) WHERE NOT EXISTS"
            " (SELECT FROM cotree.maps WHERE key = held.key AND epoch = held.epoch)",
            ([lease.key for lease in leases], [lease.epoch for lease in leases]),
        )
        return list(itertools.starmap(Lease, rows))

    def append(self, appends: Sequence[Append]) -> list[bool]:
        heads = [
            (
                one.lease.key,
                one.lease.epoch,
                one.after,
                one.after + len(one.records),
                one.description,
            )
            for one in appends
        ]
        records = [
            (one.lease.key, *numbered)
            for one in appends
            for numbered in enumerate(one.records, one.after + 1)
        ]
        columns = [list(column) for rows in (heads, records) for column in zip(*rows, strict=True)]
        moved = {key for (key,) in self._run(_APPEND, columns)}
        return [one.lease.key in moved for one in appends]

    def read_snapshot(self, key: int, revision: int) -> Iterator[bytes]:
        select = "SELECT data FROM cotree.snapshots WHERE key = %s AND revision = %s AND part = %s"
        for part in itertools.count():
            rows = self._run(select, (key, revision, part))
            if not rows:
                return
            yield rows[0][0]

    def read_log(self, key: int, after: int, max_bytes: int) -> list[tuple[int, bytes]]:
        size = max(max_bytes, 1)
        return self._run(_READ_LOG, (key, after, min(size, _PAGE_RECORDS), size))

    def compact(
        self, lease: Lease, revision: int, snapshot: Iterable[bytes], revisions: int, size: int
    ) -> None:
        done = "SELECT 1 FROM cotree.maps WHERE key = %s AND snapshot_revision >= %s"
        if not self._run(done, (lease.key, revision)):
            with self._writing_snapshot(lease.key, revision, snapshot) as connection:
                # A later compaction may have overtaken this one, and trimmed the log that it needs.
                move = "UPDATE cotree.maps SET snapshot_revision = greatest(snapshot_revision, %s)"
                _fenced(connection, lease, move, revision)
        # No later writer needs these rows, so removing them needs no fence.
        older = "DELETE FROM cotree.snapshots WHERE key = %s AND revision < %s"
        self._run(older, (lease.key, revision))
        limits = {"key": lease.key, "revision": revision, "count": revisions, "size": size}
        self._run(_TRIM_LOG, limits)

    def set_logged(self, lease: Lease, surface: bool, cutset: bool) -> None:
        with self.database.connection() as connection:
            change = "UPDATE cotree.maps SET logs_surface = %s, logs_cutset = %s"
            _fenced(connection, lease, change, surface, cutset)

    def write_handles(self, lease: Lease, revision: int, handles: bytes) -> None:
        with self.database.connection() as connection, connection.transaction():
            _fenced(connection, lease, "UPDATE cotree.maps SET epoch = epoch")
            connection.execute(WRITE_HANDLES, (lease.key, revision, handles))

    def read_handles(self, key: int) -> tuple[int, bytes] | None:
        rows = self._run("SELECT revision, data FROM cotree.handles WHERE key = %s", (key,))
        return rows[0] if rows else None

    def delete(self, lease: Lease) -> None:
        with self.database.connection() as connection, connection.transaction():
            _fenced(connection, lease, "DELETE FROM cotree.maps")
            for table in "snapshots", "log", "handles":
                connection.execute(f"DELETE FROM cotree.{table} WHERE key = %s", (lease.key,))

    def close(self) -> None:
        self.database.close()
