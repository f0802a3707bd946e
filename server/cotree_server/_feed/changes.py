"""One committed revision, and its encodings for subscribers."""

from collections.abc import Iterator, Sequence
from typing import Literal

from cotree.v1 import types_pb2, updates_pb2
from cotree.v1 import watch_pb2 as pb
from cotree.wire import events
from cotree.wire.parts import field
from cotree_server._errors import ServiceError
from cotree_server._feed.loops import LoopSet
from cotree_server._storage.records import Record

Topics = frozenset[pb.Topic.ValueType]
#: What a subscriber needs of a revision: its topics, and the form in which it needs the loops.
View = tuple[Topics, Literal["none", "pending", "unchanged", "difference", "replacement"]]
#: The topics that a map works out and logs only on demand.
LOGGED_TOPICS = frozenset({pb.TOPIC_SURFACE, pb.TOPIC_CUTSET})
#: A subscription that has the second has the first too.
PLAIN_LOOPS, PLACED_LOOPS = pb.TOPIC_GENERATORS, pb.TOPIC_GENERATORS_WITH_POSITIONS

_QUICK_BYTES = 1 << 20
_CHANGE_OVERHEAD = 1500
_CACHED_VIEWS = 4


def loop_topics(*, loops: bool, positions: bool) -> Topics:
    if positions:
        return frozenset({PLAIN_LOOPS, PLACED_LOOPS})
    return frozenset({PLAIN_LOOPS} if loops else ())


class Change:
    """One revision. It is encoded once for each view that subscribers have of it."""

    def __init__(self, record: Record) -> None:
        self.record = record
        #: The generators at this revision, if they were traced.
        self.loops: LoopSet | None = None
        self.nbytes = _CHANGE_OVERHEAD + record.nbytes
        self._views: dict[View, list[bytes]] = {}
        self._responses: dict[View, bytes] = {}

    def view(self, topics: Topics, loops_held: int | None, pending: bool) -> View:
        """The subscriber has that version of the loops, and has been told whether it is stale."""
        if pb.TOPIC_GENERATORS not in topics:
            return topics, "none"
        if self.loops is None:
            return topics, "pending"
        if loops_held == self.loops.version:
            return topics, "unchanged" if pending else "none"
        follows = loops_held is not None and loops_held == self.loops.previous_version
        return topics, "difference" if follows else "replacement"

    def most_bytes(self, view: View) -> int:
        """About the most that the event takes."""
        if self.loops is not None and view[1] == "replacement":
            return self.nbytes + self.loops.whole_bytes
        return self.nbytes

    def slow_to_encode(self, view: View) -> bool:
        return view not in self._views and (self.nbytes > _QUICK_BYTES or view[1] == "replacement")

    def encoded(self, view: View) -> list[bytes]:
        """Give the parts of the event, each as an entry of `Changes.events`."""
        parts = self._views.get(view)
        if parts is None:
            fragments = self._fragments(*view)
            parts = [field(1, part) for part in events.event_parts(self.record.revision, fragments)]
            if len(self._views) < _CACHED_VIEWS:
                self._views[view] = parts
        return parts

    def alone(self, view: View) -> bytes | None:
        """Give a `WatchResponse`, without its id, of this event only, if one has been encoded."""
        response = self._responses.get(view)
        if response is None and len(parts := self._views.get(view, ())) == 1:
            response = self._responses[view] = changes_response(parts)
        return response

    def _fragments(self, topics: Topics, loops: str) -> Iterator[bytes]:
        record = self.record
        result = updates_pb2.BatchResult.FromString(record.result)
        if pb.TOPIC_SUMMARY in topics:
            yield events.summary_fragment(result.summary)
        if pb.TOPIC_SURFACE in topics:
            yield events.next_ids_fragment(result.next_ids)
        if loops == "pending":
            yield events.LOOPS_PENDING
        elif loops == "unchanged":
            yield events.LOOPS_UNCHANGED
        elif loops != "none" and self.loops is not None:
            yield from self.loops.difference if loops == "difference" else self.loops.replacement()
        for topic, (role, name) in events.EDGE_SETS.items() if len(record.changed_edges) else ():
            if topic in topics:
                edges, inside = record.changed_edges, record.changed_roles == int(role)
                yield from events.edge_set_fragments(
                    name, added=edges[inside], removed=edges[~inside]
                )
        for topic, logged in (pb.TOPIC_SURFACE, record.surface), (pb.TOPIC_CUTSET, record.cutset):
            if topic in topics:
                if not logged:
                    raise compacted(record.revision)
                yield from logged
        if pb.TOPIC_HANDLES in topics:
            if not record.handles:
                raise compacted(record.revision)
            yield from events.handle_fragments(record.handles)


def changes_response(parts: Sequence[bytes]) -> bytes:
    return field(5, b"".join(parts))


def compacted(revision: int) -> ServiceError:
    return ServiceError(
        types_pb2.REASON_COMPACTED,
        f"the changes of revision {revision} are not kept: subscribe for a new snapshot",
    )
