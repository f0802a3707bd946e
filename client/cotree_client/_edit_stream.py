"""Pipelined batches, applied exactly once across reconnections."""

import itertools
import secrets
import threading
from collections import deque
from typing import cast

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import updates_pb2
from cotree.v1.types_pb2 import MapRef
from cotree.wire.errors import error_of
from cotree.wire.parts import field
from cotree.wire.results import result_of
from cotree_client._batches import Options, fill_batch
from cotree_client._connection import Caller, Connection, check_size, closed
from cotree_client._modes import M, Moded, Outbox, Resource, operation
from cotree_core.model.batch import Updates
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.errors import CotreeError, DeadlineError, InvalidInputError, UnavailableError

#: Batches share a request up to this size, so that the server can start on the first of them.
_SHARED_BYTES = 8 << 10
#: With this much unanswered, a window is full however few its batches.
_WINDOW_BYTES = 64 << 20


class Pending(Moded[M]):
    """A batch that was submitted to an edit stream."""

    def __init__(self, stream: "EditStream[M]") -> None:
        self._stream = stream
        self._mode = stream._mode
        #: A message is read only if it is asked for.
        self._answer: BatchResult | updates_pb2.BatchResult | Exception | None = None

    @property
    def done(self) -> bool:
        """Whether `result` would not wait."""
        return self._answer is not None

    @operation
    async def result(self, timeout: float | None = None) -> BatchResult:
        """Wait for the batch's answer, and give it.

        Args:
            timeout: The most seconds to wait.

        Raises:
            DeadlineError: The time ran out.
            CotreeError: The batch was rejected, as by `RemoteMap.apply`, or the stream ended.
        """
        await self._stream._news.until(lambda: self.done, timeout)
        if self._answer is None:
            raise DeadlineError(f"the batch had no answer within {timeout} s")
        if isinstance(self._answer, Exception):
            with self._stream._lock:
                self._stream._unseen.pop(self, None)
            raise self._answer.with_traceback(None)
        if isinstance(answer := self._answer, updates_pb2.BatchResult):
            answer = self._answer = result_of(answer)
        return answer


