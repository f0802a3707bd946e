"""Channels to the servers, and calls that are retried across them."""

import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from cotree.wire.errors import from_rpc, stated_error
from cotree_client._channels import PING_FAILURE, Channel, is_local
from cotree_client._modes import Mode, T, Work
from cotree_core.model.errors import (
    CancelledError,
    CotreeError,
    DeadlineError,
    InvalidInputError,
    LimitError,
    UnavailableError,
)
from cotree_core.model.loops import Progress

Pem = bytes | str | os.PathLike[str]

MAX_MESSAGE_BYTES = 4 << 20
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.5
#: Not the module's own generator, whose sequence a program may depend on.
_JITTER = random.SystemRandom()


@dataclass(frozen=True, kw_only=True)
class Tls:
    """How to secure connections. Each certificate or key is PEM bytes, or the path of a file."""

    #: The authority that signed the server's certificate. By default, the public ones.
    ca: Pem | None = None
    #: The client's own chain and key, for mutual TLS.
    cert: Pem | None = None
    key: Pem | None = None
    #: The name to expect in the server's certificate. By default, the host of the address.
    server_name: str | None = None

    def __repr__(self) -> str:
        return "Tls(...)"


def _pem(source: Pem | None, name: str) -> bytes | None:
    if source is None:
        return None
    try:
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read the TLS {name}: {error.strerror}") from None
    if b"-----BEGIN" not in data:
        raise InvalidInputError(f"the TLS {name} is not in PEM form")
    return data


def _credentials(tls: Tls) -> grpc.ChannelCredentials:
    if (tls.cert is None) != (tls.key is None):
        raise InvalidInputError("the TLS cert and key must be given together")
    return grpc.ssl_channel_credentials(
        _pem(tls.ca, "ca"), _pem(tls.key, "key"), _pem(tls.cert, "cert")
    )


def closed(what: str) -> CotreeError:
    return CotreeError(f"the {what} is closed")


def check_size(request: Any, what: str) -> None:
    """Refuse here what would make the server drop the whole stream."""
    if (size := request.ByteSize()) > MAX_MESSAGE_BYTES:
        raise LimitError(f"{what} takes {size} bytes, but the limit is {MAX_MESSAGE_BYTES}")


class Connection:
    """One channel for each address, opened on demand. All calls go to the current address."""

    def __init__(
        self,
        mode: Mode,
        addresses: str | Sequence[str],
        token: str | None,
        tls: Tls | None,
        timeout: float | None,
        connect_seconds: float,
        retry_seconds: float,
        allow_cleartext_token: bool,
    ) -> None:
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        self.addresses = [address.strip() for address in listed]
        if not self.addresses or not all(self.addresses):
            raise InvalidInputError(f"each address must be HOST:PORT, but they are {addresses!r}")
        if token is not None and not re.fullmatch(r"[ -~]+", token):
            raise InvalidInputError("a token must be printable ASCII, with no line break")
        remote = [address for address in self.addresses if not is_local(address)]
        if token and remote and tls is None and not allow_cleartext_token:
            raise InvalidInputError(
                f"the token would travel to {remote[0]} unencrypted: use TLS, or on a network that"
                " you trust give allow_cleartext_token=True (--allow-cleartext-token)"
            )
        if not (connect_seconds >= 0 and retry_seconds >= 0 and (timeout is None or timeout > 0)):
            raise InvalidInputError("timeout must be above 0, and the other times at least 0")
        self.mode = mode
        self.timeout = timeout
        self.connect_seconds, self.retry_seconds = connect_seconds, retry_seconds
        self.current = 0
        self.has_connected = False
        self.closed = False
        self._metadata = (("authorization", f"Bearer {token}"),) if token else None
        self._credentials = None if tls is None else _credentials(tls)
        self._server_name = None if tls is None else tls.server_name
        self._lock = threading.Lock()
        self._channels: dict[int, Channel] = {}
        self._slow_link = False

    def channel(self, place: int) -> Channel:
        with self._lock:
            if self.closed:
                raise closed("client")
            if place not in self._channels:
                self._channels[place] = Channel(
                    self.mode,
                    self.addresses[place],
                    self._credentials,
                    self._server_name,
                    patient=self._slow_link,
                )
            return self._channels[place]

    def invoke(self, channel: Channel, method: str, request: Any, timeout: float | None) -> Any:
        try:
            return channel.methods[method](request, timeout=timeout, metadata=self._metadata)
        except ValueError:
            if self.closed:
                raise closed("client") from None
            if channel.closed:
                raise UnavailableError("the channel has been replaced") from None
            raise

    async def discard(self, place: int, channel: Channel) -> None:
        """Have the next call open another, unless a call that failed on this one has done so."""
        with self._lock:
            if self._channels.get(place) is not channel:
                return
            del self._channels[place]
        await channel.close()

    async def bear_slow_link(self) -> bool:
        """Turn to patient channels, and say whether that is new. Calls on the others start over."""
        with self._lock:
            was_slow, self._slow_link = self._slow_link, True
        if not was_slow:
            await self._close_channels()
        return not was_slow

    async def close(self) -> None:
        self.closed = True
        await self._close_channels()

    async def _close_channels(self) -> None:
        with self._lock:
            channels, self._channels = self._channels, {}
        for channel in channels.values():
            await channel.close()

    async def unary(self, method: str, request: Any) -> Any:
        check_size(request, "the request")
        caller = Caller(self, self.timeout)
        return await caller.retry(lambda: caller.ask(method, request))

    async def joined(self, method: str, request: Any, progress: Progress | None = None) -> Any:
        """Merge the parts of a streamed result. A retry starts anew, so all show one revision.

        For a stream of requests, give a function that makes it.
        """
        if not callable(request):
            check_size(request, "the request")
        caller = Caller(self, self.timeout)

        def report(fraction: float) -> None:
            answer = None if progress is None else progress(fraction)
            if answer is not None and not answer:
                raise CancelledError("the progress callback stopped the query")

        async def attempt() -> Any:
            caller.start(method, request() if callable(request) else request)
            whole = None
            # A merge appends repeated fields, but overwrites bytes.
            data: list[bytes] = []
            while (part := await caller.read()) is not None:
                fields = part.DESCRIPTOR.fields_by_name
                if "progress" in fields and part.HasField("progress"):
                    report(part.progress)
                    continue
                if "data" in fields:
                    data.append(part.data)
                if whole is None:
                    whole = part
                else:
                    whole.MergeFrom(part)
            if whole is None:
                raise UnavailableError("the call ended with no result")
            if data:
                whole.data = b"".join(data)
            return whole

        report(0.0)
        result = await caller.retry(attempt)
        report(1.0)
        return result


