"""A budget of bytes, from which work takes its memory before it allocates any.

Taking never blocks: it raises `ShortageError`. The work then lets go of what it took, waits for
room, and starts again. So no thread waits, and a waiter keeps only the grant that its work is
`beside`, such as that of its map or of its upload.
"""

import asyncio
import gc
import threading
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

from cotree.v1 import types_pb2
from cotree_server._errors import ServiceError, release_frames
from cotree_server._pacing import give_way

#: Work of up to this size is never refused.
TRIFLE = 64 << 10
#: Work of more than this is kept off the threads that edits need, and may not stall for long.
BULK = 4 << 20
#: Large work leaves this share of a budget to work that takes at most an eighth of that share.
_RESERVE = 1 / 16
#: While work waits, the collector looks this often for grants that only a cycle keeps.
_COLLECT_SECONDS = 5.0

_Value = TypeVar("_Value")


class Need(NamedTuple):
    nbytes: int
    #: What the work keeps while it waits.
    beside: "Grant | None"
    urgent: bool
    #: Whether it may have the reserve.
    small: bool


class ShortageError(ServiceError):
    """There is no room for some work now. A caller that does not wait for it gets LIMIT."""

    def __init__(self, need: Need, message: str) -> None:
        super().__init__(types_pb2.REASON_LIMIT, message)
        self.need = need

    def fresh(self) -> "ShortageError":
        return ShortageError(self.need, str(self))


class Budget:
    """Grants may change on any thread. Waiting belongs to the event loop."""

    def __init__(self, nbytes: int, patience: float, limit_text: str) -> None:
        self.nbytes = nbytes
        self.used = 0
        #: The most that large work, with all that is beside it, can have.
        self.ceiling = int(nbytes * (1 - _RESERVE))
        #: How many seconds work waits for room.
        self.patience = patience
        self._small = int(nbytes * _RESERVE / 8)
        self._limit_text = limit_text
        self._loop = asyncio.get_running_loop()
        # A grant that the collector finds is given back in the middle of whatever runs.
        self._lock = threading.RLock()
        self._waiters: dict[asyncio.Future[None], Need] = {}
        #: What work that is not urgent must leave for urgent waiters.
        self._promised = 0
        #: What will not come back by itself, as maps in use will not.
        self._lasting = 0
        self._next_collection = 0.0

    @property
    def waiting(self) -> int:
        return len(self._waiters)

    @property
    def is_full(self) -> bool:
        """Whether what can do without more should take none."""
        return self.used + self._promised > self.ceiling

    def refusal(self, what: str, nbytes: int, advice: str = "") -> ServiceError:
        """For work that would not fit however long it waited."""
        cause = self._cause(what, nbytes, "can ever have")
        return ServiceError(types_pb2.REASON_LIMIT, cause + advice)

    def _cause(self, what: str, nbytes: int, verb: str) -> str:
        return f"{what} needs {nbytes} bytes of memory, more than it {verb}: {self._limit_text}"

    def _lack(self, more: int, *, urgent: bool, small: bool) -> int:
        """What must come back before work can take this much more."""
        if small:
            return self.used + more - self.nbytes
        return self.used + more + (0 if urgent else self._promised) - self.ceiling

    def _lack_of(self, need: Need) -> int:
        return self._lack(need.nbytes, urgent=need.urgent, small=need.small)

    def _take(self, grant: "Grant", more: int) -> None:
        total, beside, urgent = grant.nbytes + more, grant.beside, grant.urgent
        with self._lock:
            if more and total > TRIFLE:
                small, together = total <= self._small, total + (beside.nbytes if beside else 0)
                if not small and together > self.ceiling:
                    raise self.refusal("this request", together)
                if self._lack(more, urgent=urgent, small=small) > 0:
                    cause = self._cause("this request", total, "can have now")
                    raise ShortageError(Need(total, beside, urgent, small), cause)
            self.used += more
            grant.nbytes = total

    def _hold(self, grant: "Grant", nbytes: int) -> None:
        with self._lock:
            freed = grant.nbytes - nbytes
            self.used -= freed
            grant.nbytes = nbytes
        if freed > TRIFLE and self._waiters and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._wake)

    async def room(self, shortage: ShortageError, deadline: float) -> None:
        """Wait until the work that met this shortage would fit, or raise it."""
        # The latest waiter can go on once all that do not wait are done, so none waits in a ring.
        need = shortage.need
        kept = sum(grant.nbytes for grant in self.kept_by_waiters() | {need.beside} if grant)
        in_a_ring = need.nbytes + kept > (self.nbytes if need.small else self.ceiling)
        if not in_a_ring and (seconds := deadline - time.monotonic()) > 0:
            turn: asyncio.Future[None] = self._loop.create_future()
            self._waiters[turn] = need
            try:
                self._wake()
                if (await asyncio.wait([turn], timeout=seconds))[0]:
                    return
            finally:
                del self._waiters[turn]
                if need.urgent:
                    self._wake()
        raise ServiceError(types_pb2.REASON_LIMIT, str(shortage))

    async def patiently(self, attempt: Callable[[], Awaitable[_Value]]) -> _Value:
        """Try until there is no shortage, or until it has lasted too long."""
        deadline = None
        while True:
            try:
                return await attempt()
            except ShortageError as error:
                release_frames(error)
                shortage = error
            deadline = deadline or time.monotonic() + self.patience
            await self.room(shortage, deadline)

    async def granted(self, nbytes: int, beside: "Grant | None" = None) -> "Grant":
        async def attempt() -> Grant:
            return Grant(self, nbytes, beside)

        return await self.patiently(attempt)

    def _wake(self) -> None:
        """Let those that fit try again: the urgent first, then the oldest."""
        waiters = sorted(self._waiters.items(), key=lambda waiter: not waiter[1].urgent)
        within_reach = self.ceiling - self._lasting
        urgent = [one.nbytes for _, one in waiters if one.urgent and one.nbytes <= within_reach]
        self._promised, given = max(urgent, default=0), 0
        for turn, one in waiters:
            if given + self._lack_of(one) <= 0:
                given += one.nbytes
                if not turn.done():
                    turn.set_result(None)

    def review(self, lasting: int = 0) -> None:
        """Call this now and then, with the bytes that are not expected back."""
        self._lasting = lasting
        if not self._waiters:
            self._next_collection = time.monotonic() + _COLLECT_SECONDS
            return
        if time.monotonic() > self._next_collection:
            gc.collect()
            self._next_collection = time.monotonic() + _COLLECT_SECONDS
        self._wake()

    def kept_by_waiters(self) -> set["Grant | None"]:
        return {one.beside for one in self._waiters.values()}

    def worth_freeing(self, spare: int) -> int:
        """How much of `spare` bytes would let a waiter go on."""
        lacks = map(self._lack_of, self._waiters.values())
        return next((lack for lack in lacks if 0 < lack <= spare), 0)


