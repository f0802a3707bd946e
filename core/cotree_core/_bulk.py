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


#: By updates: for each id in a stage, or for each update of a batch that has no `stages_of`.
_UPDATES = {
    Op.SET_WEIGHT: _Cost(200, 5),
    Op.MOVE_VERTEX: _Cost(200, 30),
    Op.FILL_HOLE: _Cost(200, 5),
    Op.REPLACE_FACES: _Cost(3000, 9),
}
_SECOND_PASS = _Cost(200, 10)
#: In bulk, for each edge of the map: any batch, new roles, a patch, and a first pass on its own.
_BULK, _ROLES = _Cost(500, 0.03), _Cost(500, 0.45)
_PATCH, _FIRST_PASS_ALONE = _Cost(2000, 0.35), _Cost(5000, 1.0)
_SNAPSHOT, _PREPARING = _Cost(500, 0.25), _Cost(10_000, 1.8)
#: A step that costs more than this, and more than leaving for the bulk path, leaves at once.
_SLOW = _Cost(2000, 0.8)
#: The most memory that the bulk path takes for each edge, vertex, and id of the batch.
_BYTES_AN_EDGE, _BYTES_A_VERTEX, _BYTES_AN_ID = 90, 200, 60
SNAPSHOT_BYTES_AN_ITEM = 70


@dataclasses.dataclass
class Chooser:
    """Ski rental, with one account for both directions.

    The `credit` is what the dynamic structures have saved of late, or would have saved. They are
    built when it is full and given up when it is empty. Full is half the price of going
    there and back, since each step in bulk costs the best choice in hindsight something too.
    """

    weighted: bool = True
    credit: float = 0.0

    def note_preparing(self) -> None:
        self.credit = math.inf

    def prefers_bulk(self, batch: Batch, edges: int, is_prepared: bool) -> bool:
        if not len(batch) or (batch.ops == int(Op.ADD_HANDLE)).any():
            return False
        updates, in_bulk = self._costs(batch, edges)
        full = (_PREPARING.of(edges) + _SNAPSHOT.of(edges)) / 2
        self.credit = min(max(min(self.credit, full) + in_bulk - updates, 0), full)
        if not is_prepared:
            return self.credit < full
        return self.credit == 0 or updates > max(_SLOW.of(edges), in_bulk + _SNAPSHOT.of(edges))

    def _costs(self, batch: Batch, edges: int) -> tuple[float, float]:
        """By updates, and in bulk."""
        stages = stages_of(batch)
        if stages is None:
            parts = _BULK, _ROLES, _FIRST_PASS_ALONE
            return _SECOND_PASS.of(len(batch)), sum(part.of(edges) for part in parts)
        patches = sum(op == Op.REPLACE_FACES for op, _, _ in stages)
        in_bulk = _BULK.of(edges) + patches * _PATCH.of(edges)
        if patches or self.weighted:
            in_bulk += _ROLES.of(edges)
        return sum(_UPDATES[op].of(len(ids)) for op, ids, _ in stages), in_bulk


def surface_in_bulk(before: Surface, batch: Batch, weighted: bool, limit: int) -> Surface:
    """The surface after the batch, with its roles. It refuses what updates would refuse."""
    claim(_BYTES_AN_EDGE * len(before.edge_ids) + _BYTES_A_VERTEX * len(before.vertex_ids))
    claim(_BYTES_AN_ID * len(batch.ids))
    after = edited(before, batch)
    if after is None or max(len(after.edge_ids), len(after.vertex_ids)) > limit:
        after = edited_by_first_pass(before, batch, limit)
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