class Caller:
    """One logical call, which outlives the gRPC calls that it is tried with."""

    def __init__(self, connection: Connection, timeout: float | None = None) -> None:
        self._connection = connection
        self._mode = connection.mode
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._place = connection.current
        self._channel: Channel | None = None
        #: Why the last attempt failed, if gRPC itself failed it.
        self._breakdown: str | None = None
        self._call: Any = None
        self._cancellation = self._mode._signal()
        self._cancelled = False
        self._failures = self._ping_timeouts = 0
        self._failing_since = 0.0

    async def retry(self, attempt: Callable[[], Work[T]]) -> T:
        while True:
            try:
                return await attempt()
            except UnavailableError as failure:
                self.hang_up()
                await self.recover(failure)
            except BaseException:
                self.hang_up()
                raise

    async def ask(self, method: str, request: Any) -> Any:
        """Make a call that has one response."""
        try:
            response = await self._mode._settle(self._invoke(method, request))
        except grpc.RpcError as failure:
            raise self._explain(failure) from None
        self._connection.has_connected = True
        return response

    def start(self, method: str, request: Any) -> None:
        """Open a call that has a stream of responses."""
        self._call = self._invoke(method, request)
        if self._cancelled:
            self.hang_up()

    async def read(self) -> Any:
        try:
            response = await self._mode._read(self._call)
        except grpc.RpcError as failure:
            raise self._explain(failure) from None
        self._connection.has_connected = True
        return response

    def _explain(self, failure: grpc.RpcError) -> Exception:
        """A server that says why it refuses has answered, and is worth the full patience."""
        if stated_error(failure) is not None:
            self._connection.has_connected = True
        else:
            self._breakdown = failure.details() or ""
        return from_rpc(failure)

    def _invoke(self, method: str, request: Any) -> Any:
        self._place = self._connection.current
        self._channel, self._breakdown = self._connection.channel(self._place), None
        timeout = None if self._deadline is None else self._deadline - time.monotonic()
        return self._connection.invoke(self._channel, method, request, timeout)

    def hang_up(self) -> None:
        """End the open gRPC call."""
        if self._call is not None:
            self._call.cancel()

    def cancel(self) -> None:
        """End it, and retry no more."""
        self._cancelled = True
        self.hang_up()
        self._cancellation.notify()

    def made_progress(self) -> None:
        """Give the next failure the whole time for retries."""
        self._failures = self._ping_timeouts = 0

    async def recover(self, failure: UnavailableError) -> None:
        """Turn to the next address and wait until it is time to try it, or give up."""
        await self._mend_channel()
        connection, now = self._connection, time.monotonic()
        if not self._failures:
            self._failing_since = now
        self._failures += 1
        if not (self._cancelled or connection.closed):
            if connection.current == self._place:
                connection.current = (self._place + 1) % len(connection.addresses)
            rounds, rest = divmod(self._failures, len(connection.addresses))
            if not rest:
                await self._pause(rounds, failure)
        if connection.closed or self._cancelled:
            raise closed("client" if connection.closed else "stream") from None

    async def _mend_channel(self) -> None:
        connection, channel, cause = self._connection, self._channel, self._breakdown
        if channel is None or cause is None:
            return
        if channel.has_lost_its_name(cause):
            await connection.discard(self._place, channel)
        elif PING_FAILURE.search(cause):
            connection.has_connected = True
            self._ping_timeouts += 1
            # A paused server causes only one, since it accepts no further connection.
            if self._ping_timeouts > 1 and await connection.bear_slow_link():
                self._failures = 0

    async def _pause(self, rounds: int, failure: UnavailableError) -> None:
        connection, now = self._connection, time.monotonic()
        patience = connection.retry_seconds
        if not connection.has_connected:
            patience = min(patience, connection.connect_seconds)
        cause = f"no answer from {', '.join(connection.addresses)}: {failure}"
        if now - self._failing_since >= patience:
            raise UnavailableError(cause) from None
        pause = min(_FIRST_PAUSE * 2 ** min(rounds - 1, 10), _LONGEST_PAUSE)
        pause *= _JITTER.uniform(0.5, 1)
        if self._deadline is not None and now + pause >= self._deadline:
            raise DeadlineError(cause) from None
        await self._cancellation.until(lambda: self._cancelled, pause)


def only(request: Any) -> Iterable[Any]:
    """A stream of one request."""
    return iter([request])