class EditStream(Resource[M]):
    """Sends batches without waiting for their answers, from `RemoteMap.edit`.

    Batches that wait to be sent share a message, but each is a revision of its own.
    After a lost connection it sends the unanswered ones again, in order and with their keys.
    Leaving its `with` block calls `flush`; `close` abandons the unanswered batches.
    """

    def __init__(self, connection: Connection, ref: MapRef, window: int) -> None:
        if window < 1:
            raise InvalidInputError(f"window must be at least 1, not {window}")
        self._mode = cast(M, connection.mode)
        self._caller = Caller(connection)
        self._ref = ref
        self._window = window
        self._keys = map(f"{secrets.token_urlsafe(12)}{{:x}}".format, itertools.count())
        self._news = self._mode._signal()
        #: Guards the rest. It is never held across a wait.
        self._lock = threading.Lock()
        #: Each batch is serialised as a field of a request.
        self._unanswered: deque[tuple[bytes, Pending[M]]] = deque()
        self._bytes = 0
        #: The batches whose failure nobody has been told of.
        self._unseen: dict[Pending[M], Exception] = {}
        self._outbox: Outbox | None = None
        #: The last request in the outbox, while more batches may join it, and its size.
        self._open: list[bytes] | None = None
        self._open_bytes = 0
        self._running = False
        self._failure: Exception | None = None

    @operation
    async def submit(
        self,
        updates: Updates,
        *,
        expected_revision: int | None = None,
        key: str | None = None,
        details: bool = False,
        keep_topology: bool = False,
        dry_run: bool = False,
    ) -> Pending[M]:
        """Send a batch, as for `RemoteMap.apply`. It waits only while the window is full.

        A rejection does not stop later batches, unless they set `expected_revision`.

        If the order of your batches must hold whatever happens, give each its `expected_revision`.
        A batch whose rejection is lost with the connection is tried again, and by then later
        batches may have made it valid.

        Args:
            updates: One `Update`, several, or a `Batch`. They must fit in 4 MiB.
            expected_revision: Reject the batch unless the map is at this revision.
            key: An idempotency key of your own, which makes a repeat safe beyond the retries of
                this call too.
            details: Whether the result says what each update did.
            keep_topology: Reject it if it changes the topology anywhere, as `Map.apply` says.
            dry_run: Give the result, but make no revision.

        Returns:
            A handle on its answer.

        Raises:
            CotreeError: The batch cannot be encoded, or the stream has ended.
        """
        batch, pending = updates_pb2.Batch(), Pending(self)
        key = next(self._keys) if key is None else key
        fill_batch(batch, updates, Options(expected_revision, key, details, keep_topology, dry_run))
        data = field(pb.EditRequest.BATCHES_FIELD_NUMBER, batch.SerializeToString())
        if len(data) > _SHARED_BYTES:
            check_size(pb.EditRequest(map=self._ref, batches=[batch]), "the batch")
        while not self._enqueue(data, pending):
            await self._news.until(self._has_room)
        return pending

    def _has_room(self) -> bool:
        return len(self._unanswered) < self._window and self._bytes < _WINDOW_BYTES

    def _enqueue(self, batch: bytes, pending: Pending[M]) -> bool:
        with self._lock:
            if self._failure is not None:
                raise self._failure.with_traceback(None)
            if not self._has_room():
                return False
            self._unanswered.append((batch, pending))
            self._bytes += len(batch)
            if self._outbox is not None:
                self._post(self._outbox, batch)
            if not self._running:
                self._running = True
                self._mode._spawn(self._serve())
        return True

    def _post(self, outbox: Outbox, batch: bytes) -> None:
        if self._open is None or self._open_bytes + len(batch) > _SHARED_BYTES:
            self._open, self._open_bytes = [], 0
            outbox.put_nowait(self._open)
        self._open.append(batch)
        self._open_bytes += len(batch)

    def _seal(self, batches: list[bytes]) -> pb.EditRequest:
        with self._lock:
            if batches is self._open:
                self._open = None
        request = pb.EditRequest(map=self._ref)
        request.MergeFromString(b"".join(batches))
        return request

    @operation
    async def flush(self) -> None:
        """Wait for all answers. Raises the first failure that no `result` call has raised."""
        await self._flush()

    async def _flush(self) -> None:
        await self._news.until(lambda: not self._unanswered)
        with self._lock:
            unseen, self._unseen = self._unseen, {}
        for failure in unseen.values():
            raise failure.with_traceback(None)

    async def _exit(self, *, failed: bool) -> None:
        try:
            if not failed:
                await self._flush()
        finally:
            await self._close()

    async def _close(self) -> None:
        self._fail(closed("edit stream"))
        self._caller.cancel()

    def _fail(self, failure: Exception) -> None:
        with self._lock:
            self._failure = self._failure or failure
            for _, pending in self._unanswered:
                pending._answer = self._unseen[pending] = self._failure
            self._unanswered.clear()
            self._bytes = 0
        self._news.notify()

    async def _serve(self) -> None:
        try:
            await self._caller.retry(self._converse)
        except Exception as failure:
            self._fail(failure)

    async def _converse(self) -> None:
        """Read one call's answers. An idle stream that breaks is opened by the next batch."""
        outbox, requests = self._mode._outbox(self._seal)
        with self._lock:
            self._outbox, self._open = outbox, None
            for batch, _ in self._unanswered:
                self._post(outbox, batch)
        try:
            self._caller.start("Edit", requests)
            parts: list[updates_pb2.BatchResult] = []
            while (response := await self._caller.read()) is not None:
                self._take(response, parts)
            raise UnavailableError("the stream ended before the batch's answer")
        except UnavailableError:
            with self._lock:
                if self._unanswered:
                    raise
                self._caller.hang_up()
                self._running, self._outbox = False, None
        finally:
            outbox.put_nowait(None)

    def _take(self, response: pb.EditResponse, parts: list[updates_pb2.BatchResult]) -> None:
        """`parts` are those of a result that has `more` to come."""
        if not response.HasField("answers"):
            raise CotreeError("the server is older than this client: upgrade it")
        with self._lock:
            for each in response.answers.responses if self._unanswered else ():
                batch, pending = self._unanswered[0]
                if each.HasField("rejection"):
                    pending._answer = self._unseen[pending] = error_of(each.rejection)
                else:
                    parts.append(result := each.result)
                    if result.more:
                        continue
                    for part in parts[1:]:
                        parts[0].MergeFrom(part)
                    pending._answer = parts[0]
                    parts.clear()
                self._unanswered.popleft()
                self._bytes -= len(batch)
                self._caller.made_progress()
        self._news.notify()
