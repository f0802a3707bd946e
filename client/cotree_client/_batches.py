"""Sending a batch, in one message or in parts, and reading its answer."""

import secrets
from collections.abc import Iterator
from typing import NamedTuple

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.arguments import one_id
from cotree.wire.batches import write_updates
from cotree.wire.parts import PART_NUMBERS
from cotree.wire.results import result_of
from cotree_client._connection import MAX_MESSAGE_BYTES, Caller, Connection
from cotree_core.model.batch import Updates
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.errors import InvalidInputError, UnavailableError

#: The details of this many updates nearly always fit the one response of `Apply`.
_FEW_UPDATES = 2000


class Options(NamedTuple):
    """What a batch asks for, besides its updates."""

    expected_revision: int | None = None
    key: str | None = None
    details: bool = True
    keep_topology: bool = False
    dry_run: bool = False
    tighten_handles: bool = False


def fill_batch(batch: updates_pb2.Batch, updates: Updates, options: Options) -> None:
    """Encode a batch. Without a key it gets a random one, so that it can always be sent again."""
    if options.key == "":
        raise InvalidInputError("a key must not be empty")
    write_updates(updates, batch.columns)
    if options.expected_revision is not None:
        batch.expected_revision = one_id(options.expected_revision, "expected_revision")
    batch.idempotency_key = options.key or secrets.token_urlsafe(16)
    batch.keep_topology, batch.dry_run = bool(options.keep_topology), bool(options.dry_run)
    batch.report_handles, batch.tighten_handles = True, options.tighten_handles
    if options.details:
        batch.detail = updates_pb2.DETAIL_COLUMNS


async def apply(connection: Connection, request: pb.ApplyRequest) -> BatchResult:
    batch = request.batch
    is_long = batch.detail and len(batch.columns.ops) > _FEW_UPDATES
    if is_long or request.ByteSize() > MAX_MESSAGE_BYTES:
        return await upload(connection, request.map, batch)
    first = (await connection.unary("Apply", request)).result
    if not first.more:
        return result_of(first)
    # The key is known now, so this only fetches the whole answer.
    result = await upload(connection, request.map, batch)
    result.duplicate = first.duplicate
    return result


async def upload(
    connection: Connection, ref: types_pb2.MapRef, batch: updates_pb2.Batch
) -> BatchResult:
    """Apply a batch of any size. It has a key, so a retry may send it all again."""
    caller = Caller(connection, connection.timeout)

    async def attempt() -> BatchResult:
        caller.start("UploadBatch", _requests(ref, batch))
        whole = updates_pb2.BatchResult()
        while (response := await caller.read()) is not None:
            whole.MergeFrom(response.result)
            if not response.result.more:
                return result_of(whole)
        raise UnavailableError("the stream ended before the batch's answer")

    return await caller.retry(attempt)


def _requests(ref: types_pb2.MapRef, batch: updates_pb2.Batch) -> Iterator[pb.UploadBatchRequest]:
    whole = pb.UploadBatchRequest(map=ref, part=batch, commit=True)
    if whole.ByteSize() > MAX_MESSAGE_BYTES:
        for column, numbers in batch.columns.ListFields():
            for start in range(0, len(numbers), PART_NUMBERS):
                request = pb.UploadBatchRequest(map=ref)
                part = numbers[start : start + PART_NUMBERS]
                getattr(request.part.columns, column.name).extend(part)
                yield request
        whole.part.ClearField("columns")
    yield whole
