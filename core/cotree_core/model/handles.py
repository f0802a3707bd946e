"""Tracked handles: what they are, how a batch changes them, and the same as columns."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cotree_core.model.arrays import Bytes, Floats, Ids, Mask
from cotree_core.model.loops import ShortLoop
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.model.reprs import brief_repr

#: The kinds, by their codes in `HandleColumns`.
KINDS = (None, HANDLE, TUNNEL)

#: How a walk crosses the tracked loops: by handle id and then by loop id, each count that is not 0.
Crossings = dict[int, dict[int, int]]


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackedLoop(ShortLoop):
    """A closed walk of a tracked handle. A negative weight counts as 0 in its length."""

    #: Its number within its handle. A loop of another class gets one that the handle never had.
    id: int
    #: For each edge, its flag at the vertex that the loop leaves, on the loop's left.
    flags: Ids
    #: A row for each of `vertices`. None on a map without positions.
    positions: Floats | None

    def __post_init__(self) -> None:
        # The tracker keeps the very loops that it hands out.
        for array in self.vertices, self.edges, self.flags, self.positions:
            if array is not None:
                array.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TrackedLoop)
            and (self.id, self.length, self.one_sided) == (other.id, other.length, other.one_sided)
            and self._walk() == other._walk()
        )

    def __hash__(self) -> int:
        return hash((self.id, self.length))

    def _walk(self) -> list[bytes]:
        arrays = self.flags, self.vertices, self.positions
        return [array.tobytes() for array in arrays if array is not None]

    __repr__ = brief_repr


@dataclass(frozen=True, kw_only=True)
class TrackedHandle:
    """A handle or a cross-cap at one revision. It keeps its `id` while the map is edited.

    Two are equal if their ids, kinds and loops are, wherever they came from.
    """

    id: int
    #: Two loops, the shorter first, or one: see `is_cross_cap`.
    loops: tuple[TrackedLoop, ...]
    #: "handle" if the first loop bounds inside the solid, "tunnel" if outside, None if unknown.
    kind: str | None

    @property
    def length(self) -> float:
        """The handle's girth, which is the length of its first loop."""
        return self.loops[0].length

    @property
    def is_cross_cap(self) -> bool:
        """Whether it has one loop, which is one-sided.

        Two cross-caps are also one twisted handle, whose neck is two-sided. While that neck is
        clearly shorter than the loop of one of them, that one has the neck and is no cross-cap.
        """
        return len(self.loops) == 1 and self.loops[0].one_sided

    @property
    def center(self) -> tuple[float, float, float] | None:
        """The mean position of the first loop's vertices. None on a map without positions."""
        if (positions := self.loops[0].positions) is None:
            return None
        x, y, z = positions[:-1].mean(axis=0).tolist()
        return x, y, z

    def __repr__(self) -> str:
        place = "({:.4g}, {:.4g}, {:.4g})".format(*self.center) if self.center else None
        return (
            f"<TrackedHandle: id={self.id} length={self.length:.4g} center={place}"
            f" kind={self.kind}>"
        )


@dataclass(frozen=True, kw_only=True)
class HandleChanges:
    """What a batch did to the tracked handles, each list by id. It is false if it did nothing."""

    born: list[TrackedHandle] = field(default_factory=list)
    #: As they were before the batch.
    died: list[TrackedHandle] = field(default_factory=list)
    #: As they are now. A loop of each has moved, or has other edges or another length.
    changed: list[TrackedHandle] = field(default_factory=list)
    #: The ids of those of `changed` with a loop whose class may have changed. It has a new id.
    reclassed: list[int] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.born or self.died or self.changed)

    def __repr__(self) -> str:
        counts = " ".join(f"{name}={len(listed)}" for name, listed in vars(self).items())
        return f"<HandleChanges: {counts}>"

    def apply_to(self, handles: dict[int, TrackedHandle]) -> None:
        """Bring a copy of the handles, keyed by id, from before the batch to after it.

        Cost: O(1) for each change.

        Args:
            handles: The copy, which is changed in place.
        """
        for handle in self.died:
            del handles[handle.id]
        handles.update((handle.id, handle) for handle in (*self.changed, *self.born))


