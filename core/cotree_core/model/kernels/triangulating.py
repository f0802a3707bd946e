"""Dividing polygons into triangles without changing the topology."""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, unsigned
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.polygons import Polygons, edge_keys, next_corners, offsets_of, spans

#: For a triangle that the count of faces does not foretell, until it is in a file.
_BYTES_A_TRIANGLE = 300


class Layout(NamedTuple):
    """Polygons on vertices that stand for those of a surface. Faces have the surface's ids."""

    polygons: Polygons
    positions: Floats | None
    #: For each vertex, the index of the surface's vertex that it is, copies or was added next to.
    sources: Ids
    #: The same, but for a vertex in the middle of an edge, the other end.
    partners: Ids

    def with_vertices(
        self, beside: Indices, positions: Floats | None, partners: Indices | None = None
    ) -> "Layout":
        """Append a vertex next to each of `beside`."""
        placed = None
        if self.positions is not None and positions is not None:
            placed = np.concatenate([self.positions, positions])
        sources = np.append(self.sources, self.sources[beside])
        others = self.partners[beside if partners is None else partners]
        return Layout(self.polygons, placed, sources, np.append(self.partners, others))


def triangulated(layout: Layout, chosen: Mask) -> Layout:
    """Replace the chosen faces by triangles, in place and wound alike, by clipping ears.

    A diagonal must not double an edge. A face where that cannot be helped, or whose outline
    crosses itself, gets a ring of new vertices inside.
    """
    polygons = layout.polygons
    chosen = chosen & (polygons.sizes > 3)
    if not chosen.any():
        return layout
    divided = polygons.with_faces(chosen)
    claim(_BYTES_A_TRIANGLE * int((divided.sizes - 3).sum()))
    triangles, failed = _clipped(divided, layout.positions, polygons)
    claim(2 * _BYTES_A_TRIANGLE * int(divided.sizes[failed].sum()))
    faces = np.flatnonzero(chosen)
    clipped = np.repeat(~failed, divided.sizes - 2)
    layout, ringed = _ringed(layout, divided.with_faces(failed))
    whole = polygons.with_faces(~chosen)

    owners = np.concatenate(
        [
            np.flatnonzero(~chosen),
            np.repeat(faces, divided.sizes - 2)[clipped],
            np.repeat(faces[failed], 3 * divided.sizes[failed] - 2),
        ]
    )
    corners = np.concatenate([whole.corners, triangles[clipped].ravel(), ringed.ravel()])
    sizes = np.append(whole.sizes, np.full(len(owners) - len(whole.face_ids), 3))
    order = np.argsort(owners, kind="stable")
    corners = corners[spans(offsets_of(sizes)[order], sizes[order])].astype(np.int32)
    result = Polygons(corners, offsets_of(sizes[order]), polygons.face_ids[owners[order]])
    return layout._replace(polygons=result)


def _clipped(faces: Polygons, points: Floats | None, everything: Polygons) -> tuple[Indices, Mask]:
    """Return `size - 2` triangles for each face, and the faces for which they will not do."""
    plane = _flattened(faces, points)
    edges = np.unique(edge_keys(everything.corners, everything.heads()))
    owners = np.repeat(np.arange(len(faces.face_ids)), faces.sizes - 2)
    is_ear = np.append(owners[1:] == owners[:-1], False)
    first_ears = np.ones(len(faces.face_ids), np.int64)
    for _ in range(2):
        places, failed = _clip_ears(plane, faces.offsets, first_ears)
        triangles = faces.corners[places]
        tails, heads = triangles[is_ear, 0], triangles[is_ear, 2]
        keys = np.append(edges, edge_keys(tails, heads))
        order = np.argsort(keys, kind="stable")
        doubled = order[1:][keys[order[1:]] == keys[order[:-1]]] - len(edges)
        failed[owners[is_ear][doubled]] = failed[owners[is_ear][tails == heads]] = True
        if not failed.any():
            break
        first_ears += failed
    return triangles, failed


def _flattened(faces: Polygons, points: Floats | None) -> Floats:
    """Give each corner a place in its face's plane, where the face runs anticlockwise."""
    owners = faces.owners()
    if points is None:
        angles = (np.arange(len(owners)) - faces.offsets[owners]) / faces.sizes[owners] * 2 * np.pi
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)
    points = np.ldexp(points, -np.frexp(np.abs(points).max())[1])
    normals = face_normals(faces.corners, faces.offsets, points)
    across = np.abs(normals).argmax(axis=1)
    axes = (across[:, None] + np.array([1, 2])) % 3
    is_mirrored = normals[np.arange(len(normals)), across] < 0
    axes[is_mirrored] = axes[is_mirrored, ::-1]
    plane: Floats = points[faces.corners[:, None], axes[owners]]
    return plane