class Grant:
    """Bytes of a budget. They go back with its last reference, so keep it with what they hold.

    Urgent work holds up a map's edits, and is served first.
    """

    __slots__ = "beside", "budget", "nbytes", "urgent"

    def __init__(
        self, budget: Budget, nbytes: int = 0, beside: "Grant | None" = None, urgent: bool = False
    ) -> None:
        self.budget, self.nbytes, self.beside, self.urgent = budget, 0, beside, urgent
        if nbytes:
            self.take(nbytes)

    def __del__(self) -> None:
        if self.nbytes:
            self.hold(0)

    def take(self, nbytes: int) -> None:
        """Take this much more, or raise LIMIT: a `ShortageError` if waiting may help."""
        give_way()
        self.budget._take(self, nbytes)

    async def take_in_time(self, nbytes: int) -> None:
        """Wait for this much more, and keep what it has meanwhile."""

        async def attempt() -> None:
            try:
                self.take(nbytes)
            except ShortageError as shortage:
                shortage.need = shortage.need._replace(nbytes=nbytes, beside=self)
                raise

        await self.budget.patiently(attempt)

    def raise_to(self, nbytes: int) -> None:
        if nbytes > self.nbytes:
            self.take(nbytes - self.nbytes)

    def hold(self, nbytes: int) -> None:
        """Record what is in use in fact, be it less or more."""
        self.budget._hold(self, nbytes)

    def split(self, nbytes: int) -> "Grant":
        """Move some of its bytes to a new grant."""
        part = Grant(self.budget)
        self.nbytes, part.nbytes = self.nbytes - nbytes, nbytes
        return part
