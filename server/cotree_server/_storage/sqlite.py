"""The store in SQLite: a folder that one server owns, or memory."""

import itertools
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from cotree_server._settings import SetupError
from cotree_server._storage.checkpoints import BACKSTOP_PAGES, Checkpointer
from cotree_server._storage.reserve import RESERVE_NAME, Reserve
from cotree_server._storage.store import (
    FORMAT,
    Append,
    DamagedError,
    FencedError,
    Lease,
    NameTakenError,
    StoredMap,
    StoreError,
    StoreFullError,
    TooManyMapsError,
)

FILE_NAME = "cotree.db"
_APPLICATION_ID = int.from_bytes(b"CoTr")
#: Format 1. A new store is upgraded like an old one, so that the two cannot differ.
_SCHEMA = f"""
BEGIN;
CREATE TABLE maps (
    key INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    uid TEXT NOT NULL,
    creation_key TEXT NOT NULL,
    description BLOB NOT NULL,
    revision INTEGER NOT NULL,
    snapshot_revision INTEGER NOT NULL,
    logs_surface INTEGER NOT NULL
);
CREATE TABLE snapshots (
    key INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    part INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (key, revision, part)
);
CREATE TABLE log (
    key INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (key, revision)
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""
#: What leads from each format to the next.
_UPGRADES = {
    1: "ALTER TABLE maps ADD COLUMN logs_cutset INTEGER NOT NULL DEFAULT 0",
    2: "CREATE TABLE handles"
    " (key INTEGER PRIMARY KEY, revision INTEGER NOT NULL, data BLOB NOT NULL)",
}
# The casts keep a value of a wrong type, in a damaged row, a matter for the checksum.
_DATA = "CAST(data AS BLOB)"
_COLUMNS = (
    "key, name, uid, creation_key, CAST(description AS BLOB), revision, snapshot_revision,"
    " logs_surface, logs_cutset"
)
#: Long work goes in transactions of about this many bytes, so that commits get their turn.
_STEP_BYTES = 4 << 20
_STEP_ROWS = 2000
_ROWS_A_STATEMENT = 64
_LAST_REVISION = 2**63 - 1
_FULL = "the store's disk is full, so nothing was written"

_Result = TypeVar("_Result")


def _make_private(file: Path) -> None:
    """Make the file if it is missing, and close it and SQLite's files beside it to other accounts.

    SQLite gives its later files the same mode. An existing file is not opened, because closing it
    would drop the locks that this process has on it.
    """
    with suppress(FileExistsError):
        file.touch(0o600, exist_ok=False)
    for suffix in "", "-wal", "-shm", "-journal":
        path = file.with_name(file.name + suffix)
        with suppress(FileNotFoundError):
            if (mode := path.stat().st_mode) & 0o077:
                path.chmod(mode & 0o700)


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Own the folder. SQLite's file lock is portable, and the system drops it with the process."""
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            _make_private(folder / "lock")
            lock = sqlite3.connect(folder / "lock", timeout=0, check_same_thread=False)
            stack.enter_context(closing(lock))
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise SetupError(f"another server is using {folder}") from None
            raise SetupError(f"cannot use the folder {folder}: {error}") from None
        yield


def check_version(database: sqlite3.Connection, path: Path | str) -> int:
    """Give the format of a store, or refuse one that cannot be read."""
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != _APPLICATION_ID:
        raise SetupError(f"{path} is not a Cotree store")
    if not 1 <= version <= FORMAT:
        raise SetupError(f"{path} has format {version}, but this Cotree reads 1 to {FORMAT}")
    return int(version)


def _store_error(error: sqlite3.Error) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_FULL:
        return StoreFullError(_FULL)
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return DamagedError(str(error))
    return StoreError(f"the store failed: {error}")


def _stored_map(row: Sequence[Any]) -> StoredMap:
    key, name, uid, creation_key, description, revision, snapshot_revision, *logs = row
    logs_surface, logs_cutset = map(bool, logs)
    return StoredMap(
        key=key,
        name=name,
        uid=uid,
        creation_key=creation_key,
        description=description,
        revision=revision,
        snapshot_revision=snapshot_revision,
        logs_surface=logs_surface,
        logs_cutset=logs_cutset,
    )


