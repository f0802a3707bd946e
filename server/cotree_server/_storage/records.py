"""The stored form of one revision."""

import functools
import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_server._storage.seal import LOG_RECORD, seal, unseal
from cotree_server._storage.store import FORMAT

#: The revision, a digest of the idempotency key, and a checksum of the updates.
RECEIPT = struct.Struct("<q16sI")
_COUNT = struct.Struct("<I")


class Record(NamedTuple):
    """What it takes to replay a batch, to answer its retry and to tell subscribers of it."""

    revision: int
    #: A serialised `UpdateColumns`.
    updates: bytes
    #: Empty if the batch had no idempotency key.
    receipt: bytes
    #: A serialised `BatchResult` without `updates`.
    result: bytes
    #: The edges whose role changed, and the core's `Role` of each after the batch.
    changed_edges: NDArray[np.int64]
    changed_roles: NDArray[np.uint8]
    #: Serialised `BatchResult`s that hold only `updates`, or for a sync a `SyncResponse` without
    #: ids. Kept if a retry could ask for them.
    details: Sequence[bytes]
    #: Serialised `Event`s that hold only `surface`. Empty if that topic was not logged.
    surface: Sequence[bytes]
    #: Likewise for `cutset`. If it was logged and did not change, there is one empty `Event`.
    cutset: Sequence[bytes]
    #: Serialised `HandleChanges`, of which an empty one means no change. Empty if untracked.
    handles: Sequence[bytes] = ()
    #: The format that it was written in. Its edits must replay as they worked then.
    format: int = FORMAT

    @property
    def nbytes(self) -> int:
        """A little less than it takes in the store."""
        blobs = self.updates, self.receipt, self.result, *self.details, *self.surface, *self.cutset
        roles = self.changed_edges.nbytes + self.changed_roles.nbytes
        return sum(map(len, blobs)) + sum(map(len, self.handles)) + roles


def encode_record(record: Record, key: int) -> bytes:
    sections = [
        record.updates,
        record.receipt,
        record.result,
        record.changed_edges.astype("<i8", copy=False).tobytes(),
        record.changed_roles.tobytes(),
        *record.details,
        *record.surface,
    ]
    head = _counts(len(record.details), len(record.surface), *map(len, sections))
    # A record of format 1 ends here, and one of format 2 after the cutset.
    sections += _counts(len(record.cutset), *map(len, record.cutset)), *record.cutset
    sections.append(_counts(record.format, len(record.handles), *map(len, record.handles)))
    return seal([head, *sections, *record.handles], key, record.revision, LOG_RECORD)


@functools.lru_cache(maxsize=256)
def _counts(*counts: int) -> bytes:
    return struct.pack(f"<{len(counts)}I", *counts)


def decode_record(sealed: bytes, key: int, revision: int) -> Record:
    value = unseal(sealed, key, revision, LOG_RECORD)
    detail_count, surface_count = struct.unpack_from("<II", value)
    sections, trailer = _sections(value[2 * _COUNT.size :], 5 + detail_count + surface_count)
    updates, receipt, result, edges, roles, *rest = sections
    format = 2 if trailer else 1
    cutset, trailer = _counted_sections(trailer)
    if trailer:
        (format,) = _COUNT.unpack_from(trailer)
    handles, _ = _counted_sections(trailer[_COUNT.size :])
    return Record(
        revision,
        updates,
        receipt,
        result,
        np.frombuffer(edges, "<i8"),
        np.frombuffer(roles, "u1"),
        rest[:detail_count],
        rest[detail_count:],
        cutset,
        handles,
        format,
    )


def _counted_sections(data: memoryview) -> tuple[list[bytes], memoryview]:
    return _sections(data[_COUNT.size :], *_COUNT.unpack_from(data)) if data else ([], data)


def _sections(data: memoryview, count: int) -> tuple[list[bytes], memoryview]:
    """Read so many lengths, then a section of each. Give the sections and what is left."""
    sizes = struct.unpack_from(f"<{count}I", data)
    bounds = list(itertools.accumulate(sizes, initial=count * _COUNT.size))
    return [bytes(data[a:b]) for a, b in itertools.pairwise(bounds)], data[bounds[-1] :]


def consecutive_records(page: list[tuple[int, bytes]], key: int, after: int) -> list[Record]:
    """Decode the records that follow `after` with no gap."""
    return [
        decode_record(sealed, key, revision)
        for expected, (revision, sealed) in enumerate(page, after + 1)
        if revision == expected
    ]
