"""Stitching the cracks at T-junctions, by dividing each edge at the vertices that lie on it."""

import numpy as np

from cotree_core._mesh.polygons import surface_from_polygons
from cotree_core._mesh.t_junctions import t_junctions
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.exporting import layout_of, original_ids
from cotree_core.model.kernels.triangulating import Layout
from cotree_core.model.polygons import Polygons, edge_keys


def first_copies(vertices: Ids, originals: Ids, points: Floats) -> Ids:
    """For each point, itself; but for these vertices, the first with their original and place."""
    rows = np.column_stack([originals[vertices], points[vertices] + 0.0])
    _, firsts, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    names = np.arange(len(points))
    names[vertices] = vertices[firsts[groups.ravel()]]
    return names


def _lone_sides(triangles: Ids) -> tuple[Ids, Ids]:
    """The sides that have no other on their edge, and their ends."""
    ends = np.stack([triangles.ravel(), triangles[:, [1, 2, 0]].ravel()], axis=1)
    _, firsts, counts = np.unique(edge_keys(*ends.T), return_index=True, return_counts=True)
    return firsts[counts == 1], ends[firsts[counts == 1]]


def stitched(layout: Layout, originals: Ids, on_boundary: Ids) -> tuple[Layout, int]:
    """Return a layout of triangles without its T-junctions, and their number.

    Vertices keep their indices. The layout stays as it is if stitching would give no surface.
    """
    points = layout.positions
    if points is None or not len(on_boundary):
        return layout, 0
    names = first_copies(on_boundary, originals, points)
    triangles = names[layout.polygons.corners].reshape(-1, 3)
    rows = np.flatnonzero(np.isin(triangles, on_boundary).sum(axis=1) > 1)
    near, parents = triangles[rows], rows
    while True:
        sides, ends = _lone_sides(near)
        is_open = np.isin(ends, on_boundary).all(axis=1)
        edges, middles = t_junctions(ends[is_open], sides[is_open] // 3, points)
        sides = sides[is_open][edges]
        # A triangle is divided once a round.
        divided, firsts = np.unique(sides // 3, return_index=True)
        if not len(divided):
            break
        sides, middles, halves = sides[firsts] % 3, middles[firsts], near[divided]
        near[divided, sides] = halves[np.arange(len(sides)), (sides + 1) % 3] = middles
        near, parents = np.concatenate([near, halves]), np.append(parents, parents[divided])
    if len(near) == len(rows):
        return layout, 0
    triangles[rows] = near[: len(rows)]
    triangles = np.concatenate([triangles, near[len(rows) :]])
    face_ids = np.append(layout.polygons.face_ids, layout.polygons.face_ids[parents[len(rows) :]])
    try:
        surface, _ = surface_from_polygons(triangles, points)
    except InvalidInputError:
        return layout, 0
    corners, offsets, faces = layout_of(surface, True, "triangles").polygons
    polygons = Polygons(surface.vertex_ids[corners].astype(np.int32), offsets, face_ids[faces])
    is_copy = surface.vertex_ids >= len(points)
    copied = original_ids(surface)[is_copy].astype(np.int32)
    layout = layout._replace(polygons=polygons).with_vertices(copied, points[copied])
    return layout, len(near) - len(rows)
