"""Filling holes with the surface that is missing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotree_core._mesh.welding import weld_points
from cotree_core._resources.claims import claim
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import edge_keys
from cotree_core.model.wording import counted
from cotree_core.repair.caps import Cap, Trials, fans
from cotree_core.repair.collisions import BLEMISH, CROSSING
from cotree_core.repair.fairing import faired, refined
from cotree_core.repair.half_edges import SOLID, HalfEdges
from cotree_core.repair.nesting import bridged, nested
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.rims import Rim, Rims, normals_of
from cotree_core.repair.tolerances import CONTINUING, PLANE, SHEET
from cotree_core.repair.triangulation import Outline

#: The cap of a hole with fewer edges is not refined.
_LARGE_HOLE = 12


class Filling(NamedTuple):
    filled: int
    left_open: int
    #: For each vertex, the one that it is now.
    joined: Ids
    #: Whether the surface differs from the given one with a face in each hole.
    changes_topology: bool


def fill_holes(pieces: Pieces, rims: Rims, chosen: list[Rim]) -> Filling:
    """Cap the chosen rims, but for the outer rims of sheets. The mesh must be tied anew then."""
    mesh = pieces.tree.mesh
    _refuse_cracks(mesh, chosen)
    holes = _without_sheets(pieces, rims, nested(mesh, chosen))
    filled = [hole for hole in holes if _Hole(pieces, rims, hole).fill()]
    sides = np.concatenate([np.empty(0, np.int64), *(rim.half_edges for h in filled for rim in h)])
    arrivals = [np.roll(rim.half_edges, -1) for hole in filled for rim in hole]
    copies = np.stack([mesh.tails[sides], mesh.heads(np.concatenate([sides[:0], *arrivals]))], 1)
    labels = label_components(mesh.vertex_count, copies)
    return Filling(
        filled=len(filled),
        left_open=len(chosen) - sum(map(len, filled)),
        joined=np.unique(labels, return_index=True)[1][labels],
        changes_topology=bool(np.diff(copies).any()) or any(len(hole) > 1 for hole in filled),
    )


def _refuse_cracks(mesh: HalfEdges, chosen: list[Rim]) -> None:
    """A rim is a side of a crack if most of its edges lie on others that welding would join."""
    sides = np.concatenate([rim.half_edges for rim in chosen])
    ends = np.stack([mesh.tails[sides], mesh.heads(sides)])
    places = weld_points(mesh.points[ends.ravel()], 0.0).reshape(2, -1)
    _, groups, counts = np.unique(edge_keys(*places), return_inverse=True, return_counts=True)
    owners = np.repeat(np.arange(len(chosen)), [len(rim.half_edges) for rim in chosen])
    is_paired = (counts[groups] == 2) & (places[0] != places[1])
    if cracks := np.count_nonzero(2 * np.bincount(owners, is_paired) > np.bincount(owners)):
        raise InvalidInputError(
            f"the mesh has {counted(cracks, 'boundary loop')} along cracks, where edges lie on one"
            " another; these are no holes to fill, and --weld 0 (weld=0) joins them"
        )


def _without_sheets(pieces: Pieces, rims: Rims, holes: list[list[Rim]]) -> list[list[Rim]]:
    """Leave out the holes whose caps would double a piece. Refuse a mesh of loose faces."""
    mesh = pieces.tree.mesh
    touching = pieces.labels[np.stack([np.arange(len(rims.names)), rims.names], axis=1)].clip(0)
    bodies = label_components(len(pieces.areas), touching)
    areas, enclosed = np.bincount(bodies, pieces.areas), np.zeros((bodies.max() + 1, 3))

    def body_of(rim: Rim) -> int:
        return int(bodies[pieces.labels[mesh.tails[rim.half_edges[0]]]])

    for rim in rims.listed:
        enclosed[body_of(rim)] += rim.area
    is_sheet = np.linalg.norm(enclosed, axis=1) >= SHEET * areas
    kept, sheets = [], []
    for hole in holes:
        body = body_of(hole[0])
        # The outer rim of a sheet is wound like the sum of its rims, and the others against it.
        if is_sheet[body] and hole[0].area @ enclosed[body] >= 0:
            sheets.append(body)
        else:
            kept.append(hole)
    if len(sheets) > 1 and 2 * areas[sheets].sum() > areas.sum():
        raise InvalidInputError(
            f"the mesh is mostly {counted(len(sheets), 'loose sheet')}, which filling would only"
            " double; if they are meant to be joined, read it with --weld (weld=)"
        )
    return kept


class _Hole:
    """An outer rim and those inside it. Their corners are numbered through."""

    def __init__(self, pieces: Pieces, rims: Rims, group: list[Rim]) -> None:
        self._tree, self._mesh, self._rims, self._group = pieces.tree, pieces.tree.mesh, rims, group
        self._sides = np.concatenate([rim.half_edges for rim in group])
        self._corners = self._mesh.tails[self._sides].astype(np.int64)
        self._points, self._names = self._mesh.points[self._corners], rims.names[self._corners]

    def fill(self) -> bool:
        """Place the best cap. A rim that passes a vertex twice may have none."""
        claim(0)
        trials = Trials(self._tree, self._corners, self._sides // 3)
        # A large cap that follows the surface is worth a blemish.
        good_below = CROSSING if len(self._corners) >= _LARGE_HOLE else BLEMISH
        return trials.best(self._candidates(trials), good_below) is not None

    def _candidates(self, trials: Trials) -> Iterator[Cap]:
        polygon = bridged(self._group) if self._group[1:] else np.arange(len(self._corners))
        outline = Outline(self._points, self._names, self._rims.edges).part(polygon)
        is_simple, is_first = len(np.unique(outline.vertices)) == len(polygon), True
        for cap in trials.taut_caps(outline):
            triangles = polygon[cap.triangles]
            named = self._names[triangles]
            if is_simple or np.diff(np.sort(named << 32 | named[:, [1, 2, 0]], axis=None)).all():
                if is_first and len(polygon) >= _LARGE_HOLE:
                    yield from self._smooth_caps(triangles)
                is_first = False
                yield Cap(triangles)
        if is_simple:
            yield from fans(self._points)

    def _smooth_caps(self, taut: Ids) -> Iterator[Cap]:
        """A plate that continues the surface, or a film. A plane end, as of a pipe, needs none."""
        mesh, outer, size = self._mesh, self._group[0], len(self._corners)
        up = outer.area / (np.linalg.norm(outer.area) or 1)
        normals = normals_of(mesh, self._sides // 3)
        spans = np.linalg.norm(mesh.points[mesh.heads(self._sides)] - self._points, axis=1)
        cosines = normals @ up / np.linalg.norm(normals, axis=1).clip(1e-300)
        continues = cosines @ spans > CONTINUING * spans.sum()
        if not continues and np.ptp(self._points @ up) <= PLANE * outer.length:
            return
        points, triangles = refined(self._points, taut, (spans + spans.mean()) / 2)
        if len(points) == size:
            return
        for order in (2, 1) if continues else (1, 2):
            if (inner := self._faired(points[size:], triangles, order)) is not None:
                yield Cap(triangles, inner)

    def _faired(self, inner: Floats, triangles: Ids, order: int) -> Floats | None:
        mesh, names = self._mesh, self._rims.names
        copies = np.union1d(self._corners, mesh.heads(self._sides))
        ring = np.unique(np.concatenate([mesh.star(vertex) for vertex in copies]) // 3)
        ring = names[mesh.triangles[ring[mesh.states[ring] == SOLID]]]
        fixed = np.unique(ring)
        free = len(fixed) + np.arange(len(inner))
        cap = np.append(np.searchsorted(fixed, self._names), free)[triangles]
        points = np.concatenate([mesh.points[fixed], inner])
        shifts = faired(points, np.concatenate([cap, np.searchsorted(fixed, ring)]), free, order)
        return None if shifts is None else inner + shifts