@inlined
def _turn(plane: Floats, first: int, second: int, third: int) -> float:
    """Twice the signed area of a triangle, or 0 if it is flat but for rounding."""
    x, y = plane[second, 0] - plane[first, 0], plane[second, 1] - plane[first, 1]
    u, v = plane[third, 0] - plane[first, 0], plane[third, 1] - plane[first, 1]
    area = x * v - y * u
    return float(area) if area * area > 1e-20 * (x * x + y * y) * (u * u + v * v) else 0.0


@inlined
def _coincide(plane: Floats, first: int, second: int) -> bool:
    return bool(plane[first, 0] == plane[second, 0] and plane[first, 1] == plane[second, 1])


@kernel
def _is_ear(plane: Floats, before: Ids, after: Ids, tip: int, dents: Ids) -> bool:
    """Whether a corner is convex, with no corner that is not in or on its triangle."""
    tail, head = before[tip], after[tip]
    if _turn(plane, tail, tip, head) <= 0:
        return False
    for dent in dents:
        is_own = (
            _coincide(plane, dent, tail)
            or _coincide(plane, dent, tip)
            or _coincide(plane, dent, head)
        )
        if (
            not is_own
            and after[before[dent]] == dent
            and _turn(plane, tail, tip, dent) >= 0
            and _turn(plane, tip, head, dent) >= 0
            and _turn(plane, head, tail, dent) >= 0
        ):
            return False
    return True


@entry
def _clip_ears(plane: Floats, offsets: Ids, first_ears: Ids) -> tuple[Ids, Mask]:
    """Return each triangle's corners, an ear's tip in the middle, and the faces that ran out."""
    triangles = np.zeros((len(plane) - 2 * len(first_ears), 3), np.int64)
    failed = np.zeros(len(first_ears), np.bool_)
    before, after = np.arange(-1, len(plane) - 1), np.arange(1, len(plane) + 1)
    dents = np.empty(len(plane), np.int64)
    for face in range(len(first_ears)):
        start, stop = offsets[face], offsets[face + 1]
        before[start], after[stop - 1] = stop - 1, start
        dent_count = 0
        for corner in range(start, stop):
            if _turn(plane, before[corner], corner, after[corner]) <= 0:
                dents[dent_count] = corner
                dent_count += 1
        tip, left, tries = start + first_ears[face], stop - start, 0
        while left >= 3 and tries < left:
            tries += 1
            if left == 3 or _is_ear(plane, before, after, tip, dents[:dent_count]):
                row = stop - 2 * face - left
                triangles[row, 0], triangles[row, 1] = before[tip], tip
                triangles[row, 2] = after[tip]
                after[before[tip]], before[after[tip]] = after[tip], before[tip]
                left, tries = left - 1, 0
            tip = after[tip]
        failed[face] = left >= 3
    return triangles, failed


def _ringed(layout: Layout, faces: Polygons) -> tuple[Layout, Ids]:
    """Give each face a copy of its outline, at half the size, and `3 * size - 2` triangles."""
    owners, following = faces.owners(), next_corners(faces.offsets)
    places = None
    if layout.positions is not None:
        outline = layout.positions[faces.corners]
        centres = np.zeros((len(faces.face_ids), 3))
        np.add.at(centres, owners, outline / faces.sizes[owners, None])
        places = outline / 2 + centres[owners] / 2
    inner = len(layout.sources) + np.arange(len(owners))
    apexes = inner[faces.offsets[owners]]
    outer_head, inner_head = faces.corners[following], inner[following]
    triangles = np.stack(
        [
            faces.corners,
            outer_head,
            inner,
            outer_head,
            inner_head,
            inner,
            apexes,
            inner,
            inner_head,
        ],
        axis=1,
    ).reshape(-1, 3)
    is_proper = (triangles[:, 0] != triangles[:, 1]) & (triangles[:, 0] != triangles[:, 2])
    return layout.with_vertices(faces.corners, places), triangles[is_proper]


@entry
def face_normals(corners: Indices, offsets: Ids, points: Floats) -> Floats:
    """Return twice the vector area of each face."""
    normals = np.zeros((len(offsets) - 1, 3))
    for face in range(len(normals)):
        apex = unsigned(corners[offsets[face]])
        for corner in range(offsets[face] + 1, offsets[face + 1] - 1):
            tail, head = unsigned(corners[corner]), unsigned(corners[corner + 1])
            for axis in range(3):
                u, v = (axis + 1) % 3, (axis + 2) % 3
                normals[face, axis] += (points[tail, u] - points[apex, u]) * (
                    points[head, v] - points[apex, v]
                ) - (points[tail, v] - points[apex, v]) * (points[head, u] - points[apex, u])
    return normals
