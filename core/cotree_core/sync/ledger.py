"""A map as a list of polygons."""

from dataclasses import dataclass, field

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._mesh.stitching import measure_edges
from cotree_core._static.indexing import MISSING, named_vertices, principal_vertices
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.polygons import Polygons, edge_keys
from cotree_core.model.surface import Surface
from cotree_core.sync.target import degrees_of

NO_ID = -1


def _no_ids() -> Ids:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ledger:
    """A map's vertices and faces, in the order in which the caller last gave them.

    Once the `faces_to_rebuild` are removed and the `stale` vertices moved, the map is the surface
    that these polygons stitch to, and they need no cleaning.
    """

    points: Floats | None
    #: A vertex and its copies have one index, and the original's id. An unused index has NO_ID.
    vertex_ids: Ids
    #: Its `face_ids` are the map's.
    polygons: Polygons
    #: The number of their corners at each index.
    degrees: Indices
    #: Shape (count, 2): the id of each copy of a pinched vertex, and that of its original.
    copies: Ids
    #: The ids of the faces that no list of polygons would give as they are.
    faces_to_rebuild: Ids = field(default_factory=_no_ids)
    #: The ids of those that are holes, and so must be filled before a patch can remove them.
    holes_to_fill: Ids = field(default_factory=_no_ids)
    #: The indices of vertices with an edge that should weigh its length, or with a stray copy.
    stale: Ids = field(default_factory=_no_ids)
    #: The places of the polygons that were given no winding, and so may run either way.
    unwound: Ids = field(default_factory=_no_ids)

    @property
    def nbytes(self) -> int:
        arrays = [*vars(self).values(), *self.polygons]
        return sum(one.nbytes for one in arrays if isinstance(one, np.ndarray))


def copies_of(surface: Surface) -> Ids:
    """Return `Ledger.copies`."""
    if surface.originals is None:
        return np.empty((0, 2), np.int64)
    copies = np.flatnonzero(surface.vertex_ids != surface.originals)
    return np.column_stack([surface.vertex_ids[copies], surface.originals[copies]])


def ledger_of(
    surface: Surface, earlier: Ledger | None, vertex_count: int, *, is_stitched: bool
) -> Ledger:
    """Read any map. Vertices keep their indices in an earlier ledger of it.

    Otherwise ids are taken for indices, if the caller's `vertex_count` covers them. A surface
    that `is_stitched` is as `from_polygons` made it, with no mending, and needs no checks.
    """
    names = original_ids(surface)
    if earlier is not None:
        order = earlier.vertex_ids
    else:
        order = np.arange(vertex_count if names.max(initial=0) < vertex_count else 0)
    vertex_ids, points, ends = names, surface.positions, surface.ends
    stale = _no_ids() if is_stitched else _stale_vertices(surface)
    if not np.array_equal(names, order):
        vertex_ids, indices, sources = _arranged(surface, names, order)
        ends, stale = indices.take(ends), indices[stale].astype(np.int64)
        if points is not None:
            points = np.append(points, np.zeros((1, 3)), axis=0).take(sources, axis=0)

    first_flags = surface.first_flags
    if first_flags is None:
        first_flags = np.full(len(surface.face_ids), -1, np.int32)
    is_unfit = np.zeros_like(surface.is_hole) if is_stitched else _badly_stitched(surface, ends)
    corners, offsets, faces = _polygons_of(
        surface.se, ends.ravel(), surface.sides, first_flags.copy(), surface.is_hole, is_unfit
    )
    return Ledger(
        points=points,
        vertex_ids=vertex_ids,
        polygons=Polygons(corners, offsets, surface.face_ids.take(faces)),
        degrees=degrees_of(corners, len(vertex_ids)),
        copies=copies_of(surface),
        faces_to_rebuild=surface.face_ids[is_unfit],
        holes_to_fill=surface.face_ids[is_unfit & surface.is_hole],
        stale=stale,
        unwound=np.flatnonzero(first_flags.take(faces) < 0),
    )


def _arranged(surface: Surface, names: Ids, order: Ids) -> tuple[Ids, Indices, Indices]:
    """Lay out the distinct names by their places in `order`, and the rest after.

    Return the name at each index, the index of each vertex, and a vertex for each index.
    """
    principals, names = principal_vertices(surface), np.append(names, NO_ID)
    sources = named_vertices(surface, principals, order)
    sources[names.take(sources) != order] = MISSING
    is_left = np.append(principals == np.arange(len(principals)), False)
    is_left[sources] = False
    sources = np.append(sources, np.flatnonzero(is_left).astype(np.int32))
    indices = np.empty(len(names), np.int32)
    indices[sources] = np.arange(len(sources), dtype=np.int32)
    return names.take(sources), indices.take(principals), sources


def _stale_vertices(surface: Surface) -> Ids:
    positions, stale = surface.positions, _no_ids()
    if positions is not None and surface.originals is not None:
        stale = np.flatnonzero(positions != positions.take(principal_vertices(surface), 0)) // 3
    if positions is not None and surface.weights_are_lengths:
        lengths = np.empty(len(surface.weights))
        measure_edges(surface.ends, positions, lengths)
        stale = np.append(stale, surface.ends[np.flatnonzero(lengths != surface.weights), 0])
    return stale


@entry
def _polygons_of(
    se: Indices, ends: Indices, sides: Indices, starts: Indices, is_hole: Mask, is_unfit: Mask
) -> tuple[Indices, Ids, Ids]:
    """Walk each face but holes and unfit ones. One with a doubled corner or a spike is unfit too.

    `starts` has the first flags. Return the corners, the offsets and the faces.
    """
    for edge in range(len(sides)):
        for side in range(2):
            if starts[unsigned(sides[edge, side])] < 0:
                starts[unsigned(sides[edge, side])] = 4 * edge + side
    corners, count, done = np.empty(len(ends), np.int32), 0, 0
    offsets, faces = np.zeros(len(starts) + 1, np.int64), np.empty(len(starts), np.int64)
    for face in range(len(starts)):
        if is_hole[face] or is_unfit[face]:
            continue
        flag, repeats = signed(starts[face]), False
        while count == offsets[done] or flag != starts[face]:
            tail, head = ends[unsigned(flag >> 1)], ends[unsigned(flag >> 1 ^ 1)]
            flag = signed(se[unsigned(flag ^ 2)])
            repeats |= (tail == head) | (tail == ends[unsigned(flag >> 1 ^ 1)])
            corners[unsigned(count)], count = tail, count + 1
        if repeats:
            is_unfit[face], count = True, offsets[done]
        else:
            faces[done], offsets[done + 1], done = face, count, done + 1
    return corners[:count], offsets[: done + 1], faces[:done]


def _badly_stitched(surface: Surface, ends: Indices) -> Mask:
    """Mark the faces at parallel edges or unsplit pinches, and what has no face or no edge."""
    keys, is_unfit = edge_keys(ends[:, 0], ends[:, 1]), np.zeros(len(surface.face_ids), np.bool_)
    ordered = np.sort(keys)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        is_unfit[surface.sides[np.isin(keys, repeated)]] = True
    if surface.is_hole.any():
        left, right = surface.is_hole.take(surface.sides).T
        rim = np.flatnonzero(left | right)
        rim_ends = surface.ends[rim]
        is_unfit[surface.sides[rim[(np.bincount(rim_ends.ravel())[rim_ends] > 2).any(axis=1)]]] = (
            True
        )
        is_unfit &= ~surface.is_hole
        is_unfit[surface.sides[left & right]] = True
    is_unfit[surface.isolated[:, 1]] = True
    return is_unfit
