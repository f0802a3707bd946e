"""One map's account with the budget: its state, and the work that its writer does on it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from cotree_core._resources.claims import claims_go_to
from cotree_server._memory import costs
from cotree_server._memory.budget import TRIFLE, Budget, Grant
from cotree_server._memory.costs import Size
from cotree_server._writer.state import MapState

#: After small batches, the size of a map is measured this often.
_MEASURE_SECONDS = 0.05
#: A replay is tried if its estimate is within this multiple of the ceiling, in this share of it.
_REPLAY_LEEWAY, _MOST_FOR_A_REPLAY = 2, 7 / 8
#: The share of all memory that one batch may work in, besides what its map grows by.
_BATCH_SHARE = 1 / 4
_SPLIT_IT = ", and a batch may work in about a quarter. Split it, or create a new map"


class MapMemory:
    """Each `for_` method hears the claims of one kind of work, on the map's writer."""

    def __init__(self, budget: Budget) -> None:
        #: The size of the state.
        self.grant = Grant(budget)
        self._budget = budget
        self._is_loaded = False
        self._size = Size(0)
        self._measure_after = 0.0

    @property
    def nbytes(self) -> int:
        return self.grant.nbytes

    def new_grant(self) -> Grant:
        """An empty one, for work on this map."""
        return Grant(self._budget, beside=self.grant)

    def keep(self, state: MapState) -> None:
        self._is_loaded = True
        self._measure(state)

    def drop(self) -> None:
        """Safe on any thread."""
        self._is_loaded = False
        self.grant.hold(0)

    def for_load(self, *, has_log: bool) -> AbstractContextManager[None]:
        """A replay's estimate is for the worst of logs.

        What was acknowledged must open though it is a little past the limit, as one batch can put
        a map by its genus, or a release that had none.
        """
        grant, ceiling, asked = Grant(self._budget, urgent=True), self._budget.ceiling, 0

        def take(nbytes: int) -> None:
            nonlocal asked
            asked += nbytes
            is_tried = has_log and asked <= _REPLAY_LEEWAY * ceiling
            grant.raise_to(min(asked, int(_MOST_FOR_A_REPLAY * ceiling)) if is_tried else asked)

        return claims_go_to(take)

    @contextmanager
    def for_query(self, state: MapState, grant: Grant) -> Iterator[None]:
        with claims_go_to(grant.take):
            yield
        if grant.nbytes > TRIFLE:  # Some queries leave structures behind.
            self._measure(state)

    @contextmanager
    def for_edit(self, state: MapState, *, can_be_split: bool) -> Iterator[Grant]:
        """In the end the grant holds what has not become a part of the map."""
        budget = self._budget
        grant = Grant(budget, beside=self.grant, urgent=True)

        def take(nbytes: int) -> None:
            total, share = grant.nbytes + nbytes, _BATCH_SHARE * budget.nbytes
            if can_be_split and total > share and total > share + costs.editable_map(self._size):
                raise budget.refusal("the start of this batch", total, _SPLIT_IT)
            grant.take(nbytes)

        try:
            with claims_go_to(take):
                yield grant
        finally:
            # Measuring costs much of a small batch, which can add little.
            if grant.nbytes > TRIFLE or time.monotonic() > self._measure_after:
                before = self.nbytes
                self._measure(state)
                grant.hold(max(grant.nbytes - max(self.nbytes - before, 0), 0))
                self._measure_after = time.monotonic() + _MEASURE_SECONDS

    def _measure(self, state: MapState) -> None:
        """Note the size, and let the map grow no larger than can be loaded again."""
        self.grant.hold(state.nbytes)
        if not self._is_loaded:  # It was dropped meanwhile.
            self.grant.hold(0)
        counts = state.map.summary()
        self._size = Size.of(counts)
        spare = costs.spare_edges(self._size, self._budget.ceiling)
        state.most_that_fit = max(counts.edges, counts.vertices) + spare
