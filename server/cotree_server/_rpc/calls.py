"""One call as its handler sees it, and what the calls of a server share."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import nullcontext
from typing import Any, TypeVar

from google.protobuf.message import DecodeError, Message

from cotree.v1 import types_pb2 as pb
from cotree_core._resources.claims import claims_go_to
from cotree_server._cluster.peers import FORWARDED
from cotree_server._errors import (
    ServiceError,
    invalid,
    past_limit,
)
from cotree_server._feed.changes import Topics
from cotree_server._feed.source import Identity, Source
from cotree_server._hosting.hosted import HostedMap
from cotree_server._hosting.registry import Registry
from cotree_server._memory import costs
from cotree_server._memory.budget import BULK, TRIFLE, Grant
from cotree_server._resources import Resources
from cotree_server._security import Caller, Gate
from cotree_server._writer.state import MapState

#: Decoding a request of more bytes is heavy work.
HEAVY_BYTES = 256 << 10
#: The share of their budget that one request counts as at most. The rest is for those that wait.
_MOST_FOR_A_REQUEST = 2 / 3

_Value = TypeVar("_Value")


class Quota:
    """An amount that calls share."""

    def __init__(self, what: str, setting: str, limit: int) -> None:
        self._refusal = what, setting, limit
        self._limit = limit
        self.used = 0

    def take(self, amount: int = 1) -> None:
        if self.used + amount > self._limit:
            raise past_limit(*self._refusal)
        self.used += amount

    def give_back(self, amount: int = 1) -> None:
        self.used -= amount


class Node:
    """What the calls of one server share."""

    def __init__(self, resources: Resources, gate: Gate, registry: Registry) -> None:
        settings = resources.settings
        self.resources = resources
        self.gate = gate
        self.registry = registry
        self.streams = Quota("too many calls are open", "max_streams", settings.max_streams)
        self.subscriptions = Quota(
            "too many subscriptions are open", "max_subscriptions", settings.max_subscriptions
        )
        self.upload_bytes = Quota(
            "the uploads in progress are too large", "max_upload_bytes", settings.max_upload_bytes
        )
        #: Done once the server has begun to drain.
        self.stopping: asyncio.Future[None] = resources.loop.create_future()
        resources.metrics.streams.set_function(lambda: self.streams.used)
        resources.metrics.subscriptions.set_function(lambda: self.subscriptions.used)


class Call:
    """One call of a known caller. Messages cross gRPC as bytes, so that they can be shared."""

    def __init__(self, node: Node, caller: Caller, context: Any, request_type: Any) -> None:
        self.node = node
        self.resources = node.resources
        self.settings = node.resources.settings
        self.caller = caller
        self._context = context
        self._request_type = request_type
        self.last_request = b""
        #: The memory of the last request, unless it is small.
        self.request_grant: Grant | None = None
        #: For how long its client has kept other work waiting for memory.
        self._in_the_way = 0.0

    def _metadata(self, key: str) -> Identity:
        return tuple((k, v) for k, v in self._context.invocation_metadata() or () if k == key)

    @property
    def forwarded(self) -> bool:
        return bool(self._metadata(FORWARDED))

    def identity(self) -> Identity:
        return (*self._metadata("authorization"), (FORWARDED, "1"))

    async def decode(self, data: bytes) -> Any:
        """Let go of the request before this one first."""
        self.last_request, self.request_grant = data, None
        if (needed := costs.request(len(data))) > TRIFLE:
            budget = self.resources.request_memory
            most, arrived = int(_MOST_FOR_A_REQUEST * budget.ceiling), Grant(budget)
            # However small the budget, a message of any size can have it alone.
            arrived.hold(min(len(data), budget.ceiling - most))
            self.request_grant = await budget.granted(min(needed, most), beside=arrived)
        try:
            if len(data) > HEAVY_BYTES:
                parse, decoders = self._request_type.FromString, self.resources.decoders
                return await self.resources.offload(parse, data, to=decoders)
            return self._request_type.FromString(data)
        except DecodeError:
            raise invalid(f"the request is not a valid {self._request_type.__name__}") from None

    async def read(self) -> bytes | None:
        """Give the next request. None means that the client has finished, or has gone."""
        data = await self._context.read()
        return data if isinstance(data, bytes) else None

    def write(self, response: bytes) -> Awaitable[None]:
        written: Awaitable[None] = self._context.write(response)
        return written

    async def open(self, ref: pb.MapRef, *, write: bool = False) -> HostedMap:
        self.caller.require(ref.name, write=write)
        return await self.node.registry.open(ref)

    async def source(self, ref: pb.MapRef, topics: Topics) -> Source:
        self.caller.require(ref.name)
        return await self.node.registry.source(ref, topics, self.identity())

    async def examine(
        self, hosted: HostedMap, query: Callable[[MapState, Grant], _Value], *, slow: bool
    ) -> tuple[_Value, Grant]:
        """Run a query that takes memory on the writer, once there is room for it."""
        writer = hosted.writer

        async def attempt() -> tuple[_Value, Grant]:
            grant = writer.memory.new_grant()
            async with self.resources.slow_query_turns if slow else nullcontext():
                return await writer.read(lambda state: query(state, grant), grant, slow=slow), grant

        return await self.resources.memory.patiently(attempt)

    async def next_part(self, unless_it_ends: str) -> Any:
        """Give the next request of an upload."""
        self.request_grant = None
        data = await self.promptly(self.read(), bulky=True)
        if data is None:
            raise invalid(f"the upload ended without a commit, so {unless_it_ends}")
        return await self.decode(data)

    async def promptly(self, transfer: Awaitable[_Value], *, bulky: bool = False) -> _Value:
        """Wait for the client, but not for ever, since this call holds a large value.

        While other work waits for memory, the waits of a `bulky` call add up.
        """
        start = time.monotonic()
        try:
            async with asyncio.timeout(self.settings.stall_seconds - self._in_the_way):
                outcome = await transfer
        except TimeoutError:
            raise StalledError(pb.REASON_UNAVAILABLE, "the client stalled for too long") from None
        if bulky and self.resources.memory.waiting:
            self._in_the_way += time.monotonic() - start
        else:
            self._in_the_way = 0.0
        return outcome

    async def send(self, responses: Iterable[Message | bytes], grant: Grant) -> None:
        """Write a result of any size, making each part off the event loop."""
        resources, bulky = self.resources, grant.nbytes > BULK
        parts = map(serialised, responses)

        def next_part() -> bytes | None:
            with claims_go_to(grant.take):
                return next(parts, None)

        pool = resources.encoders if bulky else resources.helpers
        while (part := await resources.offload(next_part, to=pool)) is not None:
            await self.promptly(self.write(part), bulky=bulky)


class StalledError(ServiceError):
    """A write was abandoned, so the stream can carry no other."""


#: A handler takes the call and, unless the client streams, the request. Unless the server streams,
#: it returns the response.
Handler = Callable[..., Awaitable[Message | bytes | None]]


def serialised(response: Message | bytes) -> bytes:
    return response if isinstance(response, bytes) else response.SerializeToString()
