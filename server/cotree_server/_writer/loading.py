"""A map's state, loaded on demand and dropped when memory is short."""

import logging
import time
from collections.abc import Callable

from cotree.v1 import types_pb2
from cotree_core._resources.claims import claims_go_to
from cotree_server._errors import ServiceError, explain
from cotree_server._memory import costs
from cotree_server._memory.budget import Budget, Grant
from cotree_server._memory.costs import Size
from cotree_server._resources import Resources
from cotree_server._storage.store import DamagedError
from cotree_server._writer.state import MapState
from cotree_server._writer.tenure import Tenure

#: After small batches, the size of a map is measured this often.
_MEASURE_SECONDS = 0.05
#: A replay is tried if its estimate is within this multiple of the ceiling, in this share of it.
_REPLAY_LEEWAY, _MOST_FOR_A_REPLAY = 2, 7 / 8

_log = logging.getLogger("cotree.server")


def _taker(memory: Budget, *, has_log: bool) -> Callable[[int], None]:
    """Give what hears the claims of a load, and keeps its grant.

    A replay's estimate is for the worst of logs. What was acknowledged must open though it is a
    little past the limit, as one batch can put a map by its genus, or a release that had none.
    """
    grant, asked = Grant(memory, urgent=True), 0

    def take(nbytes: int) -> None:
        nonlocal asked
        asked += nbytes
        is_tried = has_log and asked <= _REPLAY_LEEWAY * memory.ceiling
        grant.raise_to(min(asked, int(_MOST_FOR_A_REPLAY * memory.ceiling)) if is_tried else asked)

    return take


class Loader:
    """Its methods run on the map's writer, but for `drop`. Any thread may read its attributes."""

    def __init__(self, resources: Resources, tenure: Tenure) -> None:
        self.state: MapState | None = None
        self.last_used = time.monotonic()
        #: As of the last commit, or load.
        self.counts = types_pb2.Summary()
        #: The size of the state.
        self.grant = Grant(resources.memory)
        self._resources = resources
        self._tenure = tenure
        self._damage: ServiceError | None = None
        self._measure_after = 0.0

    @property
    def nbytes(self) -> int:
        return self.grant.nbytes

    def load(self, head: int) -> MapState:
        """Give the state. If it is not in memory, the store must be at the revision `head`."""
        state = self.state
        if state is not None:
            return state
        resources, tenure, start = self._resources, self._tenure, time.monotonic()
        if failure := tenure.failure or self._damage:
            raise failure.fresh()
        row = resources.store.find(tenure.name)
        if row is None or (row.key, row.revision) != (tenure.lease.key, head):
            raise tenure.lose()
        take = _taker(resources.memory, has_log=row.revision > row.snapshot_revision)
        try:
            with claims_go_to(take):
                state = MapState.load(resources.store, row, resources.settings)
        except DamagedError as error:
            resources.metrics.damaged.inc()
            _log.error("map damaged", extra={"map": tenure.name, "cause": str(error)})
            self._damage = explain(DamagedError(f"map {tenure.name!r} is damaged: {error}"))
            raise self._damage.fresh() from None
        resources.metrics.loads.inc()
        seconds = round(time.monotonic() - start, 3)
        _log.info("map loaded", extra={"map": tenure.name, "seconds": seconds})
        self.keep(state)
        return state

    def keep(self, state: MapState) -> None:
        self.state, self.counts, self.last_used = state, state.info().summary, time.monotonic()
        self.measure(state)

    def measure(self, state: MapState) -> None:
        """Note the size, and let the map grow no larger than can be loaded again."""
        self.grant.hold(state.nbytes)
        if self.state is None:  # It was dropped meanwhile.
            self.grant.hold(0)
        counts = state.map.summary()
        spare = costs.spare_edges(Size.of(counts), self._resources.memory.ceiling)
        state.most_that_fit = max(counts.edges, counts.vertices) + spare
        self._measure_after = 0.0

    def measure_now_and_then(self, state: MapState) -> None:
        """Measuring costs much of a small batch, which can add little."""
        if self.last_used > self._measure_after:
            self.measure(state)
            self._measure_after = self.last_used + _MEASURE_SECONDS

    def drop(self) -> None:
        self.state = None
        self.grant.hold(0)

    def evict(self) -> None:
        if self.state is not None:
            self.drop()
            self._resources.metrics.evictions.inc()
            _log.info("map evicted", extra={"map": self._tenure.name})
