"""A map as a list of polygons, and the caller's mesh in the same form."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.polygons import (
    Polygons,
    checked_points,
    edge_keys,
    flat_lists,
    next_corners,
    offsets_of,
)
from cotree_core.model.surface import Surface
from cotree_core.model.values import SurfaceDelta

Faces = ArrayLike | Sequence[Sequence[int]]
NO_ID = -1
#: Without positions, nothing else bounds the arrays that have a row for each vertex index.
_MOST_SKIPPED_INDICES = 1 << 24


class Target(NamedTuple):
    """The caller's mesh. It shares no memory with the caller's arrays."""

    points: Floats | None
    #: Its `face_ids` are places in the caller's list, of which cleaning may have dropped some.
    polygons: Polygons
    vertex_count: int
    face_count: int


def target_of(positions: ArrayLike | None, faces: Faces, face_sizes: ArrayLike | None) -> Target:
    corners, sizes = flat_lists(faces, face_sizes, "faces", "face_sizes")
    points = None if positions is None else checked_points(positions)
    bound = len(corners) + _MOST_SKIPPED_INDICES if points is None else len(points)
    # A negative index is a huge unsigned one.
    top = int(corners.view(np.uint64).max()) + 1 if len(corners) else 0
    if top > bound:
        corner = int((corners.view(np.uint64) >= bound).argmax())
        face = np.searchsorted(sizes.cumsum(), corner, side="right")
        cause = f"face {face} names vertex {corners[corner]}, but"
        if points is not None:
            raise InvalidInputError(f"{cause} there are {bound} vertices, numbered from 0")
        error = InvalidInputError if corners[corner] < 0 else LimitError
        raise error(f"{cause} this mesh's indices must be from 0 to {bound - 1}")
    return Target(points, Polygons.of(corners, sizes), top if points is None else bound, len(sizes))


def _no_ids() -> Ids:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ledger:
    """A map's vertices and faces, in the order in which the caller last gave them.

    Once the `misfits` are removed and the `stale` vertices moved, the map is the surface that
    these polygons stitch to, and they need no cleaning.
    """

    points: Floats | None
    #: A vertex and its copies have one index, and the original's id. An unused index has NO_ID.
    vertex_ids: Ids
    #: Its `face_ids` are the map's.
    polygons: Polygons
    next_vertex: int
    next_face: int
    #: Shape (count, 2): the id of each copy of a pinched vertex, and that of its original.
    copies: Ids
    #: The ids of the faces that no list of polygons would give as they are.
    misfits: Ids = field(default_factory=_no_ids)
    #: The ids of those that are holes, and so must be filled before a patch can remove them.
    misfit_holes: Ids = field(default_factory=_no_ids)
    #: The indices of vertices with an edge that should weigh its length, or with a stray copy.
    stale: Ids = field(default_factory=_no_ids)
    #: The places of the polygons that were given no winding, and so may run either way.
    unwound: Ids = field(default_factory=_no_ids)

    def can_take(self, target: Target) -> bool:
        """Whether both have positions or neither has. An empty map can gain them."""
        if self.points is not None:
            return target.points is not None
        return target.points is None or bool((self.vertex_ids == NO_ID).all())

    @property
    def nbytes(self) -> int:
        arrays = [*vars(self).values(), *self.polygons]
        return sum(one.nbytes for one in arrays if isinstance(one, np.ndarray))


def _copies(ids: Ids, originals: Ids | None) -> Ids:
    if originals is None:
        return np.empty((0, 2), np.int64)
    copies: Ids = np.column_stack([ids, originals])[ids != originals]
    return copies


def copies_of(surface: Surface) -> Ids:
    """Return `Ledger.copies`."""
    return _copies(surface.vertex_ids, surface.originals)


def copies_after(copies: Ids, delta: SurfaceDelta) -> Ids:
    """Return `Ledger.copies` after a batch."""
    is_touched = np.isin(copies[:, 0], np.append(delta.vertices, delta.removed_vertices))
    return np.concatenate([copies[~is_touched], _copies(delta.vertices, delta.originals)])


def ledger_of(surface: Surface, earlier: Ledger | None, vertex_count: int) -> Ledger:
    """Read any map. Vertices keep their indices in an earlier ledger of it.

    Otherwise ids are taken for indices, if the caller's `vertex_count` covers them.
    """
    names = surface.vertex_ids if surface.originals is None else surface.originals
    if earlier is not None:
        order = earlier.vertex_ids
    else:
        order = np.arange(vertex_count if names.max(initial=0) < vertex_count else 0)
    vertex_ids, indices = _arranged(names, order)
    ends = indices[surface.ends]
    points, stale = None, _no_ids()
    if surface.positions is not None:
        points = np.zeros((len(vertex_ids), 3))
        points[indices] = surface.positions
        stale = np.unique(indices[_stale_vertices(surface, points.take(indices, axis=0))])

    polygons = _polygons_of(surface, ends)
    is_misfit = _badly_stitched(surface, ends)
    is_misfit[polygons.face_ids[_repeaters(polygons)]] = True
    polygons = polygons.with_faces(~is_misfit[polygons.face_ids])
    first_flags = (
        np.full(len(is_misfit), -1) if surface.first_flags is None else surface.first_flags
    )
    return Ledger(
        points=points,
        vertex_ids=vertex_ids,
        polygons=polygons._replace(face_ids=surface.face_ids[polygons.face_ids]),
        next_vertex=int(surface.next_ids[1]),
        next_face=int(surface.next_ids[2]),
        copies=copies_of(surface),
        misfits=surface.face_ids[is_misfit],
        misfit_holes=surface.face_ids[is_misfit & surface.is_hole],
        stale=stale,
        unwound=np.flatnonzero(first_flags[polygons.face_ids] < 0),
    )


def _arranged(names: Ids, order: Ids) -> tuple[Ids, Ids]:
    """Lay out distinct names by their places in `order`, and the rest after. Say where each is."""
    distinct, inverse = np.unique(names, return_inverse=True)
    _, known, places = np.intersect1d(distinct, order, return_indices=True)
    indices = np.full(len(distinct), NO_ID)
    indices[known] = places
    count = len(order) + len(distinct) - len(known)
    indices[indices == NO_ID] = np.arange(len(order), count)
    arranged = np.full(count, NO_ID)
    arranged[indices] = distinct
    return arranged, indices[inverse]


def _stale_vertices(surface: Surface, points: Floats) -> Ids:
    """`points` has, for each vertex, the position of one of its namesakes."""
    strays = np.flatnonzero(points != surface.positions) // 3
    if not surface.weights_are_lengths:
        return strays
    tails, heads = surface.ends.T
    with np.errstate(over="ignore"):
        x, y, z = (points.take(tails, axis=0) - points.take(heads, axis=0)).T
        lengths = np.sqrt(x * x + y * y + z * z)
    return np.append(strays, tails[lengths != surface.weights])


def _polygons_of(surface: Surface, ends: Ids) -> Polygons:
    """Walk round all faces but holes at once, from their first corners. Ids are face indices."""
    starts = np.zeros(len(surface.face_ids), np.int64)
    for side in range(2):
        starts[surface.sides[:, side]] = np.arange(side, len(surface.se), 4)
    if surface.first_flags is not None:
        starts = np.where(surface.first_flags >= 0, surface.first_flags, starts)
    sizes = np.bincount(surface.sides.ravel(), minlength=len(starts))
    faces = np.flatnonzero(~surface.is_hole & (sizes > 0))
    offsets = offsets_of(sizes[faces])
    corners = np.empty(offsets[-1], np.int32)
    flags, places, stops = starts[faces], offsets[:-1], offsets[1:]
    while len(flags):
        corners[places] = ends.ravel()[flags >> 1]
        is_open = places + 1 < stops
        flags, places, stops = surface.se[flags[is_open] ^ 2], places[is_open] + 1, stops[is_open]
    return Polygons(corners, offsets, faces)


def _repeaters(polygons: Polygons) -> Ids:
    """Return the places of the polygons that have a doubled corner or a spike."""
    following = next_corners(polygons.offsets)
    heads = polygons.corners[following]
    repeats = np.flatnonzero((polygons.corners == heads) | (polygons.corners == heads[following]))
    return polygons.offsets.searchsorted(repeats, side="right") - 1


def _badly_stitched(surface: Surface, ends: Ids) -> Mask:
    """Mark the faces at parallel edges or unsplit pinches, and what has no face or no edge."""
    keys = edge_keys(ends[:, 0], ends[:, 1])
    ordered = np.sort(keys)
    is_odd = np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]])
    on_hole = surface.is_hole[surface.sides]
    rim = np.flatnonzero(on_hole[:, 0] | on_hole[:, 1])
    rim_ends = surface.ends[rim]
    is_odd[rim] |= (np.bincount(rim_ends.ravel())[rim_ends] > 2).any(axis=1)
    is_misfit = np.zeros(len(surface.face_ids), np.bool_)
    is_misfit[surface.sides[is_odd]] = True
    is_misfit &= ~surface.is_hole
    is_misfit[surface.sides[on_hole[:, 0] & on_hole[:, 1]]] = True
    is_misfit[surface.isolated[:, 1]] = True
    return is_misfit
