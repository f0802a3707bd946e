"""A local copy of a map that follows a watch."""

import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from cotree_client._connection import closed
from cotree_client._held_loops import HeldLoops
from cotree_client._modes import M, Resource, operation
from cotree_client._replica import Replica
from cotree_client._watch import Watch
from cotree_core.model.arrays import Ids, integer_array
from cotree_core.model.cutset import Cutset, CutsetDelta
from cotree_core.model.errors import CotreeError, DeadlineError, InvalidInputError
from cotree_core.model.events import Event, Topic
from cotree_core.model.handles import TrackedHandle
from cotree_core.model.surface import Surface
from cotree_core.model.values import Listing, Loop, Role, Summary

_SETS = {Role.TREE: Topic.TREE, Role.COTREE: Topic.COTREE, Role.LEFTOVER: Topic.LEFTOVER}


class Mirror(Resource[M]):
    """A copy of some topics of one map, kept in the background, from `RemoteMap.mirror`.

    Its `with` block starts once the first snapshot has arrived, and it always shows one whole
    revision. After a lost connection it resumes, or takes a new snapshot if the revisions that it
    missed are compacted. It stands still while `on_event` runs, so that function must not call
    `wait`.

    It ends if the map is deleted, replaced or restored from a backup, if the client's
    `retry_seconds` run out, or if `on_event` raises an error. It then keeps its last revision, and
    `error` says why.
    """

    def __init__(self, watch: Watch[M], on_event: Callable[[Event], object] | None) -> None:
        self._mode = watch._mode
        self._watch = watch
        self._on_event = on_event
        self._news = self._mode._signal()
        self._lock = threading.RLock()
        self._error: Exception | None = None
        self._revision = -1
        #: The last revision for which `on_event` has returned.
        self._settled: int | None = None
        self._summary: Summary | None = None
        self._sets = {role: set[int]() for role, topic in _SETS.items() if topic in watch._topics}
        self._cutset = Cutset()
        #: The cutset has no positions, so loops that have them come from the server.
        self._loops = HeldLoops() if watch._positions else self._cutset
        #: Whether the loops may have changed since `changed_generators`.
        self._has_news = False
        self._replica: Replica | None = None
        self._handles: dict[int, TrackedHandle] = {}
        self._mode._spawn(self._follow())

    @property
    def revision(self) -> int:
        """The revision shown, or -1 before the first snapshot."""
        return self._revision

    @property
    def error(self) -> Exception | None:
        """What ended the mirror, or None while it follows."""
        return self._error

    @property
    def summary(self) -> Summary:
        """The counts at `revision`."""
        with self._lock:
            if self._summary is None:
                raise CotreeError("the mirror has no snapshot yet: use `with`, or call `wait`")
            return self._summary

    def tracked_handles(self) -> Listing[TrackedHandle]:
        """Give the handles as `Map.tracked_handles` would at `revision`.

        A handle stays the same object for as long as it does not change. Do not alter its arrays.
        Cost: a sort of the handles.

        Raises:
            InvalidInputError: The mirror does not follow the handles.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> with torus.mirror("handles") as mirror:
            ...     [(handle.id, handle.length) for handle in mirror.tracked_handles()]
            [(0, 1.0)]
        """
        with self._lock:
            self._need(Topic.HANDLES)
            return Listing((one for _, one in sorted(self._handles.items())), self._revision)

    def generators(self, *, which: Iterable[int] | None = None) -> list[Loop]:
        """Give the loops: of leftover edges by id, then of holes. Do not change their arrays.

        Cost: the number of loops, and the length of those that changed since they were asked for.

        Args:
            which: Leftover edges, to have and to trace only their loops.

        Raises:
            InvalidInputError: The mirror follows neither the generators nor the cutset.
            UnknownIdError: One of `which` is not a leftover edge.
        """
        with self._lock:
            self._need(Topic.CUTSET)
            edges = None if which is None else integer_array(list(which), "which").ravel().tolist()
            return self._loops.generators(which=edges)

    def changed_generators(self) -> tuple[list[Loop], list[Loop]]:
        """Tell which loops changed since the last call of this method. At the first, all are new.

        Cost: that of `generators`, or constant if the cutset has not changed.

        Returns:
            The loops that are new or have a new route or new positions, and those that are gone.

        Raises:
            InvalidInputError: The mirror follows neither the generators nor the cutset.

        Examples:
            >>> torus = client.create("torus", cotree.RotationSystem([[0, 1, 0, 1]]))
            >>> with torus.mirror("generators") as mirror:
            ...     first, _ = mirror.changed_generators()
            ...     shown = mirror.wait(torus.apply(cotree.Update.delete(0)).revision)
            ...     changed, gone = mirror.changed_generators()
            >>> len(first), changed, [loop.edge for loop in gone]
            (2, [], [0, 1])
        """
        with self._lock:
            self._need(Topic.CUTSET)
            had_news, self._has_news = self._has_news, False
            return self._loops.changed_generators() if had_news else ([], [])

    def edges(self, role: Role) -> Ids:
        """Give the edge ids of the tree, the cotree or the leftover, ascending.

        Cost: a sort of them.

        Args:
            role: `Role.TREE`, `Role.COTREE` or `Role.LEFTOVER`.

        Raises:
            InvalidInputError: The mirror does not follow that role.
        """
        if role not in _SETS:
            raise InvalidInputError("the role must be TREE, COTREE or LEFTOVER")
        with self._lock:
            self._need(_SETS[role])
            return np.sort(np.fromiter(self._sets[role], np.int64))

    def snapshot(self) -> Surface:
        """Give the surface as `RemoteMap.snapshot` would at `revision`, in O(n log n).

        Raises:
            InvalidInputError: The mirror does not follow the surface.
        """
        with self._lock:
            self._need(Topic.SURFACE)
            assert self._replica is not None
            surface = self._replica.surface()
            roles = np.full(len(surface.edge_ids), Role.COTREE, np.uint8)
            for role in Role.TREE, Role.LEFTOVER:
                roles[surface.edge_ids.searchsorted(self.edges(role))] = role
            return replace(surface, roles=roles)

    def frozen(self) -> AbstractContextManager[object]:
        """Hold back changes in a `with` block, so that all reads in it show one revision.

        Do not wait in it. Under asyncio, reads with no `await` between them need no block.
        """
        return self._lock

    @operation
    async def wait(self, revision: int = 0, *, timeout: float | None = None) -> int:
        """Wait until it has shown a revision or a later one.

        Args:
            revision: The revision to wait for.
            timeout: The most seconds to wait.

        Returns:
            The latest such revision.

        Raises:
            DeadlineError: The time ran out.
            Exception: The mirror ended before, with this `error`.
        """
        return await self._wait(revision, timeout)

    async def _wait(self, revision: int, timeout: float | None) -> int:
        def reached() -> bool:
            return self._settled is not None and self._settled >= revision

        await self._news.until(lambda: reached() or self._error is not None, timeout)
        if self._settled is not None and reached():
            return self._settled
        if self._error is not None:
            raise self._error.with_traceback(None)
        raise DeadlineError(f"after {timeout} s the mirror is at {self._revision}, not {revision}")

    async def _enter(self) -> None:
        try:
            await self._wait(0, None)
        except BaseException:
            await self._close()
            raise

    async def _close(self) -> None:
        await self._end(closed("mirror"))

    async def _end(self, cause: Exception) -> None:
        self._error = self._error or cause
        await self._watch._close()
        self._news.notify()

    def _need(self, topic: Topic) -> None:
        if topic is Topic.CUTSET and self._watch._positions:
            topic = Topic.GENERATORS
        if topic not in self._watch._topics:
            name = Topic.GENERATORS if topic is Topic.CUTSET else topic
            raise InvalidInputError(f"this mirror does not follow the topic {name.value!r}")
        _ = self.summary

    async def _follow(self) -> None:
        unshown: list[Event] = []
        try:
            while (event := await self._watch._next(skips=self._on_event is None)) is not None:
                unshown.append(event)
                if event.generators is not None and event.generators.pending:
                    continue
                with self._lock:
                    for each in unshown:
                        self._apply(each)
                if self._on_event is not None:
                    for each in unshown:
                        self._on_event(each)
                unshown.clear()
                self._settled = event.revision
                self._news.notify()
        except Exception as failure:
            await self._end(failure)

    def _apply(self, event: Event) -> None:
        if event.snapshot:
            self._sets = {role: set() for role in self._sets}
            self._replica, self._handles = None, {}
            # Emptied and not replaced, so that it still knows which loops it last reported.
            old = self._cutset.as_delta()
            self._cutset.apply(
                CutsetDelta(
                    removed_edges=old.edges,
                    removed_rim_flags=old.rim_flags,
                    removed_holes=old.holes,
                )
            )
        for role, members in self._sets.items():
            if (changes := getattr(event, _SETS[role])) is not None:
                members.difference_update(changes.removed.tolist())
                members.update(changes.added.tolist())
        if event.cutset is not None:
            self._cutset.apply(event.cutset)
            self._has_news = True
        if event.generators is not None and isinstance(self._loops, HeldLoops):
            self._loops.apply(event.generators)
            self._has_news = True
        if event.surface is not None and event.next_ids is not None:
            if self._replica is None:
                self._replica = Replica(event.surface, event.next_ids)
            else:
                self._replica.apply(event.surface, event.next_ids)
        if event.handles:
            event.handles.apply_to(self._handles)
        self._summary = event.summary or self._summary
        self._revision = event.revision
