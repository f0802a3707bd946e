"""A map that this server writes, as its subscribers see it."""

import asyncio
from dataclasses import replace

from cotree.v1 import types_pb2
from cotree.v1 import watch_pb2 as pb
from cotree_core import Role
from cotree_core.hosting import begin_cutset
from cotree_server._errors import ServiceError
from cotree_server._feed.changes import PLACED_LOOPS, PLAIN_LOOPS, Change, Topics, compacted
from cotree_server._feed.feed import Feed
from cotree_server._feed.history import PAGE_BYTES, HeadCheck, stored_changes
from cotree_server._feed.source import LARGE_TOPICS, Identity, Opening
from cotree_server._hosting.logged import LoggedTopics
from cotree_server._hosting.tracing import Tracer
from cotree_server._memory import costs
from cotree_server._resources import Resources
from cotree_server._storage.store import StoredMap
from cotree_server._writer.commits import Committed
from cotree_server._writer.state import MapState, Reports
from cotree_server._writer.writer import Writer

_QUICK_TOPICS = frozenset({pb.TOPIC_SUMMARY, pb.TOPIC_HANDLES})


class OwnSource:
    """A `Source`. It has the writer report only what subscribers need."""

    def __init__(self, resources: Resources, writer: Writer, row: StoredMap) -> None:
        self.feed = Feed(writer.head, resources)
        #: Both are by whether the loops have positions.
        self._feeds = {False: self.feed}
        self._tracers: dict[bool, Tracer] = {}
        self._resources = resources
        self._writer = writer
        self._head_check = HeadCheck(resources, writer.tenure.holds)
        self._logged = LoggedTopics(resources, writer.tenure.lease, row, self.feed)
        self._set_reports()

    def feed_for(self, topics: Topics) -> Feed:
        positions = PLACED_LOOPS in topics
        if positions not in self._feeds:
            feed = self._feeds[positions] = Feed(self.feed.head, self._resources)
            feed.followers, feed.failure = self.feed.followers, self.feed.failure
        return self._feeds[positions]

    def publish(self, batches: list[Committed]) -> None:
        self._drop_unused_tracers()
        for positions, feed in self._feeds.items():
            feed.publish(*(changes := [Change(one.record) for one in batches]))
            if tracer := self._tracers.get(positions):
                for change, (applied, _) in zip(changes, batches, strict=True):
                    tracer.take(change, applied.placed if positions else applied.cutset)
        self._logged.review(changes)
        self._set_reports()

    def tick(self) -> None:
        """Free what subscribers no longer need, on a map that may have no commits."""
        for feed in self._feeds.values():
            feed.tick()
        self._drop_unused_tracers()
        self._set_reports()

    def end(self, failure: ServiceError) -> None:
        for tracer in self._tracers.values():
            tracer.end(failure)
        for feed in self._feeds.values():
            feed.end(failure)

    def _drop_unused_tracers(self) -> None:
        for positions, tracer in list(self._tracers.items()):
            with_positions = self.feed.followers[PLACED_LOOPS]
            without = self.feed.followers[PLAIN_LOOPS] - with_positions
            if not (with_positions if positions else without) and not tracer.opening:
                tracer.end(ServiceError(types_pb2.REASON_UNAVAILABLE, "the loops are not traced"))
                self._feeds[positions].hold_loops(None, None)
            if tracer.failure is not None:
                del self._tracers[positions]

    def _set_reports(self) -> None:
        self._writer.reports = Reports(
            surface=pb.TOPIC_SURFACE in self._logged,
            cutset=pb.TOPIC_CUTSET in self._logged,
            loops=bool(self._tracers),
            positions=True in self._tracers,
        )

    async def _begin_cutset(self) -> None:
        """Do half of the start in a job of its own, so that no edit waits for both halves."""
        writer = self._writer
        if not (writer.reports.cutset or writer.reports.loops):
            try:
                await writer.read(lambda state: begin_cutset(state.map), slow=writer.is_large)
            except asyncio.CancelledError:
                # Only a start that is finished can be dropped, as the next batch will do.
                writer.maintain(lambda state: state.map.cutset())
                raise

    async def opening(self, topics: Topics, identity: Identity, *, resuming: bool) -> Opening:
        writer, wanted = self._writer, frozenset() if resuming else topics

        grant, slow = writer.memory.new_grant(), writer.is_large and bool(wanted - _QUICK_TOPICS)
        if pb.TOPIC_HANDLES in wanted:
            await writer.track()

        def query(state: MapState) -> Opening:
            size, surface, cutset, leftover = state.size, None, None, None
            if pb.TOPIC_CUTSET in wanted:
                cutset = state.whole_cutset()
                grant.hold(0)
                grant.take(costs.arrays(cutset) + costs.sending(costs.arrays(cutset) // 8))
            handles = state.tracked_handles() if pb.TOPIC_HANDLES in wanted else ()
            if pb.TOPIC_LEFTOVER in wanted:
                grant.take(costs.id_list(size.leftovers))
                leftover = state.map.edges(Role.LEFTOVER)
            if wanted & LARGE_TOPICS:
                whole = pb.TOPIC_SURFACE in wanted
                grant.take(costs.whole_surface(size) if whole else costs.id_list(size.items))
                surface = state.capture(grant)
            return Opening(writer.info(state), grant, None, leftover, surface, cutset, handles)

        if topics & {pb.TOPIC_CUTSET, pb.TOPIC_GENERATORS}:
            await self._begin_cutset()
        await self._logged.start(topics)
        self._set_reports()
        if pb.TOPIC_GENERATORS not in topics:
            return await writer.read(query, grant, slow=slow)
        positions = PLACED_LOOPS in topics
        if (tracer := self._tracers.get(positions)) is None or tracer.failure is not None:
            tracer = Tracer(self._resources, writer, self.feed_for(topics), positions)
            self._tracers[positions] = tracer
            self._set_reports()
        opening, loops = await tracer.read(query, grant, slow=slow)
        if not resuming:
            grant.take(loops.whole_bytes)
        return replace(opening, loops=loops)

    async def is_current(self) -> bool:
        return await self._head_check.passes()

    async def history(self, after: int, max_bytes: int = PAGE_BYTES) -> list[Change]:
        tenure = self._writer.tenure
        key = tenure.lease.key
        changes = await stored_changes(self._resources, tenure.name, key, after, max_bytes)
        if not changes:  # A deletion takes the log too.
            await self._resources.offload(tenure.holds)
        if tenure.failure is not None:
            raise tenure.failure.fresh()
        if not changes:
            raise compacted(after + 1)
        return changes