class SqliteStore:
    """A `Store`. One process owns it, so leases live in memory, and a full disk can be read."""

    def __init__(self, folder: Path | None) -> None:
        self._lock = threading.Lock()
        self._epochs: dict[int, int] = {}
        self._next_epoch = itertools.count(1)
        path = ":memory:" if folder is None else folder / FILE_NAME
        #: Both are None in memory.
        self._reserve: Reserve | None = None
        self._checkpointer: Checkpointer | None = None
        with ExitStack() as stack:
            if folder is not None:
                stack.enter_context(folder_lock(folder))
                try:
                    for name in FILE_NAME, RESERVE_NAME:
                        _make_private(folder / name)
                except OSError as error:
                    raise SetupError(f"cannot make the store private: {error}") from None
                self._reserve = Reserve(folder / FILE_NAME)
                self._reserve.release(wholly=True)  # Opening makes the WAL's index.
                stack.callback(self._reserve.refill)
            try:
                database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
                self._database = stack.enter_context(closing(database))
                self._prepare(path)
                if self._reserve is not None:
                    self._checkpointer = Checkpointer(path, self._lock)
                    stack.enter_context(closing(self._checkpointer)).empty_wal()
                    self._reserve.refill()
            except sqlite3.Error as error:
                raise SetupError(f"cannot open the store {path}: {error}") from None
            self._resources = stack.pop_all()
        self._sweep()

    def _prepare(self, path: Path | str) -> None:
        database = self._database
        if database.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
            database.executescript(_SCHEMA)
        found = check_version(database, path)
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
            "PRAGMA secure_delete = FAST; PRAGMA journal_size_limit = 67108864;"
            f"PRAGMA wal_autocheckpoint = {BACKSTOP_PAGES};"
        )
        for version in range(found, FORMAT):
            change = _UPGRADES[version]
            database.executescript(f"BEGIN; {change}; PRAGMA user_version = {version + 1}; COMMIT")

    def _sweep(self) -> None:
        """Remove what an interrupted creation, compaction or deletion left."""
        # Leftovers only take room, and a damaged store must still open.
        with suppress(StoreError):
            for key, revision in self._run(
                "SELECT DISTINCT key, revision FROM snapshots WHERE (key, revision) NOT IN"
                " (SELECT key, snapshot_revision FROM maps) AND key NOT IN"
                " (SELECT key FROM maps WHERE (key, snapshot_revision) NOT IN"
                " (SELECT key, revision FROM snapshots))"
            ):
                self._discard("snapshots", key, revision, revision)
            for table in "log", "handles":
                for (key,) in self._run(
                    f"SELECT DISTINCT key FROM {table} WHERE key NOT IN (SELECT key FROM maps)"
                ):
                    self._discard(table, key, 0, _LAST_REVISION)

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            try:
                return self._database.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                raise _store_error(error) from error

    def _write(
        self, work: Callable[[], _Result], size: int | None, lease: Lease | None = None
    ) -> _Result:
        """Commit `work`, which adds about `size` bytes, or only deletes if that is None.

        If the disk is full, `work` is rolled back and runs once more, in the reserve's room.
        """
        with self._lock:
            if lease is not None and not self._holds(lease):
                raise FencedError("the map has been deleted or has another writer")
            reserve, checkpointer = self._reserve, self._checkpointer
            if reserve is None or checkpointer is None:
                return self._commit(work, size)
            with suppress(StoreFullError):
                result = self._commit(work, size)
                checkpointer.note(size or 0)
                return result
            reserve.release(wholly=size is None)
            checkpointer.empty_wal()
            try:
                return self._commit(work, size)
            finally:
                reserve.release(wholly=size is None)
                checkpointer.empty_wal()
                reserve.refill()

    def _commit(self, work: Callable[[], _Result], size: int | None) -> _Result:
        database, reserve = self._database, self._reserve
        try:
            database.execute("BEGIN IMMEDIATE")
            with database:
                result = work()
                if reserve is not None and size is not None and not reserve.admits(database, size):
                    raise StoreFullError(_FULL)
                return result
        except sqlite3.Error as error:
            raise _store_error(error) from error

    def _change(self, statement: str, values: Sequence[object]) -> None:
        """Run a statement as the work of `_write`. Its cursor must not outlive the lock."""
        self._database.execute(statement, values)

    def _holds(self, lease: Lease) -> bool:
        return self._epochs.get(lease.key) == lease.epoch

    def _write_snapshot(
        self,
        key: int,
        revision: int,
        parts: Iterable[bytes],
        lease: Lease | None,
        make_current: Callable[[], object],
    ) -> None:
        """Write the parts, and call `make_current` in the last one's transaction."""
        insert = partial(self._change, "INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?)")
        held: tuple[int, int, int, bytes] | None = None

        def finish() -> None:
            if held is not None:
                insert(held)
                self._database.execute(
                    "DELETE FROM snapshots WHERE key = ? AND revision = ? AND part > ?", held[:3]
                )
            make_current()

        size = 0
        try:
            for number, data in enumerate(parts):
                if held is not None:
                    self._write(partial(insert, held), size, lease)
                    _let_others_in()
                held, size = (key, revision, number, data), len(data)
            self._write(finish, size, lease)
        except (StoreFullError, NameTakenError, TooManyMapsError):
            # Only these say for certain that the parts did not become current.
            self._discard("snapshots", key, revision, revision)
            raise

    def _discard(self, table: str, key: int, first: int, last: int) -> None:
        """Remove rows that nothing needs, oldest first. What a failure leaves is swept later."""
        where = f"FROM {table} WHERE key = ? AND revision BETWEEN ? AND ? ORDER BY revision LIMIT ?"
        select = f"SELECT length(data) {where}"
        delete = f"DELETE FROM {table} WHERE rowid IN (SELECT rowid {where})"
        limit = _STEP_ROWS
        with suppress(StoreError):
            while limit and (rows := self._run(select, key, first, last, limit)):
                sizes = itertools.accumulate((size for (size,) in rows), initial=0)
                count = min(len(rows), sum(size < _STEP_BYTES for size in sizes))
                try:
                    self._write(partial(self._change, delete, (key, first, last, count)), None)
                except StoreFullError:
                    limit = count // 2  # Fewer rows take less of the WAL.
                _let_others_in()

    def create(self, row: StoredMap, snapshot: Iterable[bytes], max_maps: int) -> None:
        database = self._database

        def insert_row() -> None:
            if database.execute("SELECT 1 FROM maps WHERE name = ?", (row.name,)).fetchall():
                raise NameTakenError
            if database.execute("SELECT count(*) FROM maps").fetchone()[0] >= max_maps:
                raise TooManyMapsError
            database.execute(
                "INSERT INTO maps VALUES (:key, :name, :uid, :creation_key, :description,"
                " :revision, :snapshot_revision, :logs_surface, :logs_cutset)",
                vars(row),
            )

        self._write_snapshot(row.key, row.snapshot_revision, snapshot, None, insert_row)

    def find(self, name: str) -> StoredMap | None:
        rows = self._run(f"SELECT {_COLUMNS} FROM maps WHERE name = ?", name)
        return _stored_map(rows[0]) if rows else None

    def count(self) -> int:
        return int(self._run("SELECT count(*) FROM maps")[0][0])

    def scan(self, prefix: str, after: str, limit: int) -> list[StoredMap]:
        rows = self._run(
            f"SELECT {_COLUMNS} FROM maps WHERE name > ? AND name BETWEEN ? AND ?"
            " ORDER BY name LIMIT ?",
            *(after, prefix, prefix + "\U0010ffff", limit),
        )
        return [_stored_map(row) for row in rows]

    def acquire(self, name: str) -> tuple[Lease, StoredMap] | None:
        while (before := self.find(name)) is not None:
            with self._lock:
                epoch = self._epochs[before.key] = next(self._next_epoch)
            row = self.find(name)
            if row is not None and row.key == before.key:
                return Lease(row.key, epoch), row
        return None

    def confirm_reads(self) -> None:
        """Nothing shows before it is durable."""

    def lost(self, leases: Sequence[Lease]) -> list[Lease]:
        return [lease for lease in leases if not self._holds(lease)]

    def append(self, appends: Sequence[Append]) -> list[bool]:
        def work() -> list[bool]:
            return [self._holds(one.lease) and _append(self._database, one) for one in appends]

        return self._write(work, sum(sum(map(len, one.records)) for one in appends))

    def read_snapshot(self, key: int, revision: int) -> Iterator[bytes]:
        select = f"SELECT {_DATA} FROM snapshots WHERE key = ? AND revision = ? AND part = ?"
        for part in itertools.count():
            rows = self._run(select, key, revision, part)
            if not rows:
                return
            yield rows[0][0]

    def read_log(self, key: int, after: int, max_bytes: int) -> list[tuple[int, bytes]]:
        select = f"SELECT revision, {_DATA} FROM log WHERE key = ? AND revision > ? ORDER BY 1"
        records = []
        with self._lock:
            try:
                with closing(self._database.execute(select, (key, after))) as rows:
                    for revision, data in rows:
                        records.append((revision, data))
                        max_bytes -= len(data)
                        if max_bytes <= 0:
                            break
            except sqlite3.Error as error:
                raise _store_error(error) from error
        return records

    def compact(
        self, lease: Lease, revision: int, snapshot: Iterable[bytes], revisions: int, size: int
    ) -> None:
        # A retry after an ambiguous failure must not write over the current snapshot.
        done = "SELECT 1 FROM maps WHERE key = ? AND snapshot_revision >= ?"
        if not self._run(done, lease.key, revision):
            update = "UPDATE maps SET snapshot_revision = max(snapshot_revision, ?) WHERE key = ?"
            make_current = partial(self._change, update, (revision, lease.key))
            self._write_snapshot(lease.key, revision, snapshot, lease, make_current)
        self._discard("snapshots", lease.key, 0, revision - 1)
        latest = self._run(
            "SELECT length(data) FROM log WHERE key = ? AND revision <= ?"
            " ORDER BY revision DESC LIMIT ?",
            *(lease.key, revision, revisions),
        )
        kept = sum(total <= size for total in itertools.accumulate(row[0] for row in latest))
        self._discard("log", lease.key, 0, revision - kept)

    def set_logged(self, lease: Lease, surface: bool, cutset: bool) -> None:
        update = "UPDATE maps SET logs_surface = ?, logs_cutset = ? WHERE key = ?"
        self._write(partial(self._change, update, (surface, cutset, lease.key)), 0, lease)

    def write_handles(self, lease: Lease, revision: int, handles: bytes) -> None:
        insert = (
            "INSERT INTO handles VALUES (?, ?, ?) ON CONFLICT (key) DO UPDATE"
            " SET revision = excluded.revision, data = excluded.data"
            " WHERE revision <= excluded.revision"
        )
        row = lease.key, revision, handles
        self._write(partial(self._change, insert, row), len(handles), lease)

    def read_handles(self, key: int) -> tuple[int, bytes] | None:
        rows = self._run(f"SELECT revision, {_DATA} FROM handles WHERE key = ?", key)
        return rows[0] if rows else None

    def delete(self, lease: Lease) -> None:
        delete = "DELETE FROM maps WHERE key = ?"
        self._write(partial(self._change, delete, (lease.key,)), None, lease)
        with self._lock:
            self._epochs.pop(lease.key, None)
        for table in "snapshots", "log", "handles":
            self._discard(table, lease.key, 0, _LAST_REVISION)

    def close(self) -> None:
        with self._lock:
            self._resources.close()


def _append(database: sqlite3.Connection, append: Append) -> bool:
    key = append.lease.key
    moved = database.execute(
        "UPDATE maps SET revision = ?, description = ? WHERE key = ? AND revision = ?",
        (append.after + len(append.records), append.description, key, append.after),
    ).rowcount
    if moved:
        rows = [(key, *numbered) for numbered in enumerate(append.records, append.after + 1)]
        # Each statement must win the GIL back, and few lengths keep them in SQLite's cache.
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            some = rows[start : start + _ROWS_A_STATEMENT]
            marks = ", ".join(["(?, ?, ?)"] * len(some))
            database.execute(f"INSERT INTO log VALUES {marks}", list(itertools.chain(*some)))
    return bool(moved)


def _let_others_in() -> None:
    """Python's locks are not fair: a thread that asks again at once would starve the waiters."""
    time.sleep(0.0005)
