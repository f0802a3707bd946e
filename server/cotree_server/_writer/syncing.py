"""A sync, as a job of a map's writer. Its difference is applied and logged like any batch."""

import contextlib
from dataclasses import replace

import numpy as np

from cotree.wire.batches import packed_batch
from cotree.wire.syncs import outline_of
from cotree.wire.uploads import Columns
from cotree_core import Batch, BatchResult, CotreeError, LimitError, Synced
from cotree_core._resources.claims import claim
from cotree_core.hosting import Target, sync_by
from cotree_server._memory import costs
from cotree_server._wire.batches import Proposal
from cotree_server._writer.state import Applied, Duplicate, MapState, Reports, Tried

#: A store holds 1 GB at most in a record.
MAX_RECORD_BYTES = 900_000_000
#: What a record takes for an edge that comes or goes: its role, and the topic of the surface.
_ROLE_BYTES, _SURFACE_BYTES = 9, 70
_ID_BYTES = 4


class _DiffersError(CotreeError):
    pass


class SyncJob:
    """It can run again after a shortage of memory."""

    def __init__(
        self, target: Target, terms: Proposal, kept: dict[str, Columns] | None = None
    ) -> None:
        """`terms` has everything but the batch. `kept` is to become the `MapState.kept_mesh`."""
        self._target, self._terms, self._kept = target, terms, kept
        self.corner_count = len(target.polygons.corners)
        #: Once it has run. For a duplicate it stays None, unless the map still is that mesh.
        self.synced: Synced | None = None

    def run(self, state: MapState, reports: Reports) -> Applied | Duplicate | Tried:
        duplicate = state.admit(self._terms)
        if duplicate and duplicate.revision != state.revision:
            return duplicate
        outcome: Applied | Duplicate | Tried = duplicate or Tried([])

        def apply(batch: Batch) -> BatchResult | None:
            nonlocal outcome
            if duplicate:  # After a restart, vertices that coincide may be matched otherwise.
                raise _DiffersError
            _check_record(state, batch, reports)
            claim(costs.packing(len(batch.ids), len(batch.values)))
            if reports.surface or reports.positions:
                claim(costs.surface(costs.Size(len(batch.ids))))
            proposal = self._terms.with_batch(batch)
            outcome = state.carry_out(proposal, reports, may_go_in_bulk=True)
            if isinstance(outcome, Applied):
                outcome.updates = packed_batch(batch)  # Only now, when the peak of memory is over.
            return outcome.result

        target = self._target
        if not len(target.degrees):  # The wire cannot tell whether a mesh of nothing has positions.
            target = target._replace(points=np.empty((0, 3)) if state.map.has_positions else None)
        claim(costs.comparison(state.size, self.corner_count, len(target.degrees)))
        with contextlib.suppress(_DiffersError):
            synced = sync_by(state.map, target, apply, self._terms.dry_run)
            self.synced = replace(synced, revision=state.revision)
            state.kept_mesh = self._kept or state.kept_mesh
        if isinstance(outcome, Applied) and self.synced is not None:
            outcome.details = [outline_of(self.synced).SerializeToString()]
        return outcome


def _check_record(state: MapState, batch: Batch, reports: Reports) -> None:
    """This is an estimate, since a batch that is applied can no longer be refused."""
    edges = state.map.summary().edges
    changed = min(3 * len(batch.ids), edges + len(batch.ids) // 3)
    size = _ID_BYTES * len(batch.ids) + batch.values.nbytes
    size += changed * (_ROLE_BYTES + _SURFACE_BYTES * reports.surface)
    if size > MAX_RECORD_BYTES:
        raise LimitError(
            f"this sync changes about {size} bytes, and one revision may change"
            f" {MAX_RECORD_BYTES}: create a new map"
        )
