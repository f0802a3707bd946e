"""One implementation for blocking and asyncio callers.

The client is written as coroutines that wait only through a `Mode`. With `Async` they run on the
caller's event loop. With `Blocking` every wait blocks in place, so a coroutine never suspends and
one `send` runs it to its end. `operation` gives a method the form, and the type, of its mode.
"""

import asyncio
import functools
import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, overload

import grpc
from typing_extensions import TypeVar

T = TypeVar("T")
P = ParamSpec("P")
Work = Coroutine[Any, Any, T]
Seal = Callable[[Any], Any]


class Signal(Protocol):
    """Wakes those who wait for a condition."""

    def notify(self) -> None: ...

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        """Return whether the condition came true in time."""


class Outbox(Protocol):
    """The requests of an open stream. None ends them."""

    def put_nowait(self, request: Any, /) -> None: ...


class Mode(ABC):
    """How to wait."""

    _grpc: Any

    @abstractmethod
    def _run(self, work: Work[Any]) -> Any:
        """Give what the caller of an operation gets."""

    @abstractmethod
    def _spawn(self, work: Work[None]) -> None:
        """Run in the background."""

    @abstractmethod
    def _signal(self) -> Signal: ...

    @abstractmethod
    def _outbox(self, seal: Seal) -> tuple[Outbox, Iterable[Any] | AsyncIterator[Any]]:
        """Each request goes through `seal` when its turn to be sent has come."""

    @abstractmethod
    async def _settle(self, outcome: Any) -> Any:
        """Finish a gRPC function that blocks in one mode, and is awaited in the other."""

    @abstractmethod
    async def _read(self, call: Any) -> Any:
        """Give a call's next response, or None at its end."""

    @abstractmethod
    async def _offload(self, function: Callable[[], T]) -> T:
        """Do slow local work without holding up an event loop."""


class _ThreadSignal:
    def __init__(self) -> None:
        self._changed = threading.Condition()

    def notify(self) -> None:
        with self._changed:
            self._changed.notify_all()

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(condition, timeout))


class Blocking(Mode):
    _grpc = grpc

    def _run(self, work: Work[Any]) -> Any:
        try:
            work.send(None)
        except StopIteration as end:
            return end.value
        raise AssertionError("a blocking operation was suspended")

    def _spawn(self, work: Work[None]) -> None:
        threading.Thread(target=self._run, args=[work], name="cotree-client", daemon=True).start()

    def _signal(self) -> Signal:
        return _ThreadSignal()

    def _outbox(self, seal: Seal) -> tuple[Outbox, Iterable[Any]]:
        requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        return requests, map(seal, iter(requests.get, None))

    async def _settle(self, outcome: Any) -> Any:
        return outcome

    async def _read(self, call: Any) -> Any:
        return next(call, None)

    async def _offload(self, function: Callable[[], T]) -> T:
        return function()


class _TaskSignal:
    def __init__(self) -> None:
        self._changed = asyncio.Event()

    def notify(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def until(self, condition: Callable[[], object], timeout: float | None = None) -> bool:
        if condition():
            return True
        try:
            async with asyncio.timeout(timeout):
                while not condition():
                    await self._changed.wait()
        except TimeoutError:
            return False
        return True


class Async(Mode):
    """In annotations, marks what an `AsyncClient` gives, as in `RemoteMap[Async]`."""

    _grpc = grpc.aio

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def _run(self, work: Work[Any]) -> Any:
        return work

    def _spawn(self, work: Work[None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _signal(self) -> Signal:
        return _TaskSignal()

    def _outbox(self, seal: Seal) -> tuple[Outbox, AsyncIterator[Any]]:
        requests: asyncio.Queue[Any] = asyncio.Queue()

        async def drain() -> AsyncIterator[Any]:
            while (request := await requests.get()) is not None:
                yield seal(request)

        return requests, drain()

    async def _settle(self, outcome: Any) -> Any:
        try:
            return await outcome
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            # grpc.aio reports a call that was cancelled under its reader as the reader's own end.
            nothing = grpc.aio.Metadata()
            raise grpc.aio.AioRpcError(grpc.StatusCode.CANCELLED, nothing, nothing) from None

    async def _read(self, call: Any) -> Any:
        response = await self._settle(call.read())
        return None if response is grpc.aio.EOF else response

    async def _offload(self, function: Callable[[], T]) -> T:
        return await asyncio.to_thread(function)


M = TypeVar("M", bound=Mode, default=Blocking)
_Result = TypeVar("_Result", covariant=True)


class Moded(Generic[M]):
    """An object with operations."""

    _mode: M


class _Operation(Protocol[P, _Result]):
    @overload
    def __get__(self, instance: Moded[Blocking], owner: type, /) -> Callable[P, _Result]: ...
    @overload
    def __get__(self, instance: Moded[Async], owner: type, /) -> Callable[P, Work[_Result]]: ...


def operation(method: Callable[Concatenate[Any, P], Work[T]]) -> _Operation[P, T]:
    """Make a method give its result when blocking, and a coroutine under asyncio."""

    @functools.wraps(method)
    def run(self: Moded[Mode], /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return self._mode._run(method(self, *args, **kwargs))

    return run  # type: ignore[return-value]


class _Attribute(Protocol[_Result]):
    @overload
    def __get__(self, instance: Moded[Blocking], owner: type, /) -> _Result: ...
    @overload
    def __get__(self, instance: Moded[Async], owner: type, /) -> Work[_Result]: ...


def attribute(method: Callable[[Any], Work[T]]) -> _Attribute[T]:
    """Make a property that is awaited under asyncio."""
    return property(operation(method))  # type: ignore[arg-type]


class Resource(Moded[M], ABC):
    """What is closed by `with` when blocking, and by `async with` under asyncio."""

    async def _enter(self) -> None:
        return

    @abstractmethod
    async def _close(self) -> None: ...

    async def _exit(self, *, failed: bool) -> None:
        await self._close()

    @operation
    async def close(self) -> None:
        """Stop at once. It can be called again."""
        await self._close()

    def __enter__(self) -> Self:
        self._require(Blocking, "async with")
        self._mode._run(self._enter())
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._mode._run(self._exit(failed=kind is not None))

    async def __aenter__(self) -> Self:
        self._require(Async, "with")
        await self._enter()
        return self

    async def __aexit__(self, kind: object, *_: object) -> None:
        await self._exit(failed=kind is not None)

    def _require(self, mode: type[Mode], instead: str) -> None:
        if not isinstance(self._mode, mode):
            raise TypeError(f"use `{instead}` on this {type(self).__name__}")
