"""What the server needs of a database. A store holds bytes that it does not interpret."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

#: Any change that an earlier release would misread raises this, in a table or in a blob.
FORMAT = 3


class StoreError(Exception):
    """The store failed. A write that raises this may or may not have happened."""


class StoreFullError(StoreError):
    """The store has no room, and the write did not happen."""


class DamagedError(StoreError):
    """Stored bytes are missing, or fail their checksum."""


class FencedError(StoreError):
    """The lease is no longer the latest, and the write did not happen."""


class NameTakenError(Exception):
    """A map of this name exists."""


class TooManyMapsError(Exception):
    """The store holds as many maps as it may."""


@dataclass(frozen=True, kw_only=True)
class StoredMap:
    """A map's row."""

    name: str
    #: A random 63-bit number that its snapshots and log are filed and checksummed under.
    key: int
    #: Its identity for clients. Restoring a backup changes it, since histories may then differ.
    uid: str
    creation_key: str
    #: A sealed description at `revision`, so that listing loads no map.
    description: bytes
    revision: int = 0
    snapshot_revision: int = 0
    #: Whether new log records must carry the changes to the surface, and those to the cutset.
    logs_surface: bool = False
    logs_cutset: bool = False


@dataclass(frozen=True)
class Lease:
    """The right to write one map. It ends when the map is acquired again, or deleted."""

    key: int
    epoch: int


@dataclass(frozen=True)
class Append:
    """The records of the revisions that follow `after`, and the description at the last."""

    lease: Lease
    after: int
    records: Sequence[bytes]
    description: bytes


class Store(Protocol):
    """Methods block, are safe on any thread, and return only once their write is durable."""

    def create(self, row: StoredMap, snapshot: Iterable[bytes], max_maps: int) -> None:
        """Add a map, whole or not at all. Raise `NameTakenError` or `TooManyMapsError`."""

    def find(self, name: str) -> StoredMap | None: ...

    def count(self) -> int: ...

    def scan(self, prefix: str, after: str, limit: int) -> list[StoredMap]:
        """Give the first maps, in byte order, whose names have the prefix and follow `after`."""

    def confirm_reads(self) -> None:
        """Make all that has been read durable, for an answer that rests on no write of its own."""

    def acquire(self, name: str) -> tuple[Lease, StoredMap] | None:
        """Fence off all earlier leases, and give the row as it stands after that."""

    def lost(self, leases: Sequence[Lease]) -> list[Lease]:
        """Give those that have ended."""

    def append(self, appends: Sequence[Append]) -> list[bool]:
        """Commit for several maps at once.

        Each is written whole if its lease is the latest and its map is at `after`. If not, its
        answer is False and the others go ahead.
        """

    def read_snapshot(self, key: int, revision: int) -> Iterator[bytes]: ...

    def read_log(self, key: int, after: int, max_bytes: int) -> list[tuple[int, bytes]]:
        """Give the first kept revisions past `after`, with their records, until `max_bytes` is met.

        If there is any, it gives at least one. Compaction may have removed `after + 1`.
        """

    def compact(
        self, lease: Lease, revision: int, snapshot: Iterable[bytes], revisions: int, size: int
    ) -> None:
        """Replace the snapshot by one of a later, committed revision, letting appends through.

        Of the log up to it, keep the latest `revisions` records, within `size` bytes. If the map
        has that snapshot already, it stays as it is.
        """

    def set_logged(self, lease: Lease, surface: bool, cutset: bool) -> None:
        """Set the row's `logs_surface` and `logs_cutset`."""

    def write_handles(self, lease: Lease, revision: int, handles: bytes) -> None:
        """Store the tracked handles of a committed revision, unless a later one's are stored."""

    def read_handles(self, key: int) -> tuple[int, bytes] | None:
        """Give their revision too. None means that the map has never tracked any."""

    def delete(self, lease: Lease) -> None: ...

    def close(self) -> None: ...


def is_gone(store: Store, name: str) -> bool:
    """Whether no map has this name, nor will have after a failover."""
    if store.find(name) is not None:
        return False
    store.confirm_reads()
    return True
