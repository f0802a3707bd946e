"""Replacing a map's snapshot and trimming its log, while its edits go on.

A map gets a new snapshot once its log holds as many updates as it has edges, and at least
`snapshot_updates`. Each batch counts as ten more updates. When the map is idle, or the server
stops, a sixteenth of that is enough.
"""

import logging
import threading
from collections.abc import Callable, Iterator

from cotree_server._pacing import paced
from cotree_server._resources import Resources
from cotree_server._storage.snapshots import Snapshot, encode_snapshot
from cotree_server._storage.store import FencedError
from cotree_server._writer.state import MapState
from cotree_server._writer.tracking import Tracked
from cotree_server._writer.writer import Writer

#: For an idle map, this share of the usual log is worth a snapshot.
_IDLE_SHARE = 1 / 16

_log = logging.getLogger("cotree.server")


class Compactor:
    def __init__(self, resources: Resources, writer: Writer) -> None:
        self.running = False
        self._resources = resources
        self._writer = writer

    @property
    def backlog(self) -> int:
        state = self._writer.loader.state
        return 0 if state is None else state.backlog

    def due(self, *, idle: bool) -> bool:
        """A snapshot costs by the edge, so it waits for as many updates: O(1) an update."""
        updates = max(self._resources.settings.snapshot_updates, self._writer.loader.counts.edges)
        return self.backlog >= updates * (_IDLE_SHARE if idle else 1)

    async def run(self, give_up: threading.Event) -> bool:
        """Compact, unless that is under way. Give False if it must be tried again."""
        if self.running:
            return True
        tenure, self.running = self._writer.tenure, True
        try:
            await self._compact(give_up)
        except FencedError:
            await self._resources.offload(tenure.lose)
        except Exception as error:
            if tenure.failure is None:
                _log.error("compaction failed", extra={"map": tenure.name, "cause": str(error)})
                return False
        finally:
            self.running = False
        return True

    async def _compact(self, give_up: threading.Event) -> None:
        """Edits wait only for the copy."""
        resources, settings = self._resources, self._resources.settings
        lease = self._writer.tenure.lease

        async def capture() -> tuple[int, int, Callable[[], Snapshot], Tracked]:
            def copy(state: MapState) -> tuple[int, int, Callable[[], Snapshot], Tracked]:
                snapshot = state.capture_for_store(grant)
                return state.revision, state.backlog, snapshot, state.tracked.copy()

            grant = self._writer.memory.new_grant()
            return await self._writer.maintain(copy, grant)

        def parts() -> Iterator[bytes]:
            for part in paced(encode_snapshot(snapshot(), lease.key, revision)):
                if give_up.is_set():
                    raise FencedError("the server is stopping")
                yield part

        def settle(state: MapState) -> None:
            state.backlog -= backlog

        revision, backlog, snapshot, tracked = await resources.memory.patiently(capture)
        if backlog:
            if tracked.revision >= 0:  # First, since the log that leads to them is about to go.
                await resources.offload(tracked.write, resources.store, lease)
            retained = settings.retained_revisions, settings.retained_bytes
            await resources.offload(
                resources.store.compact, lease, revision, parts(), *retained, to=resources.savers
            )
            resources.metrics.snapshots.inc()
            await self._writer.maintain(settle)
