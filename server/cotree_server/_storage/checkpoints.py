"""Copying SQLite's write-ahead log (WAL) into the database file, while commits go on.

Left to itself, SQLite does that inside the commit that fills the WAL, and all maps wait for it.
"""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_DUE_BYTES = 2 << 20
#: What a commit writes besides its data: a few pages of tables and indexes.
_COMMIT_BYTES = 16 << 10
#: If commits outrun the checkpoints by this many pages, SQLite makes its own.
BACKSTOP_PAGES = 8000


class Checkpointer:
    """`writing` is the lock of the store's commits, which its callers hold."""

    def __init__(self, file: Path | str, writing: threading.Lock) -> None:
        self._database = sqlite3.connect(file, timeout=0, check_same_thread=False)
        self._database.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")
        self._writing, self._copying = writing, threading.Lock()
        self._thread = ThreadPoolExecutor(1, "cotree-checkpoint")
        self._thread.submit(int)  # It starts now, and so inherits no low priority.
        self._room: int | None = _DUE_BYTES

    def note(self, size: int) -> None:
        """A commit of about this many bytes is done."""
        if self._room is not None:
            self._room -= size + _COMMIT_BYTES
            if self._room < 0:
                self._room = None
                self._thread.submit(self._catch_up)

    def empty_wal(self) -> None:
        """It does not wait for a running backup. If it fails, the WAL stays whole."""
        self._checkpoint("TRUNCATE")

    def _catch_up(self) -> None:
        self._checkpoint("PASSIVE")
        # The WAL starts over only once all of it is copied, so commits wait for the last pages.
        with self._writing:
            self._checkpoint("PASSIVE")
            self._room = _DUE_BYTES

    def _checkpoint(self, mode: str) -> None:
        with self._copying, suppress(sqlite3.Error):
            self._database.executescript(f"PRAGMA wal_checkpoint({mode})")

    def close(self) -> None:
        self._thread.shutdown(wait=False)
        with self._copying:
            self._database.close()
