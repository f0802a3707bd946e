"""Copies of a SQLite store."""

import os
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cotree_server._settings import SetupError
from cotree_server._storage.seal import DESCRIPTION, HANDLES, LOG_RECORD, unseal
from cotree_server._storage.sqlite import FILE_NAME, check_version, folder_lock
from cotree_server._storage.store import DamagedError

#: The tables beside that of the maps, each with its first format and what its values are sealed as.
_TABLES = ("log", 1, LOG_RECORD), ("snapshots", 1, "part"), ("handles", 3, HANDLES)
#: After its 32 random digits, a uid may hold the fingerprint of the upload that made the map.
_RENEW_UIDS = "UPDATE maps SET uid = lower(hex(randomblob(16))) || substr(uid, 33)"


def backup(data: str | os.PathLike[str], target: str | os.PathLike[str]) -> list[str]:
    """Copy a store, as it is at one moment, to a new file. Its server may be running.

    The copy leaves out deleted maps and the store's free space. Only its owner can read it.

    It also reads a store on a full disk or on a read-only mount.

    Cost: it reads the whole store once, and the copy once more to verify it.

    Args:
        data: The folder of the store.
        target: The file to make.

    Returns:
        A line for each map that fails its checksums. Such maps are copied as they are.

    Raises:
        SetupError: There is no store of a known format in `data`, or `target` exists or cannot be
            written. No copy was made.
    """
    return _copy(Path(data, FILE_NAME), Path(target), new_uids=False)


def restore(source: str | os.PathLike[str], data: str | os.PathLike[str]) -> list[str]:
    """Make a store from a backup.

    Each map gets a new uid, so that no client resumes into a history that it did not see.

    Cost: it reads the whole backup once, and the new store once more to verify it.

    Args:
        source: A file that `backup` made.
        data: The folder of the new store. It is made if it is missing.

    Returns:
        A line for each map that fails its checksums.

    Raises:
        SetupError: `source` is not a backup, or `data` has a store or is in use. Nothing was made.
    """
    with folder_lock(Path(data)):
        if Path(data, f"{FILE_NAME}-wal").exists():
            raise SetupError(f"{data} holds a store already")
        return _copy(Path(source), Path(data, FILE_NAME), new_uids=True)


def holds_map(data: Path, name: str) -> bool:
    """Whether a folder has a readable store with a map of this name. Its server may be running."""
    with suppress(OSError, sqlite3.Error, SetupError), _reading(data / FILE_NAME) as database:
        return bool(database.execute("SELECT 1 FROM maps WHERE name = ?", [name]).fetchall())
    return False


def _copy(source: Path, target: Path, *, new_uids: bool) -> list[str]:
    """Make a private copy, which takes the name `target` only once it is whole and durable."""
    if not source.is_file():
        raise SetupError(f"there is no store at {source}")
    if target.exists():
        raise SetupError(f"{target} exists already")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".cotree-") as folder:
            draft = Path(folder, FILE_NAME)
            draft.touch(0o600)
            with _reading(source) as original:
                version = check_version(original, source)
                tables = {table: part for table, since, part in _TABLES if since <= version}
                damage = _copy_rows(original, draft)
            with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
                copy.execute("PRAGMA journal_mode = DELETE")
                if not damage:
                    # A deletion removes a map's name first, and its other rows in later steps.
                    copy.execute("PRAGMA secure_delete = ON")
                    for table in tables:
                        copy.execute(f"DELETE FROM {table} WHERE key NOT IN (SELECT key FROM maps)")
                if new_uids:
                    copy.execute(_RENEW_UIDS)
                damage += _damage(copy, tables)
            _sync(draft)
            draft.rename(target)
        _sync(target.parent)
    except (OSError, sqlite3.Error) as error:
        raise SetupError(f"cannot copy {source} to {target}: {error}") from None
    return damage


def _copy_rows(original: sqlite3.Connection, draft: Path) -> list[str]:
    try:
        original.execute("VACUUM INTO ?", [draft.absolute().as_uri()])
    except sqlite3.DatabaseError:
        if _is_sound(original):
            raise
        # One bad page must not keep the sound maps out of the backup.
        os.truncate(draft, 0)
        with closing(sqlite3.connect(draft)) as copy:
            original.backup(copy)
        return ["the file is damaged, so it was copied whole, with what deleted maps left in it"]
    return []


def _is_sound(database: sqlite3.Connection) -> bool:
    try:
        return bool(database.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)])
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_CORRUPT


@contextmanager
def _reading(source: Path) -> Iterator[sqlite3.Connection]:
    """Open a store to read it, even where SQLite cannot make its WAL and the WAL's index."""
    source = source.resolve()
    with closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as database:
        try:
            database.execute("PRAGMA user_version").fetchall()
        except sqlite3.OperationalError:
            before = _state_at_rest(source)
            if before is None:
                raise
        else:
            yield database
            return
    # This takes no lock and ignores the WAL, so it holds only if nothing was written meanwhile.
    with closing(sqlite3.connect(f"{source.as_uri()}?immutable=1", uri=True)) as database:
        yield database
    if _state_at_rest(source) != before:
        raise SetupError(f"{source} changed while it was copied: try again")


def _state_at_rest(source: Path) -> tuple[int, int] | None:
    """Give the file's size and time of change, or None if the file alone is not the whole store."""
    status = source.stat()
    for suffix in "-wal", "-journal":
        with suppress(FileNotFoundError):
            if Path(f"{source}{suffix}").stat().st_size:
                return None
    return status.st_size, status.st_mtime_ns


def _sync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _damage(database: sqlite3.Connection, tables: Mapping[str, object]) -> list[str]:
    columns = [("maps", "description", DESCRIPTION), *((t, "data", p) for t, p in tables.items())]
    values = " UNION ALL ".join(
        f"SELECT CAST({column} AS BLOB), key, revision, {part} FROM {table} WHERE key = :key"
        for table, column, part in columns
    )
    damage = []
    for name, key in database.execute("SELECT name, key FROM maps ORDER BY name").fetchall():
        try:
            for row in database.execute(values, {"key": key}):
                unseal(*row)
        except (DamagedError, sqlite3.DatabaseError) as error:
            damage.append(f"map {name!r} is damaged: {error}")
    return damage
