"""What a subscription needs of a map, and the state that it starts from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cotree.v1 import types_pb2
from cotree.v1 import watch_pb2 as pb
from cotree.wire import events
from cotree.wire.handles import change_parts
from cotree_core import CutsetDelta, HandleChanges, Surface, TrackedHandle
from cotree_server._feed.changes import Change, Topics
from cotree_server._feed.feed import Feed
from cotree_server._feed.loops import LoopSet
from cotree_server._memory.budget import Grant

#: The metadata with which another node can tell who is calling.
Identity = tuple[tuple[str, str], ...]
#: Copying a map holds up its edits for less time than listing one of these would.
LARGE_TOPICS = frozenset({pb.TOPIC_TREE, pb.TOPIC_COTREE, pb.TOPIC_SURFACE})


@dataclass(frozen=True)
class Opening:
    """The state that a subscription starts from."""

    info: types_pb2.MapInfo
    #: The memory that it takes, and that sending it will.
    grant: Grant
    loops: LoopSet | None = None
    leftover: np.ndarray | None = None
    #: Finishes a copy of the map, for the topics that are as large as it is.
    surface: Callable[[], Surface] | None = None
    cutset: CutsetDelta | None = None
    handles: Sequence[TrackedHandle] = ()

    def fragments(self, topics: Topics) -> Iterator[bytes]:
        if pb.TOPIC_SUMMARY in topics:
            yield events.summary_fragment(self.info.summary)
        if self.loops is not None:
            yield from self.loops.replacement()
        if self.leftover is not None:
            yield from events.edge_set_fragments("leftover", added=self.leftover)
        if self.surface is not None:
            surface = self.surface()
            for topic in sorted(topics & LARGE_TOPICS):
                if topic == pb.TOPIC_SURFACE:
                    yield events.next_ids_fragment(self.info.next_ids)
                    yield from events.surface_fragments(events.whole_surface(surface))
                else:
                    role, name = events.EDGE_SETS[topic]
                    edges = surface.edge_ids[surface.roles == role]
                    yield from events.edge_set_fragments(name, added=edges)
        if self.cutset is not None:
            yield from events.cutset_fragments(self.cutset)
        yield from events.handle_fragments(change_parts(HandleChanges(born=list(self.handles))))


class Source(Protocol):
    """What a subscription needs of a map, wherever its writer is."""

    def feed_for(self, topics: Topics) -> Feed:
        """Loops with positions have a feed of their own, since they change at other revisions."""

    async def opening(self, topics: Topics, identity: Identity, *, resuming: bool) -> Opening:
        """Give a committed state. When resuming, only `info` and `loops` are needed.

        Later changes carry these topics for as long as the feed counts followers of them.
        It may raise `ShortageError`.
        """

    async def history(self, after: int) -> list[Change]:
        """Give one or more changes from `after + 1` on, or raise `compacted`."""

    async def is_current(self) -> bool:
        """Say whether the store confirms that `feed.head` is the map's latest revision."""
