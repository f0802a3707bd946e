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

from cotree_core._dynamic import cutset_rows, cutset_steps, second_pass
from cotree_core._dynamic.cutset_rows import GemView, Rows
from cotree_core._dynamic.gem import script, state
from cotree_core._dynamic.gem.journal import public_anchors, public_flags
from cotree_core._dynamic.gem.state import Gem
from cotree_core._dynamic.holes import HoleGenerators
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._jit.pinning import address_of, as_last_called
from cotree_core._jit.records import Records, grown, total_bytes, zeros
from cotree_core._resources.claims import claim, stage
from cotree_core.model.arrays import Ids
from cotree_core.model.cutset import EDGE_COLUMNS, CutsetDelta
from cotree_core.model.records import CHANGE
from cotree_core.model.values import Role

NO_CHANGE = CutsetDelta()

_Columns = dict[str, Any]
_LEFTOVER = int(Role.LEFTOVER)
_NO_JOURNAL = zeros(0, state.ENTRY)
_FEW_SLOTS = 256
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

    def deltas(self, gem: Gem, orders: Records, stops: Ids) -> dict[int, CutsetDelta]:
        """Run the second pass of batches that leave the gem as it is, and describe each.

        They are known by `stops`, the numbers of updates up to their ends.
        """
        maintainer, found = self._maintainer, dict.fromkeys(stops.tolist(), NO_CHANGE)
        maintainer.fit_changes(len(orders), len(gem.edges.ids))
        then, counts = orders["then"], np.array([0, self._row_count])
        then[np.flatnonzero(then == script.REPORT)[stops - 1]] = second_pass.REPORT_AND_PAUSE
        run, view, need = cutset_steps.run_in_steps, self._fit(gem), -1
        while need:
            given = maintainer.forests, maintainer.tours, orders, gem.edges.ids, maintainer.reports
            run_script = address_of(second_pass.run_script, *given)
            need, steps = run(
                run_script, given, view, self._kept, gem.cells.ids, _NO_JOURNAL, counts
            )
            for stop, edges, removed in steps:
                columns = dict(zip(EDGE_COLUMNS, edges, strict=True), removed_edges=removed)
                found[stop] = replace(NO_CHANGE, **columns)
            if need == cutset_steps.NEEDS_ROWS:
                self._free_rows(maintainer.forests.skeleton.noted.item(0))
                counts[cutset_steps.ROW_COUNT] = self._row_count
            elif need:
                maintainer.serve(need, gem.edges.ids)
            run, self._row_count = as_last_called(run), counts.item(cutset_steps.ROW_COUNT)
        return found

    def _fit(self, gem: Gem) -> GemView:
        kept = self._kept
        if len(kept.row_of) < (room := len(gem.edges.ids)):
            kept = kept._replace(
                row_of=grown(kept.row_of, room), rim_sides=grown(kept.rim_sides, room)
            )
        if len(kept.vertices) < (room := len(gem.cells.ids)):
            kept = kept._replace(vertices=grown(kept.vertices, room))
        self._kept = kept
        return GemView(gem.ties, gem.cycles, gem.anchors, gem.is_hole)

    def _compare(
        self, gem: Gem, journal: Records, changes: Records, has_holes: bool
    ) -> tuple[Ids, Ids]:
        forests, view = self._maintainer.forests, self._fit(gem)
        notes, noted = forests.skeleton.notes, forests.skeleton.noted
        cutset_rows.gather(view, self._kept, notes, noted, journal, changes, has_holes)
        count = noted.item(0)
        if len(self._kept.rows) == 1:  # Later comparisons are covered by their batches' claims.
            claim(_BYTES_A_ROW * count)
        if count > _FEW_SLOTS:  # In the order of slots, memory is read in far fewer places.
            noted[1 : count + 1].sort()
        if self._row_count + count >= len(self._kept.rows):
            self._free_rows(count)
        self._row_count += count
        return cutset_rows.compare(view, self._kept, notes, noted, forests.keys, gem.edges.ids)

    def _free_rows(self, count: int) -> None:
        """Count the rows in use, of which `_row_count` is a bound, and leave half as many free."""
        rows = self._kept.rows
        self._row_count = int(np.count_nonzero(rows["slot"] > 0))
        first, room = len(rows), (self._row_count + count) * 3 // 2 + 2
        if room > first:
            rows = grown(rows, room + room // 8)
            slots = rows["slot"]
            slots[first:] = -np.arange(first + 1, len(rows) + 1)
            slots[-1], slots[0] = slots[0], -first
            self._kept = self._kept._replace(rows=rows)

    def _edge_columns(self, gem: Gem, numbers: Ids) -> _Columns:
        columns = cutset_rows.edge_columns(self._kept.rows, numbers, gem.edges.ids, gem.cells.ids)
        return dict(zip(EDGE_COLUMNS, columns, strict=True))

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
