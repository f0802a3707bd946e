"""What every call goes through: admission, authentication, decoding, statuses and metrics."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.rpc import error_details_pb2, status_pb2

from cotree.v1 import types_pb2 as pb
from cotree_server._cluster.peers import FORWARDED, ElsewhereError
from cotree_server._errors import (
    ServiceError,
    explain,
    invalid,
    past_limit,
    release_frames,
    stopping,
)
from cotree_server._hosting.feed import Identity, Source
from cotree_server._hosting.hosted import HostedMap
from cotree_server._hosting.registry import Registry
from cotree_server._hosting.resources import Resources
from cotree_server._rpc.forwarding import forward, sides
from cotree_server._security import Caller, Gate

_Value = TypeVar("_Value")
_log = logging.getLogger("cotree.server")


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

    def _metadata(self, key: str) -> Identity:
        return tuple((k, v) for k, v in self._context.invocation_metadata() or () if k == key)

    @property
    def forwarded(self) -> bool:
        return bool(self._metadata(FORWARDED))

    def identity(self) -> Identity:
        return (*self._metadata("authorization"), (FORWARDED, "1"))

    def decode(self, data: bytes) -> Any:
        self.last_request = data
        try:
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

    async def source(self, ref: pb.MapRef) -> Source:
        self.caller.require(ref.name)
        return await self.node.registry.source(ref, self.identity())

    async def promptly(self, transfer: Awaitable[_Value]) -> _Value:
        """Wait for the client, but not for ever, since this call holds a large value."""
        try:
            async with asyncio.timeout(self.settings.stall_seconds):
                return await transfer
        except TimeoutError:
            raise StalledError(pb.REASON_UNAVAILABLE, "the client stalled for too long") from None

    async def send(self, responses: Iterable[Message | bytes]) -> None:
        """Write a result of any size, making each part off the event loop."""
        parts = map(_serialised, responses)
        while (part := await self.resources.offload(next, parts, None)) is not None:
            await self.promptly(self.write(part))


class StalledError(ServiceError):
    """A write was abandoned, so the stream can carry no other."""


#: A handler takes the call and, unless the client streams, the request. Unless the server streams,
#: it returns the response.
Handler = Callable[..., Awaitable[Message | bytes | None]]


def service_handler(
    node: Node, service: ServiceDescriptor, handlers: Mapping[str, Handler]
) -> grpc.GenericRpcHandler:
    methods = {
        method.name: _method_handler(node, method, handlers[method.name])
        for method in service.methods
    }
    return grpc.method_handlers_generic_handler(service.full_name, methods)


def _method_handler(node: Node, method: MethodDescriptor, handler: Handler) -> Any:
    request_type = message_factory.GetMessageClass(method.input_type)
    metrics = node.resources.metrics
    durations = metrics.call_seconds.labels(method.name)
    successes = metrics.calls.labels(method.name, "OK")
    reads_stream = method.client_streaming
    forwardable = method.containing_service.name != "PeerService"

    async def answer(request: Any, context: Any, caller: Caller) -> bytes | None:
        with _admitted(node):
            call = Call(node, caller, context, request_type)
            arguments = () if reads_stream else (call.decode(request),)
            try:
                response = await handler(call, *arguments)
            except ElsewhereError as elsewhere:
                if call.forwarded or not forwardable:
                    elsewhere.peer.maps.clear()
                    raise
                response = await forward(call, method, elsewhere.peer)
        return None if response is None else _serialised(response)

    async def behave(request: Any, context: Any) -> bytes | None:
        start, code, caller = time.monotonic(), "CANCELLED", None
        try:
            caller = node.gate.identify(context)
            response = await answer(request, context, caller)
            code = "OK"
            return response
        except Exception as error:
            if context.done() or context.cancelled() or isinstance(error, grpc.aio.BaseError):
                release_frames(error)
                return None
            failure = explain(error)
            code = failure.code.name
        finally:
            (successes if code == "OK" else metrics.calls.labels(method.name, code)).inc()
            durations.observe(time.monotonic() - start)
        refused = failure.reason in (pb.REASON_UNAUTHENTICATED, pb.REASON_PERMISSION_DENIED)
        _log.log(
            logging.WARNING if refused else logging.DEBUG,
            "call failed",
            extra={
                "method": method.name,
                "code": code,
                "cause": str(failure),
                "caller": caller and caller.name,
                "peer": context.peer(),
            },
        )
        del request  # gRPC keeps this frame in a cycle, until the collector comes.
        await context.abort(failure.code, str(failure), _status_trailers(failure))
        return None

    return getattr(grpc, f"{sides(method)}_rpc_method_handler")(behave)


@contextmanager
def _admitted(node: Node) -> Iterator[None]:
    if node.stopping.done():
        raise stopping()
    node.streams.take()
    try:
        yield
    finally:
        node.streams.give_back()


def _serialised(response: Message | bytes) -> bytes:
    return response if isinstance(response, bytes) else response.SerializeToString()


def _status_trailers(failure: ServiceError) -> tuple[tuple[str, bytes]]:
    status = status_pb2.Status(code=failure.detail.code, message=str(failure))
    reason = pb.Reason.Name(failure.reason).removeprefix("REASON_")
    status.details.add().Pack(failure.detail)
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain="cotree"))
    return (("grpc-status-details-bin", status.SerializeToString()),)
