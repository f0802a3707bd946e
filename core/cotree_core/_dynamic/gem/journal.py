"""What the journal of a batch is for: ending the batch either way, and saying what it touched."""

import numpy as np

from cotree_core._dynamic.gem import copies, darts, script, state, storage
from cotree_core._dynamic.gem.state import Gem, Log
from cotree_core._jit.jit import entry
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import PRIMAL
from cotree_core._structures.registry import Registry, release
from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.values import SurfaceDelta


@entry
def release_slots(
    edges: Registry,
    cells: Registry,
    anchors: Indices,
    copy_rows: Records,
    entries: Records,
    edge_event: int,
    cell_event: int,
) -> None:
    for index in range(len(entries)):
        what, slot = entries[index].what, entries[index].place
        if what == edge_event:
            release(edges, slot)
        # A patch may remove a cell, use it again, and a later update remove it once more.
        elif what == cell_event and anchors[slot] == 0 and cells.ids[slot] >= 0:
            release(cells, slot)
            if copies.is_copy(copy_rows, slot):
                copies.drop_removed(copy_rows, anchors, copy_rows[slot].original)


def _release(gem: Gem, entries: Records, edge_event: int, cell_event: int) -> None:
    release_slots(gem.edges, gem.cells, gem.anchors, gem.copies, entries, edge_event, cell_event)


def release_removed(gem: Gem, entries: Records) -> None:
    """Free the slots of what a committed batch removed."""
    _release(gem, entries, state.EDGE_DIED, state.CELL_DIED)


def restore(array: np.ndarray, places: Ids | Indices, old: np.ndarray) -> None:
    """Undo writes, given in their order with the value that each found."""
    _, first_writes = np.unique(places, return_index=True)
    array[places[first_writes]] = old[first_writes]


def restore_arrays(gem: Gem, entries: Records) -> None:
    """Undo a first pass in the arrays that `storage.surface_of` reads. Twice does no harm."""
    arrays = {
        state.TIE: gem.ties,
        state.HOLE: gem.is_hole,
        state.COORDINATE: gem.positions,
        state.FIRST_FLAG: gem.first_flags,
        state.ANCHOR: gem.anchors,
    }
    for what, array in arrays.items():
        writes = entries[entries["what"] == what]
        restore(array, writes["place"], writes["old"])


def roll_back(gem: Gem, entries: Records, counts_before: Records) -> None:
    """Undo a first pass, in time linear in the journal and in the cells that it touched."""
    restore_arrays(gem, entries)
    storage.rebuild_cycles(gem, touched_cells(entries).astype(np.int64))
    # The last first, so that the same batch would get the same slots again.
    births = np.flatnonzero(np.isin(entries["what"], (state.EDGE_BORN, state.CELL_BORN)))
    _release(gem, entries.take(births[::-1]), state.EDGE_BORN, state.CELL_BORN)
    gem.counts[0] = counts_before


def distinct(*parts: Ids) -> Ids:
    """Ascending. `np.unique` hashes, which is slower."""
    values = np.sort(np.concatenate(parts))
    is_first = np.ones(len(values), np.bool_)
    is_first[1:] = values[1:] != values[:-1]
    return values[is_first]


def touched_slots(orders: Records, entries: Records) -> Ids:
    """Those of the edges that a batch tied anew or reweighed."""
    tied = entries["place"][entries["what"] == state.TIE] >> 2
    return distinct(tied, orders["slot"][orders["code"] == script.REWEIGH])


def touched_cells(entries: Records) -> Indices:
    """The vertices and faces whose anchors a batch wrote."""
    return distinct(entries["place"][entries["what"] == state.ANCHOR]).astype(np.int32)


def public_flags(gem: Gem, flags: Ids | Indices) -> Ids:
    return darts.public_flags(gem.edges.ids, flags)


def public_anchors(gem: Gem, cells: Ids) -> Ids:
    """A public flag of each cell: with no edge, that of its component's one vertex."""
    anchors, keys = gem.anchors[cells], gem.cells.ids[cells]
    lone_vertices = np.where(keys & 1 == PRIMAL, keys, gem.cells.ids[np.maximum(-anchors, 0)]) >> 1
    return np.where(anchors > 0, public_flags(gem, np.maximum(anchors, 0)), -1 - 2 * lone_vertices)


def delta_of(gem: Gem, log: Log, weights: Floats) -> SurfaceDelta:
    """Describe a batch that is carried out but not yet committed. `weights` is by slot."""
    entries, orders = log.journal[: log.cursor[0].entries], log.script[: log.cursor[0].orders]
    what, places = entries["what"], entries["place"]
    slots = touched_slots(orders, entries)
    names_cell = (what == state.ANCHOR) | (what == state.HOLE) | (what == state.FIRST_FLAG)
    cells = distinct(places[names_cell], places[what == state.COORDINATE] // 3)
    slots = slots[gem.edges.ids[slots] < state.FIRST_SCRATCH_ID]
    cells = cells[gem.cells.ids[cells] >> 1 < state.FIRST_SCRATCH_ID]
    ties, anchors, keys = gem.ties.reshape(-1, 4)[slots], gem.anchors[cells], gem.cells.ids[cells]
    kept, ids, is_vertex = ties[:, 0] != 0, keys >> 1, keys & 1 == PRIMAL
    flags = public_anchors(gem, cells)
    vertices, faces = is_vertex & (anchors != 0), ~is_vertex & (anchors != 0)
    given = gem.first_flags[cells[faces]]
    return SurfaceDelta(
        edges=gem.edges.ids[slots[kept]],
        se=public_flags(gem, ties[kept]),
        weights=weights[slots[kept]],
        vertices=ids[vertices],
        vertex_flags=flags[vertices],
        positions=gem.positions.reshape(-1, 3)[cells[vertices]] if len(gem.positions) else None,
        faces=ids[faces],
        face_flags=flags[faces],
        is_hole=gem.is_hole[cells[faces]],
        removed_edges=gem.edges.ids[slots[~kept]],
        removed_vertices=ids[is_vertex & (anchors == 0)],
        removed_faces=ids[~is_vertex & (anchors == 0)],
        originals=copies.originals_of(gem, cells[vertices]),
        first_flags=np.where(given, public_flags(gem, given), -1) if given.any() else None,
    )