def changes_between(before: dict[int, TrackedHandle], now: list[TrackedHandle]) -> HandleChanges:
    """`now` is in the order of the ids, and has the very object of a handle that did not change."""

    def loop_ids(handle: TrackedHandle) -> set[int]:
        return {loop.id for loop in handle.loops}

    changed = [handle for handle in now if before.get(handle.id, handle) is not handle]
    return HandleChanges(
        born=[handle for handle in now if handle.id not in before],
        died=[before[name] for name in sorted(before.keys() - {handle.id for handle in now})],
        changed=changed,
        reclassed=[one.id for one in changed if loop_ids(one) != loop_ids(before[one.id])],
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class HandleColumns:
    """Tracked handles as flat arrays, for drawing, sending and storing. Nothing is lost."""

    #: A row for each handle. A kind is 0 for None, 1 for "handle" and 2 for "tunnel".
    ids: Ids
    kinds: Bytes
    loop_counts: Ids
    #: A row for each loop, handle by handle. Its size is its number of edges.
    loop_ids: Ids
    lengths: Floats
    one_sided: Mask
    sizes: Ids
    #: A row for each edge, loop by loop, and for the vertex that it leaves.
    flags: Ids
    vertices: Ids
    #: None on a map without positions, and when there is no handle.
    positions: Floats | None

    __repr__ = brief_repr

    @classmethod
    def of(cls, handles: Iterable[TrackedHandle]) -> "HandleColumns":
        """Put handles into columns.

        Cost: linear in their loops.

        Args:
            handles: Such as `Map.tracked_handles()`, or a list of a `HandleChanges`.
        """
        handles, none = list(handles), np.empty(0, np.int64)
        loops = [loop for handle in handles for loop in handle.loops]
        points = [loop.positions[:-1] for loop in loops if loop.positions is not None]
        return cls(
            ids=np.array([handle.id for handle in handles], np.int64),
            kinds=np.array([KINDS.index(handle.kind) for handle in handles], np.uint8),
            loop_counts=np.array([len(handle.loops) for handle in handles], np.int64),
            loop_ids=np.array([loop.id for loop in loops], np.int64),
            lengths=np.array([loop.length for loop in loops], np.float64),
            one_sided=np.array([loop.one_sided for loop in loops], np.bool_),
            sizes=np.array([len(loop.flags) for loop in loops], np.int64),
            flags=np.concatenate([none, *(loop.flags for loop in loops)]),
            vertices=np.concatenate([none, *(loop.vertices[:-1] for loop in loops)]),
            positions=np.concatenate(points) if points else None,
        )

    def listed(self) -> list[TrackedHandle]:
        """Give the handles as objects again.

        Cost: linear in their loops.
        """
        loops = map(self._loop, itertools.count(), self.sizes.cumsum().tolist())
        rows = zip(self.ids.tolist(), self.loop_counts.tolist(), self.kinds.tolist(), strict=True)
        return [
            TrackedHandle(id=name, loops=tuple(itertools.islice(loops, count)), kind=KINDS[kind])
            for name, count, kind in rows
        ]

    def _loop(self, row: int, stop: int) -> TrackedLoop:
        closed = np.arange(stop - self.sizes[row], stop + 1)
        closed[-1] = closed[0]
        flags = self.flags[closed[:-1]]
        return TrackedLoop(
            id=int(self.loop_ids[row]),
            vertices=self.vertices[closed],
            edges=flags >> 2,
            flags=flags,
            positions=None if self.positions is None else self.positions[closed],
            one_sided=bool(self.one_sided[row]),
            length=float(self.lengths[row]),
        )
