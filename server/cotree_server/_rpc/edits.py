"""Applying batches, one at a time or as a pipelined stream."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2, updates_pb2
from cotree.wire.parts import PART_BYTES, field, grouped
from cotree.wire.results import result_messages
from cotree_core import InvalidInputError
from cotree_server._errors import ServiceError, explain, invalid, stopping
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory.budget import Grant
from cotree_server._rpc.calls import HEAVY_BYTES, Call
from cotree_server._storage.records import Record
from cotree_server._wire.batches import Proposal, decode_batch, slow_to_decode
from cotree_server._writer.commits import Committed
from cotree_server._writer.state import Duplicate, Tried

#: A stream reads ahead of its answers by this many batches, or this many bytes and one batch.
_WINDOW_BATCHES, _WINDOW_BYTES = 1024, 256 << 10
#: While earlier batches are unanswered, small ones go to the writer only once there are this many,
#: or this many bytes. They would wait for that commit anyway, and a run costs far less.
_GATHERED_BATCHES, _GATHERED_BYTES = 256, 32 << 10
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
    size, limit = len(call.last_request), call.settings.max_batch_updates
    answer = hosted.writer.apply(await decoded(call, request.batch, size, limit), in_stream=False)
    return field(1, (await results_of(call, hosted, answer))[0])


async def decoded(call: Call, batch: updates_pb2.Batch, request_bytes: int, limit: int) -> Proposal:
    resources = call.resources
    try:
        if not slow_to_decode(batch, request_bytes):
            return decode_batch(batch, limit)
        pool = resources.decoders if request_bytes > HEAVY_BYTES else resources.helpers
        return await resources.offload(decode_batch, batch, limit, to=pool)
    except (ServiceError, InvalidInputError) as error:
        resources.metrics.rejections.inc()
        raise explain(error) from None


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
        return outcome.results()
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
        #: Each has its share of its request's bytes, and that request's grant.
        self._gathered: list[tuple[Proposal | ServiceError, int, Grant | None]] = []
        self._unanswered: deque[tuple[_Answer | ServiceError, int, Grant | None]] = deque()
        self._gathered_bytes = self._bytes = 0
        #: Whether the client has sent `batches`, and so takes `answers`.
        self._shares_messages = False
        self._news = asyncio.Event()
        self._room = asyncio.Event()

    async def run(self, take_first: Callable[[], pb.EditRequest]) -> None:
        """The stream may last, so no frame keeps its first request."""
        call = self._call
        reader = asyncio.create_task(self._read(take_first))

        def stop_reading(_: object) -> None:
            reader.cancel()

        reader.add_done_callback(lambda _: self._news.set())
        call.node.stopping.add_done_callback(stop_reading)
        try:
            while self._unanswered or self._gathered or not reader.done():
                if not self._unanswered:
                    self._hand_over()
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

    async def _read(self, take_first: Callable[[], pb.EditRequest]) -> Exception | None:
        """Return what ends the stream, once the batches before it are answered."""
        try:
            await self._queue(take_first())
            while (data := await self._call.read()) is not None:
                await self._queue(await self._call.decode(data))
                del data
        except Exception as error:
            return error
        return None

    async def _queue(self, request: pb.EditRequest) -> None:
        call, hosted, ref, batches = self._call, self._hosted, request.map, request.batches
        if ref.name not in ("", hosted.name) or ref.uid not in ("", hosted.uid):
            raise invalid(f"this stream edits {hosted.name!r}, and cannot turn to another map")
        if batches and request.HasField("batch"):
            raise invalid("a request gives either batch or batches, not both")
        self._shares_messages |= bool(batches)
        total, limit = len(call.last_request), call.settings.max_batch_updates
        size, grant = total // max(len(batches), 1), call.request_grant
        call.last_request, call.request_grant = b"", None
        for batch in batches or [request.batch]:
            try:
                one: Proposal | ServiceError = await decoded(call, batch, total, limit)
            except ServiceError as refusal:
                one = refusal.fresh()
            self._gathered.append((one, size, grant))
            self._gathered_bytes += size
            if len(self._gathered) >= _GATHERED_BATCHES or self._gathered_bytes > _GATHERED_BYTES:
                self._hand_over()
                await self._wait_for_room()
        if not self._unanswered:
            self._hand_over()

    def _hand_over(self) -> None:
        writer = self._hosted.writer
        for one, size, grant in self._gathered:
            answer = writer.apply(one, in_stream=True) if isinstance(one, Proposal) else one
            self._unanswered.append((answer, size, grant))
            self._news.set()
        self._bytes += self._gathered_bytes
        self._gathered, self._gathered_bytes = [], 0

    async def _wait_for_room(self) -> None:
        await asyncio.sleep(0)  # A request of many batches must not keep the event loop.
        while len(self._unanswered) > 1 and (
            len(self._unanswered) >= _WINDOW_BATCHES or self._bytes > _WINDOW_BYTES
        ):
            self._room.clear()
            await self._room.wait()

    async def _answer_oldest(self) -> None:
        """Those after it that are committed go with it."""
        call, unanswered = self._call, self._unanswered
        responses = await self._responses(unanswered[0][0])
        count, size = 1, 0
        for answer, _, _ in itertools.islice(unanswered, 1, None):
            if isinstance(answer, ServiceError) or not answer.done() or answer.exception():
                break
            if size > PART_BYTES or not isinstance(outcome := answer.result(), Committed):
                break
            for result in outcome.results():
                responses.append(field(1, result))
                size += len(result)
            count += 1
        if self._shares_messages:
            shares = grouped([field(1, response) for response in responses], PART_BYTES)
            responses = [field(3, b"".join(share)) for share in shares]
        for few in grouped(responses, _GATHERED_BYTES):  # A timer costs much of a small write.
            await call.promptly(self._write(few))
        self._bytes -= sum([unanswered.popleft()[1] for _ in range(count)])
        self._room.set()

    async def _write(self, responses: list[bytes]) -> None:
        for response in responses:
            await self._call.write(response)

    async def _responses(self, answer: _Answer | ServiceError) -> list[bytes]:
        try:
            if isinstance(answer, ServiceError):
                raise answer
            return [field(1, one) for one in await results_of(self._call, self._hosted, answer)]
        except ServiceError as error:
            if error.reason not in _REJECTIONS:
                raise
            return [pb.EditResponse(rejection=explain(error).detail).SerializeToString()]
