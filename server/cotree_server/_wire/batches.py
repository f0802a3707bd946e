"""Checking a batch that has come, for its map's writer."""

import hashlib
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cotree.v1 import updates_pb2 as pb
from cotree.wire.batches import batch_of, gathered
from cotree_core import Batch
from cotree_core.hosting import joined
from cotree_server._errors import invalid, past_limit

MAX_KEY_BYTES = 200
_DETAILS = frozenset(pb.Detail.values())
#: Up to these sizes a batch decodes in a fraction of a millisecond.
_QUICK_MESSAGES, _QUICK_NUMBERS = 32, 10_000
#: Making a `Batch` of fewer bytes costs about as much as applying it, so a run makes one for all.
_TINY_BYTES = 256


class Lengths(NamedTuple):
    """Those of the columns of a batch."""

    ops: int
    ids: int
    values: int
    id_counts: int = 0
    value_counts: int = 0


class Proposal(NamedTuple):
    """A batch, decoded so that the writer has little to do."""

    #: A serialised `UpdateColumns`.
    updates: bytes
    lengths: Lengths
    #: None if it is tiny. Then its columns have yet to be checked.
    decoded: Batch | None
    #: Of the idempotency key and of `updates`; empty and 0 without a key.
    digest: bytes
    checksum: int
    expected_revision: int | None
    detail: pb.Detail.ValueType
    keep_topology: bool
    dry_run: bool
    report_handles: bool
    tighten_handles: bool

    def batch(self) -> Batch:
        if self.decoded is None:
            return batch_of(pb.UpdateColumns.FromString(self.updates))
        return self.decoded

    def with_batch(self, batch: Batch) -> "Proposal":
        lengths = Lengths(len(batch), len(batch.ids), len(batch.values))
        return self._replace(lengths=lengths, decoded=batch)


def joined_batch(proposals: Sequence[Proposal]) -> Batch:
    """The updates of all in order. It refuses them if any has columns that do not add up."""
    if all(one.decoded is None for one in proposals):
        ops, ids, values, *counts = np.cumsum([one.lengths for one in proposals], axis=0).T
        if all(not given[-1] or np.array_equal(given, ops) for given in counts):
            # Protobuf appends the columns of messages that are joined.
            whole = batch_of(pb.UpdateColumns.FromString(b"".join([p.updates for p in proposals])))
            if np.array_equal((whole.id_offsets[ops], whole.value_offsets[ops]), (ids, values)):
                return whole
    return joined([one.batch() for one in proposals])


def slow_to_decode(batch: pb.Batch, request_bytes: int) -> bool:
    if updates := batch.updates:
        return len(updates) > _QUICK_MESSAGES or any(u.HasField("replace_faces") for u in updates)
    if request_bytes <= _QUICK_NUMBERS:
        return False
    return sum(len(column) for _, column in batch.columns.ListFields()) > _QUICK_NUMBERS


def decode_batch(batch: pb.Batch, max_updates: int) -> Proposal:
    messages, columns = batch.updates, batch.columns
    count = len(messages) + len(columns.ops)
    if count > max_updates:
        raise past_limit(f"the batch has {count} updates", "max_batch_updates", max_updates)
    if messages and batch.HasField("columns"):
        raise invalid("a batch gives either updates or columns, not both")
    detail, dry_run, tightens = batch.detail, batch.dry_run, batch.tighten_handles
    if detail not in _DETAILS:
        raise invalid(f"unknown detail {detail}")
    if tightens and (count or dry_run):
        raise invalid("a batch that tightens the handles must have no updates and be no dry run")
    key = b"" if dry_run else checked_key(batch.idempotency_key)
    columns = gathered(messages) if messages else columns
    updates, counts = columns.SerializeToString(), (columns.id_counts, columns.value_counts)
    return Proposal(
        updates,
        Lengths(count, len(columns.ids), len(columns.values), *map(len, counts)),
        None if count and len(updates) < _TINY_BYTES else batch_of(columns),
        hashlib.sha256(key).digest()[:16] if key else b"",
        zlib.crc32(updates) if key else 0,
        batch.expected_revision if batch.HasField("expected_revision") else None,
        detail,
        batch.keep_topology,
        dry_run,
        batch.report_handles,
        tightens,
    )


def checked_key(key: str) -> bytes:
    if len(encoded := key.encode()) > MAX_KEY_BYTES:
        raise invalid(f"an idempotency key has at most {MAX_KEY_BYTES} bytes")
    return encoded
