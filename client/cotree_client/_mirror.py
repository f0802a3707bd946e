"""A local copy of a map that follows a watch."""

import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from cotree_client._arrays import id_list
from cotree_client._errors import DeadlineError, closed
from cotree_client._events import Event, GeneratorChanges, Topic
from cotree_client._modes import M, Resource, operation
from cotree_client._replica import Replica
from cotree_client._tracing import trace_changes
from cotree_client._values import Loop, next_ids_of
from cotree_client._watch import Watch
from cotree_core.model.arrays import Ids
from cotree_core.model.cutset import Cutset
from cotree_core.model.errors import CotreeError, InvalidInputError, UnknownIdError
from cotree_core.model.surface import Surface
from cotree_core.model.values import Role, Summary

_SETS = {Role.TREE: Topic.TREE, Role.COTREE: Topic.COTREE, Role.LEFTOVER: Topic.LEFTOVER}

#: By whether a loop goes round a hole, and that hole or its leftover edge.
_Loops = dict[tuple[bool, int | None], Loop]


class Mirror(Resource[M]):
    """A copy of some topics of one map, kept in the background, from `RemoteMap.mirror`.

    `with` waits for its first snapshot. It always shows one whole revision. Once it has ended, it
    keeps the last one, and `error` says why.
    """

    def __init__(self, watch: Watch[M], on_event: Callable[[Event], object] | None) -> None:
        self._mode = watch._mode
        self._watch = watch
        self._on_event = on_event
        self._news = self._mode._signal()
        self._lock = threading.RLock()
        self._error: Exception | None = None
        self._revision = -1
        #: The last revision with current generators for which `on_event` has returned.
        self._settled: int | None = None
        self._summary: Summary | None = None
        self._sets = {role: set[int]() for role, topic in _SETS.items() if topic in watch._topics}
        #: None if an older server sends the loops themselves.
        self._cutset: Cutset | None = None
        #: Whether the cutset has changed since `_loops` were traced from it.
        self._untraced = False
        self._loops: _Loops = {}
        self._loops_current = True
        self._last_reported: _Loops = {}
        self._replica = Replica((0, 0, 0), False)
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

    @property
    def generators_current(self) -> bool:
        """True, unless a server without the cutset topic has yet to trace `revision`."""
        return self._loops_current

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
            if which is None:
                loops = self._traced_loops()
                return [loops[key] for key in sorted(loops)]
            self._need(Topic.CUTSET)
            edges = id_list(list(which), "which")
            if self._cutset is not None:
                return [Loop(**vars(loop)) for loop in self._cutset.generators(which=edges)]
            try:
                return [self._loops[False, edge] for edge in edges]
            except KeyError as key:
                raise UnknownIdError(f"edge {key.args[0][1]} is not a leftover edge") from None

    def changed_generators(self) -> tuple[list[Loop], list[Loop]]:
        """Tell which loops changed since the last call of this method. At the first, all are new.

        So they are after a new snapshot, and a loop that changed and changed back may count too.

        Cost: that of `generators`, or constant if the cutset has not changed.

        Returns:
            The loops that are new or take a new route, and those that are gone.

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
            before, now = self._last_reported, self._traced_loops()
            if now is before:
                return [], []
            self._last_reported = now
            changed = [key for key, loop in now.items() if loop is not before.get(key)]
            gone = before.keys() - now.keys()
            return [now[key] for key in sorted(changed)], [before[key] for key in sorted(gone)]

    def _traced_loops(self) -> _Loops:
        self._need(Topic.CUTSET)
        if self._cutset is not None and self._untraced:
            self._change_loops(trace_changes(self._cutset))
            self._untraced = False
        return self._loops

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
        """Give the surface as arrays, in O(n log n). It has roles if two of them are followed.

        A watch does not carry `weights_are_lengths`, which is False here.

        Raises:
            InvalidInputError: The mirror does not follow the surface.
        """
        with self._lock:
            self._need(Topic.SURFACE)
            surface = self._replica.surface()
            if len(self._sets) < 2:
                return surface
            remaining = min(_SETS.keys() - self._sets.keys(), default=Role.LEFTOVER)
            roles = np.full(len(surface.edge_ids), remaining, np.uint8)
            for role in self._sets:
                roles[surface.edge_ids.searchsorted(self.edges(role))] = role
            return replace(surface, roles=roles)

    def frozen(self) -> AbstractContextManager[object]:
        """Hold back changes in a `with` block, so that all reads in it show one revision.

        Do not wait in it. Under asyncio, reads with no `await` between them need no block.
        """
        return self._lock

    @operation
    async def wait(self, revision: int = 0, *, timeout: float | None = None) -> int:
        """Wait until it has shown a revision or a later one, with current generators.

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
        if topic not in self._watch._topics:
            name = Topic.GENERATORS if topic is Topic.CUTSET else topic
            raise InvalidInputError(f"this mirror does not follow the topic {name.value!r}")
        _ = self.summary

    async def _follow(self) -> None:
        try:
            while (event := await self._watch._next()) is not None:
                with self._lock:
                    self._apply(event)
                if self._on_event is not None:
                    self._on_event(event)
                if self._loops_current:
                    self._settled = event.revision
                    self._news.notify()
        except Exception as failure:
            await self._end(failure)

    def _apply(self, event: Event) -> None:
        if event.snapshot:
            started = self._watch._started
            self._replica = Replica(next_ids_of(started.next_ids), started.has_positions)
            self._loops, self._loops_current = {}, True
            self._cutset = None if event.cutset is None else Cutset()
            self._sets = {role: set() for role in self._sets}
        for role, members in self._sets.items():
            if (changes := getattr(event, _SETS[role])) is not None:
                members.difference_update(changes.removed.tolist())
                members.update(changes.added.tolist())
        if self._cutset is not None and event.cutset is not None:
            self._cutset.apply(event.cutset)
            self._untraced = True
        elif event.generators is not None:
            self._change_loops(event.generators)
        if event.surface is not None:
            self._replica.apply(event.surface)
        self._summary = event.summary or self._summary
        self._revision = event.revision

    def _change_loops(self, changes: GeneratorChanges) -> None:
        self._loops_current = not changes.pending
        if changes.replace:
            self._loops = {}
        elif self._loops is self._last_reported:
            self._loops = dict(self._loops)
        for is_hole, removed in enumerate([changes.removed_edges, changes.removed_holes]):
            for key in removed.tolist():
                self._loops.pop((bool(is_hole), key), None)
        for loop in changes.loops:
            self._loops[(False, loop.edge) if loop.hole is None else (True, loop.hole)] = loop
