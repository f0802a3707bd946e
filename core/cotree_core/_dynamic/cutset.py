"""`CutsetKeeper`: how each batch changes the cutset that follows Lemma 2 in the paper.

The tree edges of the cutset are those on the paths of the skeleton, the paper's T'' (Lemma 3), and
a swap changes them only along its cycle. Bit marks would give the union of the loops alone, a set
that would depend on the side from which the genus came; so a map keeps its skeleton at any genus
while it keeps its cutset.

Invariant: between batches the rows are the cutset that `_static/cutset.py` computes.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cotree_core._dynamic import cutset_rows
from cotree_core._dynamic.cutset_rows import GemView, Rows
from cotree_core._dynamic.gem import state
from cotree_core._dynamic.gem.journal import public_anchors, public_flags
from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.holes import HoleGenerators
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._jit.records import Records, grown, total_bytes, zeros
from cotree_core._resources.claims import claim, stage
from cotree_core.model.arrays import Ids
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.records import CHANGE
from cotree_core.model.values import Role

NO_CHANGE = CutsetDelta()

_Columns = dict[str, Any]
_LEFTOVER = int(Role.LEFTOVER)
#: What a row takes at most: with the first comparison, and as the columns of a whole cutset.
_BYTES_A_ROW, _BYTES_A_WHOLE_ROW = 200, 200
#: What a keeper takes for each slot of the gem.
_BYTES_A_SLOT = 10


def note_tree_edges(gem: Gem, maintainer: Maintainer) -> None:
    """The first half of making a keeper, unless it is done. Batches may come between the halves."""
    if len(maintainer.forests.skeleton.notes) == 0:
        maintainer.start_noting(gem.edges.ids)
        forests = maintainer.forests
        cutset_rows.note_paths(forests.nodes, forests.keys, forests.skeleton)


class CutsetKeeper:
    def __init__(self, gem: Gem, maintainer: Maintainer) -> None:
        """Cost: O(log n) for each edge of the cutset, and a pass over the faces for the holes."""
        claim(_BYTES_A_SLOT * (len(gem.edges.ids) + len(gem.cells.ids)))
        self._maintainer = maintainer
        self._kept = Rows(
            zeros(1, cutset_rows.ROW),
            zeros(0, np.int32),
            zeros(0, np.uint8),
            zeros(0, cutset_rows.VERTEX),
        )
        self._row_count = 0
        note_tree_edges(gem, maintainer)
        holes = np.flatnonzero(gem.is_hole[: None if gem.counts[0].holes else 0])
        journal = zeros(len(holes), state.ENTRY)
        journal["what"], journal["place"] = state.HOLE, holes
        leftovers = zeros(maintainer.listing.count, CHANGE)
        leftovers["slot"], leftovers["role"] = maintainer.leftover_slots(), _LEFTOVER
        with stage():
            self._compare(gem, journal, leftovers, len(holes) > 0)
        claim(self._kept.rows.nbytes)
        self._holes = HoleGenerators(gem, maintainer.forests, holes)

    @property
    def nbytes(self) -> int:
        return total_bytes(self._kept, *vars(self._holes).values())

    def whole(self, gem: Gem) -> CutsetDelta:
        rows = self._kept.rows
        claim(_BYTES_A_WHOLE_ROW * int(np.count_nonzero(rows["slot"] > 0)))
        return CutsetDelta(
            **self._edge_columns(gem, np.flatnonzero(rows["role"])),
            **self._rim_columns(gem, np.flatnonzero(rows["is_rim"])),
            **self._hole_columns(gem, np.arange(len(self._holes.cells))),
        )

    def delta(self, gem: Gem, journal: Records, changes: Records) -> CutsetDelta:
        """Describe a batch that is carried out but not yet committed."""
        has_holes = bool(len(self._holes.cells) or gem.counts[0].holes)
        changed, report = self._compare(gem, journal, changes, has_holes)
        removed, rims, touched, removed_rims = (
            report[1 : length + 1, column] for column, length in enumerate(report[0].tolist())
        )
        columns = self._edge_columns(gem, changed)
        columns["removed_edges"] = gem.edges.ids[removed]
        if has_holes:
            columns |= self._rim_columns(gem, rims) | self._hole_changes(gem, journal, touched)
            columns["removed_rim_flags"] = public_flags(gem, removed_rims)
        return replace(NO_CHANGE, **columns)

    def _compare(
        self, gem: Gem, journal: Records, changes: Records, has_holes: bool
    ) -> tuple[Ids, Ids]:
        forests, kept = self._maintainer.forests, self._kept
        if len(kept.row_of) < (room := len(gem.edges.ids)):
            kept = kept._replace(
                row_of=grown(kept.row_of, room), rim_sides=grown(kept.rim_sides, room)
            )
        if len(kept.vertices) < (room := len(gem.cells.ids)):
            kept = kept._replace(vertices=grown(kept.vertices, room))
        view = GemView(gem.ties, gem.cycles, gem.anchors, gem.is_hole)
        notes, noted = forests.skeleton.notes, forests.skeleton.noted
        cutset_rows.gather(view, kept, notes, noted, journal, changes, has_holes)
        count = noted.item(0)
        if len(kept.rows) == 1:  # Later comparisons are covered by the claims of their batches.
            claim(_BYTES_A_ROW * count)
        # In the order of slots, memory is read in far fewer places.
        noted[1 : count + 1].sort()
        if self._row_count + count >= len(kept.rows):
            kept = kept._replace(rows=self._with_free_rows(count))
        self._kept, self._row_count = kept, self._row_count + count
        return cutset_rows.compare(view, kept, notes, noted, forests.keys, gem.edges.ids)

    def _with_free_rows(self, count: int) -> Records:
        """Count the rows in use, of which `_row_count` is a bound, and leave half as many free."""
        rows = self._kept.rows
        self._row_count = int(np.count_nonzero(rows["slot"] > 0))
        first, room = len(rows), (self._row_count + count) * 3 // 2 + 2
        if room > first:
            rows = grown(rows, room + room // 8)
            slots = rows["slot"]
            slots[first:] = -np.arange(first + 1, len(rows) + 1)
            slots[-1], slots[0] = slots[0], -first
        return rows

    def _edge_columns(self, gem: Gem, numbers: Ids) -> _Columns:
        rows = self._kept.rows
        return {
            "edges": gem.edges.ids[rows["slot"][numbers]],
            "ends": gem.cells.ids[rows["vertices"][numbers]] >> 1,
            "is_leftover": rows["role"][numbers] == _LEFTOVER,
            "is_odd": rows["is_odd"][numbers],
        }

    def _rim_columns(self, gem: Gem, rims: Ids) -> _Columns:
        rows, (numbers, sides) = self._kept.rows, np.divmod(rims, 2)
        flags = 4 * rows["slot"][numbers] + sides
        return {
            "rim_flags": public_flags(gem, flags),
            "rim_ends": gem.cells.ids[rows["vertices"][numbers]] >> 1,
            "rim_ties": public_flags(gem, gem.ties[flags[:, None] + [0, 2]]),
        }

    def _hole_columns(self, gem: Gem, places: Ids) -> _Columns:
        cells = self._holes.cells[places]
        return {
            "holes": gem.cells.ids[cells] >> 1,
            "hole_flags": public_anchors(gem, cells),
            "is_generator": self._holes.is_generator[places],
        }

    def _hole_changes(self, gem: Gem, journal: Records, beside_rims: Ids) -> _Columns:
        what, places = journal["what"], journal["place"].astype(np.int64)
        marked, anchored = places[what == state.HOLE], places[what == state.ANCHOR]
        removed = flipped = marked[:0]
        if len(marked) or self._maintainer.cursor.components_changed:
            removed, flipped = self._holes.follow(gem, self._maintainer.forests, marked, anchored)
        cells = np.unique(np.concatenate([beside_rims, marked, anchored, flipped]))
        columns = self._hole_columns(gem, self._holes.places_of(gem, cells[gem.is_hole[cells]]))
        return columns | {"removed_holes": gem.cells.ids[removed] >> 1}
