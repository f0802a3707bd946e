"""A map's tracked handles, as clients are told of them and as the store keeps them.

The tracker's choices depend on its past, so it is never replayed. The store has the handles at one
revision, from the start of the tracking or a compaction, and each later record has its changes.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field

from cotree.v1 import handles_pb2
from cotree.wire.handles import change_parts, changes_of
from cotree_core import HandleChanges, Map, TrackedHandle
from cotree_core._resources.claims import claim
from cotree_core.hosting import resume_tracking
from cotree_core.model.handles import changes_between
from cotree_server._memory import costs
from cotree_server._memory.costs import Size
from cotree_server._storage.records import Record
from cotree_server._storage.seal import HANDLES, seal, unseal
from cotree_server._storage.store import Lease, Store

_NEXT_ID = struct.Struct("<q")


@dataclass
class Tracked:
    """The handles at `revision`. If the map has a later one, its tracking has ended."""

    revision: int = -1
    next_id: int = 0
    handles: dict[int, TrackedHandle] = field(default_factory=dict)
    #: Whether the map's tracker has other loops, of which the next revision must tell.
    _differs: bool = False

    @classmethod
    def read(cls, store: Store, key: int) -> "Tracked":
        if (stored := store.read_handles(key)) is None:
            return cls()
        revision, sealed = stored
        value = unseal(sealed, key, revision, HANDLES)
        handles = _changes_in(bytes(value[_NEXT_ID.size :])).born
        return cls(revision, _NEXT_ID.unpack_from(value)[0], {one.id: one for one in handles})

    def write(self, store: Store, lease: Lease) -> None:
        """Its revision must be committed."""
        pieces = _NEXT_ID.pack(self.next_id), *change_parts(HandleChanges(born=self.listed()))
        store.write_handles(lease, self.revision, seal(pieces, lease.key, self.revision, HANDLES))

    def listed(self) -> list[TrackedHandle]:
        return [handle for _, handle in sorted(self.handles.items())]

    def copy(self) -> "Tracked":
        return Tracked(self.revision, self.next_id, dict(self.handles))

    def replay(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.handles and record.revision == self.revision + 1:
                self._take(record.revision, _changes_in(b"".join(record.handles)))

    def resume(self, surface_map: Map) -> None:
        """Have the map that they are of go on from them."""
        claim(costs.resuming(Size.of(surface_map.summary())))
        self._differs = bool(resume_tracking(surface_map, self.listed(), self.next_id))

    def handed_on(self, surface_map: Map, revision: int) -> "Tracked":
        """Have a later map start tracking. A handle that is still in its place keeps its id."""
        heir = self.copy()
        heir._take(revision, resume_tracking(surface_map, self.listed(), self.next_id))
        return heir

    def tighten(self, surface_map: Map) -> None:
        """The next revision tells what that changed."""
        self._differs = True
        surface_map.tighten_handles()

    def told(self, surface_map: Map, changes: HandleChanges, *, is_tried: bool) -> HandleChanges:
        """What clients must be told of the changes of the next revision, or of a dry run."""
        if not self._differs:
            return changes
        now = {handle.id: handle for handle in surface_map.tracked_handles()}
        if is_tried:
            changes.apply_to(now)
        return changes_between(self.handles, list(now.values()))

    def follow(self, surface_map: Map, changes: HandleChanges) -> HandleChanges:
        """Take the changes of the next revision, and give those that clients must be told."""
        changes, self._differs = self.told(surface_map, changes, is_tried=False), False
        self._take(self.revision + 1, changes)
        return changes

    def _take(self, revision: int, changes: HandleChanges) -> None:
        self.revision = revision
        if changes:
            changes.apply_to(self.handles)
            self.next_id = max([self.next_id, *(handle.id + 1 for handle in changes.born)])


def _changes_in(parts: bytes) -> HandleChanges:
    return changes_of(handles_pb2.HandleChanges.FromString(parts)) if parts else HandleChanges()
