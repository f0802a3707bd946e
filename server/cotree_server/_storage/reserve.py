"""Room on the disk that a SQLite store holds back, so that it can go on when the disk is full.

SQLite commits to its write-ahead log (WAL), and grows the database file only later, in a
checkpoint. If that finds no room, the WAL can never be emptied, and even a deletion fails. So a
file without content holds the room that the database file has yet to grow by, and working room for
the WAL besides. Losing it loses no data.

The working room is 4 MiB, or a quarter of a smaller disk. On a full disk each write borrows from
it, which is slower, and one commit must fit in three quarters of it. While a backup runs, writes
and deletions may be refused.

A store has no reserve if it was just restored or has format 1, and it loses its reserve if another
program takes the room while it is lent. On a full disk such a store can be backed up, but it needs
some room before it opens or deletes. A file system that compresses or copies on write, such as ZFS
or Btrfs, may not keep the room.
"""

import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

RESERVE_NAME = "reserve"
#: Three quarters of this take the WAL of one part of a snapshot.
_WORKING_BYTES = 4 << 20
_PAGE_BYTES = 4096


class Reserve:
    """The file `reserve` beside a database. Only the owner of the folder may use it."""

    def __init__(self, database_file: Path) -> None:
        self._database_file = database_file
        self._file = database_file.with_name(RESERVE_NAME)
        disk_bytes = shutil.disk_usage(database_file.parent).total or 4 * _WORKING_BYTES
        self._working_bytes = min(_WORKING_BYTES, disk_bytes // 4)
        #: About how much may be written before the database is measured again.
        self._allowance = 0

    def admits(self, database: sqlite3.Connection, size: int) -> bool:
        """Hold the room that the open transaction, of about `size` bytes, needs after its commit.

        Most small commits only count. The working room absorbs the error of that estimate.
        """
        self._allowance -= size + _PAGE_BYTES
        if self._allowance >= 0:
            return True
        (page_count,) = database.execute("PRAGMA page_count").fetchone()
        (page_size,) = database.execute("PRAGMA page_size").fetchone()
        growth = page_count * page_size - _size(self._database_file)
        step = self._working_bytes // 16
        needed = self._working_bytes + max(growth, 0) + step
        if growth > 0:
            self._shrink(needed + 2 * _WORKING_BYTES)  # What a very large commit left.
            self._grow(needed)
        covered = _size(self._file) >= needed
        if covered:
            self._allowance = step
        return covered or growth <= 0

    def release(self, *, wholly: bool) -> None:
        """Give the room to SQLite. Another program may take it, so a part is kept for deletions."""
        self._allowance = 0
        self._shrink(0 if wholly else self._working_bytes // 4)

    def refill(self) -> None:
        """Take the working room back, or as much of it as there is."""
        with suppress(OSError):
            free = shutil.disk_usage(self._file.parent).free
            # A WAL that could not be emptied bounds what the database file has yet to grow by.
            needed = self._working_bytes + _size(Path(f"{self._database_file}-wal"))
            self._grow(min(needed, _size(self._file) + free))

    def _shrink(self, size: int) -> None:
        if _size(self._file) > size:
            with suppress(OSError):
                os.truncate(self._file, size)

    def _grow(self, size: int) -> None:
        """Grow to `size`, or stay as it is."""
        held = _size(self._file)
        if held >= size:
            return
        try:
            with self._file.open("ab") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), held, size - held)
                else:
                    file.write(bytes(size - held))
        except OSError:
            self._shrink(held)


def _size(file: Path) -> int:
    try:
        return file.stat().st_size
    except OSError:
        return 0
