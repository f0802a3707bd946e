"""Batches whose results for each update are not needed: by updates, or in bulk.

Updates cost what they touch, but need the dynamic structures. The bulk path costs about as much as
building the map anew, and leaves it without them.
"""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits.replay import edited_by_first_pass
from cotree_core._mesh.decomposition import nearest_roles, optimal_roles
from cotree_core._resources.claims import claim
from cotree_core._static.changes import cutset_delta, role_changes, surface_delta
from cotree_core._static.editing import edited, stages_of
from cotree_core._static.reader import SurfaceReader
from cotree_core.model.arrays import Bytes, Ids
from cotree_core.model.batch import Batch
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.records import CHANGE, COUNTS
from cotree_core.model.surface import Surface
from cotree_core.model.updates import Op


class _Cost(NamedTuple):
    """Time, in units of what one edge adds to `from_polygons`, as `bench_sync` measures it."""

    fixed: float
    each: float

    def of(self, count: int) -> float:
        return self.fixed + self.each * count


#: By updates, for each id in the batch.
_UPDATES = {
    Op.SET_WEIGHT: _Cost(500, 7),
    Op.MOVE_VERTEX: _Cost(500, 50),
    Op.FILL_HOLE: _Cost(500, 5),
    Op.REPLACE_FACES: _Cost(4000, 10),
}
#: For each update of any other batch, whose first pass is the same either way.
_SECOND_PASS = _Cost(500, 12)
#: For each edge of the map.
_FIRST_PASS_ALONE = _Cost(5000, 0.8)
_BULK, _BULK_PATCH = _Cost(1500, 0.55), _Cost(2500, 0.2)
_SNAPSHOT, _PREPARING, _REBUILD = _Cost(500, 0.2), _Cost(20_000, 2.0), _Cost(2000, 1.0)
#: The most memory that the bulk path takes for an edge of the map, and for an id of the batch.
_BYTES_AN_EDGE, _BYTES_AN_ID = 170, 60


@dataclasses.dataclass
class Chooser:
    """Ski rental, with one account for both directions.

    The `credit` is what the dynamic structures have saved of late, or would have saved. They are
    built when it is full and given up when it is empty. Full is half their price, since each step
    in bulk costs the best choice in hindsight something too.
    """

    credit: float = 0.0

    def note_preparing(self) -> None:
        self.credit = math.inf

    def prefers_bulk(self, batch: Batch, edges: int, is_prepared: bool) -> bool:
        if not len(batch) or (batch.ops == int(Op.ADD_HANDLE)).any():
            return False
        if stages := stages_of(batch):
            updates = sum(_UPDATES[op].of(len(ids)) for op, ids, _ in stages)
            editing = _BULK_PATCH.of(edges) * sum(op == Op.REPLACE_FACES for op, _, _ in stages)
        else:
            updates, editing = _SECOND_PASS.of(len(batch)), _FIRST_PASS_ALONE.of(edges)
        saving, full = _BULK.of(edges) + editing - updates, _PREPARING.of(edges) / 2
        self.credit = min(max(min(self.credit, full) + saving, 0), full)
        if not is_prepared:
            return self.credit < full
        # Whatever the credit, no step may take much longer than a rebuild.
        is_slow = updates > _REBUILD.of(edges) and saving < -_SNAPSHOT.of(edges)
        return self.credit == 0 or is_slow


def surface_in_bulk(before: Surface, batch: Batch, weighted: bool, limit: int) -> Surface | None:
    """The surface after the batch, with its roles. None if updates might refuse the batch."""
    claim(_BYTES_AN_EDGE * len(before.edge_ids) + _BYTES_AN_ID * len(batch.ids))
    after = (
        edited(before, batch) if stages_of(batch) else edited_by_first_pass(before, batch, limit)
    )
    if after is None:
        return None
    for old, new in (before.edge_ids, after.edge_ids), (before.vertex_ids, after.vertex_ids):
        if len(new) > max(limit, len(old)):
            return None
    if after.se is before.se and (after.weights is before.weights or not weighted):
        return after
    return dataclasses.replace(after, roles=(optimal_roles if weighted else nearest_roles)(after))


def result_in_bulk(
    before: SurfaceReader | Surface, after: SurfaceReader, delta: bool, cutset: bool
) -> BatchResult:
    old = before if isinstance(before, Surface) else before.surface
    cutset_change = None
    if cutset:
        reader = SurfaceReader(before, False) if isinstance(before, Surface) else before
        cutset_change = cutset_delta(reader.cutset(), after.cutset())
    history = np.zeros(2, COUNTS)
    history["next_ids"] = old.next_ids, after.surface.next_ids
    surface_change = surface_delta(old, after) if delta else None
    result = BatchResult(
        history,
        None,
        np.empty(0, CHANGE),
        False,
        True,
        surface_change,
        cutset_change,
        after.summary(),
    )
    result._net_changes = partial(role_changes, *_roles_of(old), *_roles_of(after.surface))
    return result


def _roles_of(surface: Surface) -> tuple[Ids, Bytes]:
    assert surface.roles is not None
    return surface.edge_ids, surface.roles
