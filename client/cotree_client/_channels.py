"""One gRPC channel, and the failures that only another channel gets round."""

import re
import time

import grpc

from cotree.v1.analysis_service_pb2_grpc import AnalysisServiceStub
from cotree.v1.map_service_pb2_grpc import MapServiceStub
from cotree.wire.channel_options import PERSISTENT
from cotree.wire.hosts import is_loopback
from cotree_client._modes import Mode

#: A server that is silent for the sum of the first two has failed, though its socket be open.
_PING_MS, _PING_TIMEOUT_MS = 5_000, 10_000
#: On a slow link, a ping or its answer waits behind all the data that is buffered on the way.
_PATIENT_TIMEOUT_MS = 300_000
#: gRPC waits ever longer, up to minutes, before it looks up a name that has failed.
_LOOK_UP_SECONDS = 1.0
#: gRPC takes a buffer's delay for distance, and would fill it with ever more of a download.
_FIXED_WINDOW = ("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 2 << 20)
PING_FAILURE = re.compile(r"(ping|keepalive|watchdog)[ _]timeout")
_NAME_FAILURE = re.compile(r"errors resolving|resolution failed")


def is_local(address: str) -> bool:
    """Whether what is sent to this address stays on this machine."""
    return address.startswith("unix:/") or is_loopback(re.sub(r":\d+$", "", address))


class Channel:
    """A `patient` one is for a slow link, and is slow to notice a paused server."""

    def __init__(
        self,
        mode: Mode,
        address: str,
        credentials: grpc.ChannelCredentials | None,
        server_name: str | None,
        *,
        patient: bool,
    ) -> None:
        timeout = _PATIENT_TIMEOUT_MS if patient else _PING_TIMEOUT_MS
        options: list[tuple[str, int | str]] = [
            *PERSISTENT,
            ("grpc.keepalive_time_ms", _PING_MS),
            ("grpc.keepalive_timeout_ms", timeout),
            ("grpc.http2.ping_timeout_ms", timeout),
        ]
        if patient:
            options += _FIXED_WINDOW
        if is_local(address):
            options.append(("grpc.enable_http_proxy", 0))
        if server_name:
            options.append(("grpc.ssl_target_name_override", server_name))
        if credentials is None:
            channel = mode._grpc.insecure_channel(address, options)
        else:
            channel = mode._grpc.secure_channel(address, credentials, options)
        self.methods = {**vars(MapServiceStub(channel)), **vars(AnalysisServiceStub(channel))}
        self.closed = False
        self._channel, self._mode = channel, mode
        self._opened = time.monotonic()

    def has_lost_its_name(self, cause: str) -> bool:
        """Whether it is time for a new channel to look up the name that failed a call."""
        is_old = time.monotonic() - self._opened > _LOOK_UP_SECONDS
        return is_old and _NAME_FAILURE.search(cause) is not None

    async def close(self) -> None:
        self.closed = True
        await self._mode._settle(self._channel.close())
