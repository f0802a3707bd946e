"""The net change between two surfaces of one map, in the forms that a batch reports it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._static.cycles import public_flag
from cotree_core._static.indexing import MISSING, indices_of
from cotree_core._static.reader import SurfaceReader
from cotree_core.model.arrays import Bytes, Ids, Indices, Mask
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.surface import Surface
from cotree_core.model.values import Role, SurfaceDelta


def _removed(old_ids: Ids, places: Indices) -> Mask:
    """Mark the old ids that are at none of the places."""
    is_removed = np.ones(len(old_ids) + 1, np.bool_)
    is_removed[places] = False
    return is_removed[:-1]


def _differ(places: Indices, *columns: tuple[NDArray[Any], NDArray[Any]]) -> Mask:
    """Mark the rows that are new, or that differ from their old places in an (old, new) column."""
    differs: Mask = places == MISSING
    for old, new in columns:
        if len(old):
            unequal = old.take(places, axis=0) != new
            differs |= unequal if unequal.ndim == 1 else np.logical_or.reduce(list(unequal.T))
    return differs


def role_changes(old_ids: Ids, old_roles: Bytes, ids: Ids, roles: Bytes) -> tuple[Ids, Bytes]:
    """The edges whose role differs, ascending, and the new `Role` of each."""
    places = indices_of(old_ids, ids)
    # New edges have higher ids than all old ones.
    kept = np.count_nonzero(places != MISSING)
    later_roles = np.full(len(old_ids), Role.REMOVED, np.uint8)
    later_roles[places[:kept]] = roles[:kept]
    changed = np.flatnonzero(later_roles != old_roles)
    return np.append(old_ids[changed], ids[kept:]), np.append(later_roles[changed], roles[kept:])


def surface_delta(before: Surface, reader: SurfaceReader) -> SurfaceDelta:
    """What differs, with every vertex and face that gained or lost a flag or a tie."""
    after = reader.surface
    edges, vertices, faces = (
        indices_of(getattr(before, name), getattr(after, name))
        for name in ("edge_ids", "vertex_ids", "face_ids")
    )
    is_edge_removed = _removed(before.edge_ids, edges)
    is_retied = _retied(before.se, before.edge_ids, after.se, after.edge_ids, edges)
    own_edges = np.flatnonzero(is_retied | _differ(edges, (before.weights, after.weights)))

    def touched(places: Indices, old_cells: Indices, cells: Indices, old_count: int) -> Mask:
        is_touched, was_touched = places == MISSING, np.zeros(old_count + 1, np.bool_)
        was_touched[:-1][old_cells[is_edge_removed]] = True
        _mark_cells(edges, is_retied, old_cells, cells, places, was_touched, is_touched)
        return np.asarray(is_touched | was_touched.take(places))

    is_own_vertex = touched(vertices, before.ends, after.ends, len(before.vertex_ids))
    if before.positions is not None and after.positions is not None:
        is_own_vertex |= _differ(vertices, (before.positions, after.positions))
    is_own_face = touched(faces, before.sides, after.sides, len(before.face_ids))
    is_own_face |= _differ(faces, (before.is_hole, after.is_hole))
    own_vertices, own_faces = np.flatnonzero(is_own_vertex), np.flatnonzero(is_own_face)

    def public(flags: Ids | Indices) -> Ids:
        """A negative anchor is -1 - the index of an isolated vertex."""
        ids = np.asarray(4 * np.append(after.edge_ids, 0).take(flags >> 2, mode="clip") + flags % 4)
        ids[flags < 0] = -1 - 2 * after.vertex_ids[-1 - flags[flags < 0]]
        return ids

    originals = None if after.originals is None else after.originals[own_vertices]
    given = np.full(1, -1) if after.first_flags is None else after.first_flags[own_faces]
    vertex_ids, positions = after.vertex_ids[own_vertices], after.positions
    return SurfaceDelta(
        edges=after.edge_ids[own_edges],
        se=public(after.se.reshape(-1, 4).take(own_edges, axis=0)),
        weights=after.weights[own_edges],
        vertices=vertex_ids,
        vertex_flags=public(reader.anchors[0][own_vertices]),
        positions=None if positions is None else positions.take(own_vertices, axis=0),
        faces=after.face_ids[own_faces],
        face_flags=public(reader.anchors[1][own_faces]),
        is_hole=after.is_hole[own_faces],
        removed_edges=before.edge_ids[is_edge_removed],
        removed_vertices=before.vertex_ids[_removed(before.vertex_ids, vertices)],
        removed_faces=before.face_ids[_removed(before.face_ids, faces)],
        originals=None if np.array_equal(originals, vertex_ids) else originals,  # type: ignore[arg-type]
        first_flags=np.where(given < 0, -1, public(given)) if (given >= 0).any() else None,
    )


@entry
def _retied(old_se: Indices, old_ids: Ids, se: Indices, ids: Ids, places: Indices) -> Mask:
    is_retied = np.empty(len(places), np.bool_)
    for edge in range(len(places)):
        old = signed(places[edge])
        differs = old == MISSING
        for flag in range(0 if differs else 4):
            was = public_flag(old_ids, signed(old_se[unsigned(4 * old + flag)]))
            differs |= was != public_flag(ids, signed(se[unsigned(4 * edge + flag)]))
        is_retied[edge] = differs
    return is_retied


@entry
def _mark_cells(
    edges: Indices,
    is_retied: Mask,
    old_cells: Indices,
    cells: Indices,
    places: Indices,
    was_touched: Mask,
    is_touched: Mask,
) -> None:
    """Mark the old and new cell of each end, or side, that changed its ties or its cell."""
    for edge in range(len(edges)):
        for end in range(2):
            cell = unsigned(cells[edge, end])
            old = -1 if edges[edge] == MISSING else old_cells[unsigned(edges[edge]), end]
            if is_retied[edge] or places[cell] != old:
                is_touched[cell] = was_touched[old] = True


def cutset_delta(old: CutsetDelta, new: CutsetDelta) -> CutsetDelta:
    """Both are whole cutsets of a `SurfaceReader`, whose keys ascend."""

    def table(key: str, *names: str, whole: bool = False) -> dict[str, Any]:
        places = indices_of(getattr(old, key), getattr(new, key))
        rows = whole | _differ(places, *((getattr(old, one), getattr(new, one)) for one in names))
        removed = getattr(old, key)[_removed(getattr(old, key), places)]
        return {one: getattr(new, one)[rows] for one in (key, *names)} | {f"removed_{key}": removed}

    edges = table("edges", "ends", "is_leftover", "is_odd")
    rims = table("rim_flags", "rim_ends", "rim_ties")
    holes = table("holes", "hole_flags", "is_generator", whole=any(map(len, rims.values())))
    return CutsetDelta(**edges, **rims, **holes)
