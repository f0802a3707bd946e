"""A map that this server owns."""

from collections.abc import Callable

from cotree_server._hosting.compaction import Compactor
from cotree_server._hosting.watching import OwnSource
from cotree_server._resources import Resources
from cotree_server._storage.store import Lease, StoredMap
from cotree_server._writer.commits import Committed, Committer
from cotree_server._writer.tenure import Tenure
from cotree_server._writer.writer import Writer


class HostedMap:
    """The parts of one map, which last as long as its tenure."""

    def __init__(
        self,
        resources: Resources,
        committer: Committer,
        lease: Lease,
        row: StoredMap,
        on_failure: Callable[["HostedMap"], None],
    ) -> None:
        self.name, self.uid = row.name, row.uid
        self.tenure = Tenure(resources.store, lease, row, self._failed)
        self.writer = Writer(resources, committer, self.tenure, row.revision, self._committed)
        self.source = OwnSource(resources, self.writer, row)
        self.compactor = Compactor(resources, self.writer)
        self._loop = resources.loop
        self._on_failure = on_failure

    def _committed(self, batches: list[Committed]) -> None:
        self.source.publish(batches)

    def _failed(self) -> None:
        self.writer.loader.drop()
        self._loop.call_soon_threadsafe(self.writer.stop_waiting)
        self._loop.call_soon_threadsafe(self._on_failure, self)
