"""Checking a batch that has come, for its map's writer."""

import hashlib
import zlib
from typing import NamedTuple

from cotree.v1 import updates_pb2 as pb
from cotree.wire.batches import batch_of, gathered
from cotree_core import Batch
from cotree_server._errors import invalid, past_limit

MAX_KEY_BYTES = 200
_DETAILS = frozenset(pb.Detail.values())
#: Up to these sizes a batch decodes in a fraction of a millisecond.
_QUICK_MESSAGES, _QUICK_NUMBERS = 32, 10_000


class Proposal(NamedTuple):
    """A batch that is well formed, decoded so that the writer has little to do."""

    batch: Batch
    #: A serialised `UpdateColumns`.
    updates: bytes
    #: Of the idempotency key and of `updates`; empty and 0 without a key.
    digest: bytes
    checksum: int
    expected_revision: int | None
    detail: pb.Detail.ValueType
    keep_topology: bool
    dry_run: bool
    report_handles: bool
    tighten_handles: bool


def slow_to_decode(batch: pb.Batch) -> bool:
    columns = batch.columns
    numbers = len(columns.ops) + len(columns.ids) + len(columns.values)
    if len(batch.updates) > _QUICK_MESSAGES or numbers > _QUICK_NUMBERS:
        return True
    return any(update.HasField("replace_faces") for update in batch.updates)


def decode_batch(batch: pb.Batch, max_updates: int) -> Proposal:
    count = len(batch.updates) + len(batch.columns.ops)
    if count > max_updates:
        raise past_limit(f"the batch has {count} updates", "max_batch_updates", max_updates)
    if batch.updates and batch.HasField("columns"):
        raise invalid("a batch gives either updates or columns, not both")
    if batch.detail not in _DETAILS:
        raise invalid(f"unknown detail {batch.detail}")
    if batch.tighten_handles and (count or batch.dry_run):
        raise invalid("a batch that tightens the handles must have no updates and be no dry run")
    key = "" if batch.dry_run else batch.idempotency_key
    check_key(key)
    columns = gathered(batch.updates) if batch.updates else batch.columns
    updates = columns.SerializeToString()
    return Proposal(
        batch_of(columns),
        updates,
        hashlib.sha256(key.encode()).digest()[:16] if key else b"",
        zlib.crc32(updates) if key else 0,
        batch.expected_revision if batch.HasField("expected_revision") else None,
        batch.detail,
        batch.keep_topology,
        batch.dry_run,
        batch.report_handles,
        batch.tighten_handles,
    )


def check_key(key: str) -> None:
    if len(key.encode()) > MAX_KEY_BYTES:
        raise invalid(f"an idempotency key has at most {MAX_KEY_BYTES} bytes")
