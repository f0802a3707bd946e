"""A map's state, loaded on demand and dropped when memory is short."""

import logging
import time

from cotree_core import Summary
from cotree_server._errors import ServiceError, explain
from cotree_server._resources import Resources
from cotree_server._storage.store import DamagedError
from cotree_server._writer.memory import MapMemory
from cotree_server._writer.state import MapState
from cotree_server._writer.tenure import Tenure

_NOTHING = Summary(0, 0, 0, 0, 0, 0, True, None)

_log = logging.getLogger("cotree.server")


class Loader:
    """Its methods run on the map's writer, but for `drop`. Any thread may read its attributes."""

    def __init__(self, resources: Resources, tenure: Tenure) -> None:
        self.state: MapState | None = None
        self.last_used = time.monotonic()
        #: As of the last commit, or load.
        self.counts = _NOTHING
        self.memory = MapMemory(resources.memory)
        self._resources = resources
        self._tenure = tenure
        self._damage: ServiceError | None = None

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
        try:
            with self.memory.for_load(has_log=row.revision > row.snapshot_revision):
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
        self.state, self.counts, self.last_used = state, state.map.summary(), time.monotonic()
        self.memory.keep(state)

    def drop(self) -> None:
        self.state = None
        self.memory.drop()

    def evict(self) -> None:
        if self.state is not None:
            self.drop()
            self._resources.metrics.evictions.inc()
            _log.info("map evicted", extra={"map": self._tenure.name})
