"""Applying batches, one at a time or as a pipelined stream."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.parts import field
from cotree.wire.results import result_messages
from cotree_core import InvalidInputError
from cotree_server._errors import ServiceError, explain, invalid, stopping
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import Call
from cotree_server._storage.records import Record
from cotree_server._wire.batches import decode_batch, slow_to_decode
from cotree_server._writer.commits import Committed
from cotree_server._writer.state import Duplicate, Tried

#: A stream reads ahead of its answers by this many batches, or this many bytes and one batch.
_WINDOW_BATCHES, _WINDOW_BYTES = 128, 256 << 10
#: The failures that concern one batch alone.
_REJECTIONS = (
    types_pb2.REASON_INVALID_INPUT,
    types_pb2.REASON_BAD_UPDATE,
    types_pb2.REASON_UNKNOWN_ID,
    types_pb2.REASON_REVISION_MISMATCH,
    types_pb2.REASON_LIMIT,
)
_DUPLICATE = updates_pb2.BatchResult(duplicate=True).SerializeToString()

_Answer = asyncio.Future[Committed | Duplicate | Tried]


async def apply(call: Call, request: pb.ApplyRequest) -> bytes:
    hosted = await call.open(request.map, write=True)
    answer = await _submit(call, hosted, request.batch, in_stream=False)
    return field(1, (await results_of(call, hosted, answer))[0])


async def _submit(
    call: Call, hosted: HostedMap, batch: updates_pb2.Batch, *, in_stream: bool
) -> _Answer:
    limit = call.settings.max_batch_updates
    try:
        if slow_to_decode(batch):
            proposal = await call.resources.offload(decode_batch, batch, limit)
        else:
            proposal = decode_batch(batch, limit)
    except (ServiceError, InvalidInputError) as error:
        refusal: _Answer = call.resources.loop.create_future()
        refusal.set_exception(explain(error))
        refusal.exception()  # The stream may end before anyone looks.
        return refusal
    return hosted.writer.apply(proposal, in_stream=in_stream)


async def outcome_of(call: Call, answer: _Answer) -> Committed | Duplicate | Tried:
    try:
        return await answer
    except ServiceError as error:
        if error.reason in _REJECTIONS:
            call.resources.metrics.rejections.inc()
        raise


async def stored_record(hosted: HostedMap, revision: int) -> Record | None:
    """None if it is compacted."""
    try:
        return (await hosted.source.history(revision - 1, max_bytes=1))[0].record
    except ServiceError as error:
        if error.reason != types_pb2.REASON_COMPACTED:
            raise
        return None


async def results_of(call: Call, hosted: HostedMap, answer: _Answer) -> list[bytes]:
    outcome = await outcome_of(call, answer)
    if isinstance(outcome, Tried):
        return outcome.messages
    if isinstance(outcome, Committed):
        return result_messages(
            outcome.record.result, outcome.applied.details, outcome.record.handles
        )
    if (record := await stored_record(hosted, outcome.revision)) is None:
        return [updates_pb2.BatchResult(revision=outcome.revision).SerializeToString() + _DUPLICATE]
    return result_messages(record.result + _DUPLICATE, record.details, record.handles)


async def edit(call: Call) -> None:
    if (data := await first_request(call)) is not None:
        first = [await call.decode(data)]
        hosted = await call.open(first[0].map, write=True)
        del data
        await _EditStream(call, hosted).run(first.pop)


async def first_request(call: Call) -> bytes | None:
    reading = asyncio.ensure_future(call.read())
    try:
        ends: list[asyncio.Future[Any]] = [reading, call.node.stopping]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        if not reading.done():
            raise stopping()
        return reading.result()
    finally:
        reading.cancel()


class _EditStream:
    """One task reads and queues batches while another sends their answers in order."""

    def __init__(self, call: Call, hosted: HostedMap) -> None:
        self._call = call
        self._hosted = hosted
        self._unanswered: deque[tuple[_Answer, int, Grant | None]] = deque()
        self._bytes = 0
        self._news = asyncio.Event()
        self._room = asyncio.Event()

    async def run(self, take_first: Callable[[], pb.EditRequest]) -> None:
        """The stream may last, so no frame keeps its first request."""
        call = self._call
        await self._queue(take_first())
        reader = asyncio.create_task(self._read())

        def stop_reading(_: object) -> None:
            reader.cancel()

        reader.add_done_callback(lambda _: self._news.set())
        call.node.stopping.add_done_callback(stop_reading)
        try:
            while self._unanswered or not reader.done():
                if self._unanswered:
                    await self._answer_oldest()
                else:
                    self._news.clear()
                    await self._news.wait()
            if reader.cancelled():
                raise stopping()
            if failure := reader.result():
                raise failure
        finally:
            call.node.stopping.remove_done_callback(stop_reading)
            reader.cancel()

    async def _read(self) -> Exception | None:
        """Return what ends the stream, once the batches before it are answered."""
        try:
            while (data := await self._call.read()) is not None:
                await self._queue(await self._call.decode(data))
                del data
                while len(self._unanswered) > 1 and (
                    len(self._unanswered) >= _WINDOW_BATCHES or self._bytes > _WINDOW_BYTES
                ):
                    self._room.clear()
                    await self._room.wait()
        except Exception as error:
            return error
        return None

    async def _queue(self, request: pb.EditRequest) -> None:
        call, hosted, ref = self._call, self._hosted, request.map
        if ref.name not in ("", hosted.name) or ref.uid not in ("", hosted.uid):
            raise invalid(f"this stream edits {hosted.name!r}, and cannot turn to another map")
        answer = await _submit(call, hosted, request.batch, in_stream=True)
        size, grant = len(call.last_request), call.request_grant
        call.last_request, call.request_grant = b"", None
        self._unanswered.append((answer, size, grant))
        self._bytes += size
        self._news.set()

    async def _answer_oldest(self) -> None:
        answer, size, _ = self._unanswered[0]
        try:
            results = await results_of(self._call, self._hosted, answer)
            responses = [field(1, result) for result in results]
        except ServiceError as error:
            if error.reason not in _REJECTIONS:
                raise
            responses = [pb.EditResponse(rejection=explain(error).detail).SerializeToString()]
        for response in responses:
            await self._call.promptly(self._call.write(response))
        self._unanswered.popleft()
        self._bytes -= size
        self._room.set()
