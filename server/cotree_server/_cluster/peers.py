"""Channels to the other nodes."""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from cotree.v1 import types_pb2 as pb
from cotree.wire.channel_options import PERSISTENT
from cotree.wire.errors import stated_error
from cotree_server._errors import ServiceError, moved
from cotree_server._feed.source import Identity
from cotree_server._security import exposure_of_tokens, peer_credentials
from cotree_server._settings import Settings

#: Marks a call from another node, which is never passed on again.
FORWARDED = "cotree-forwarded"

_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    *PERSISTENT,
    ("grpc.enable_http_proxy", 0),
)


class Peer:
    def __init__(self, address: str, channel: grpc.aio.Channel, exposure: str | None) -> None:
        """With an `exposure`, which says why, it is sent no token."""
        self._exposure = exposure
        self.address = address
        self.channel = channel
        #: The maps that it was lately found to own.
        self.maps: set[str] = set()
        self._calls: set[Any] = set()
        self._closed = False

    @contextmanager
    def calling(self, path: str, sides: str, metadata: Identity, *request: bytes) -> Iterator[Any]:
        """Give a call that ends with the block, and whose failures become `ServiceError`s."""
        if self._closed:
            raise self._away("its lease has ended")
        if self._exposure and "authorization" in dict(metadata):
            raise ServiceError(pb.REASON_PERMISSION_DENIED, self._exposure)
        call = getattr(self.channel, sides)(path)(*request, metadata=metadata)
        self._calls.add(call)
        try:
            yield call
        except grpc.aio.AioRpcError as error:
            self.maps.clear()
            stated = stated_error(error)
            raise (
                ServiceError.stating(stated) if stated else self._away(error.details())
            ) from None
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            raise self._away("its lease has ended") from None
        finally:
            self._calls.remove(call)
            call.cancel()

    def _away(self, cause: str | None) -> ServiceError:
        message = f"the map's owner {self.address} does not answer: {cause}"
        return ServiceError(pb.REASON_UNAVAILABLE, message)

    async def close(self) -> None:
        self._closed = True
        for call in list(self._calls):
            call.cancel()
        await self.channel.close(None)


class ElsewhereError(ServiceError):
    """Another node owns the map. A caller sees this only if the call cannot be passed on."""

    def __init__(self, peer: Peer, name: str) -> None:
        super().__init__(pb.REASON_UNAVAILABLE, str(moved(name)))
        self.peer, self.name = peer, name


class Peers:
    def __init__(self, settings: Settings) -> None:
        self._settings, name = settings, settings.peer_name
        self._credentials = peer_credentials(settings)
        self._options = [*_OPTIONS, *([("grpc.ssl_target_name_override", name)] if name else [])]
        self._peers: dict[str, Peer] = {}

    def at(self, address: str) -> Peer:
        if address not in self._peers:
            if self._credentials is None:
                channel = grpc.aio.insecure_channel(address, self._options)
            else:
                channel = grpc.aio.secure_channel(address, self._credentials, self._options)
            self._peers[address] = Peer(
                address, channel, exposure_of_tokens(self._settings, address)
            )
        return self._peers[address]

    def known_owner(self, name: str) -> Peer | None:
        return next((peer for peer in self._peers.values() if name in peer.maps), None)

    def addresses(self) -> set[str]:
        return set(self._peers)

    async def refresh(self, gone: Collection[str]) -> None:
        """Forget who owns what, and end the calls to nodes that are gone or merely paused.

        A channel that cannot connect goes too: gRPC waits ever longer, up to minutes, before it
        looks up a name that has failed, and a new channel does so at once.
        """
        for peer in self._peers.values():
            peer.maps.clear()
            if peer.channel.get_state() == grpc.ChannelConnectivity.TRANSIENT_FAILURE:
                gone = {*gone, peer.address}
        for peer in [self._peers.pop(address) for address in gone if address in self._peers]:
            await peer.close()
