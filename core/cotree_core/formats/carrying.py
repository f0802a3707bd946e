"""Carrying a source's colours, textures, materials and data to a surface made from it."""

import numpy as np

from cotree_core.formats.sources.values import Appearance, PolygonList
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.kernels.triangulating import Layout
from cotree_core.model.polygons import Polygons, offsets_of, spans
from cotree_core.model.surface import Surface


def carried(
    source: PolygonList, surface: Surface, layout: Layout, original_faces: Ids | None = None
) -> Appearance:
    """Return the source's appearance for the vertices, faces and corners of `layout`.

    The surface's ids, and the originals of its copies, must be the source's indices.
    `original_faces` may give another source face for each face that is no hole. Without one, a new
    face looks like a face at its first corner; a new vertex that copies none takes the mean
    colour of its neighbours, and the data of one of them.
    """
    given = source.appearance()
    polygons, names = layout.polygons, original_ids(surface)
    vertex_count = int(source.corners.max(initial=-1)) + 1
    names = np.where(names < vertex_count, names, -1)
    ends = names[layout.sources], names[layout.partners]

    # The last entry of each such table stands for what the source does not have.
    corner_at = np.full(vertex_count + 1, -1)
    corner_at[source.corners] = np.arange(len(source.corners))
    owners = np.append(np.repeat(np.arange(len(source.sizes)), source.sizes), -1)
    faces = polygons.face_ids
    if original_faces is not None:
        faces = original_faces[np.searchsorted(surface.face_ids[~surface.is_hole], faces)]
    beside = owners[corner_at[ends[0][polygons.corners[polygons.offsets[:-1]]]]]
    faces = np.where(faces < len(source.sizes), faces, beside)

    donors = _spread(ends[0], polygons)
    found = given.with_rows(vertex=lambda rows: rows[donors], face=lambda rows: rows[faces])
    if given.vertex_colours is not None:
        first, second = (_padded(given.vertex_colours, np.nan)[end] for end in ends)
        found.vertex_colours = _blended((first + second) / 2, polygons)
    if given.face_colours is not None:
        found.face_colours = _padded(given.face_colours, 1)[faces]
    if given.face_materials is not None:
        found.face_materials = np.append(given.face_materials, -1)[faces]
    if given.corner_uvs is not None:
        uvs, corner_faces = _padded(given.corner_uvs, np.nan), faces[polygons.owners()]
        first, second = (
            uvs[_source_corners(source, corner_faces, end[polygons.corners], corner_at)]
            for end in ends
        )
        found.corner_uvs = first / 2 + second / 2
    return found


def _spread(donors: Ids, polygons: Polygons) -> Ids:
    """Replace each -1 by what a neighbour has, ring by ring, where there is one."""
    donors, takers, givers = donors.copy(), polygons.corners, polygons.heads()
    while (is_reached := (donors[takers] < 0) & (donors[givers] >= 0)).any():
        donors[takers[is_reached]] = donors[givers[is_reached]]
        is_open = donors[takers] < 0
        takers, givers = takers[is_open], givers[is_open]
    return donors


def _blended(colours: Floats, polygons: Polygons) -> Floats:
    """Fill the rows that are NaN from their neighbours, ring by ring. The rest are white."""
    tails, heads = polygons.corners, polygons.heads()
    takers, givers = np.append(tails, heads), np.append(heads, tails)
    while True:
        is_open = np.isnan(colours[takers, 0])
        takers, givers = takers[is_open], givers[is_open]
        is_known = ~np.isnan(colours[givers, 0])
        if not is_known.any():
            return np.nan_to_num(colours, nan=1)
        reached, ranks, counts = np.unique(
            takers[is_known], return_inverse=True, return_counts=True
        )
        colours[reached] = 0
        np.add.at(colours, takers[is_known], colours[givers[is_known]] / counts[ranks, None])


def _padded(rows: Floats, filler: float) -> Floats:
    return np.pad(rows, ((0, 1), (0, 0)), constant_values=filler)


def _source_corners(source: PolygonList, faces: Ids, vertices: Ids, corner_at: Ids) -> Ids:
    """Find each face's corner at a vertex, or welded to it; or else any corner at that vertex."""
    keys = np.repeat(np.arange(len(source.sizes)), source.sizes) << 32 | source.corners
    order, wanted = np.argsort(keys, kind="stable"), faces << 32 | vertices
    corners: Ids = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    is_missing = keys[corners] != wanted
    corners[is_missing] = corner_at[vertices[is_missing]]
    missing = np.flatnonzero(is_missing & (faces >= 0) & (vertices >= 0))
    if len(missing) and source.positions is not None:
        sizes = source.sizes[faces[missing]]
        candidates = spans(offsets_of(source.sizes)[faces[missing]], sizes)
        places = source.positions[np.repeat(vertices[missing], sizes)]
        gaps = np.abs(source.positions[source.corners[candidates]] - places).max(axis=1)
        ranked, bounds = np.lexsort((gaps, np.repeat(missing, sizes))), offsets_of(sizes)
        nearest, furthest = ranked[bounds[:-1]], ranked[bounds[1:] - 1]
        is_welded = gaps[nearest] < gaps[furthest] / 4
        # A vertex that was welded into another is in the surface no more.
        is_welded &= ~np.isin(source.corners[candidates[nearest]], vertices)
        corners[missing[is_welded]] = candidates[nearest[is_welded]]
    return corners
