"""From a surface to polygons that give the same topology when they are stitched again."""

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.triangulating import Layout, triangulated
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.kernels.walking import face_walks
from cotree_core.model.mesh import Mesh
from cotree_core.model.polygons import Polygons, edge_keys, next_corners, offsets_of
from cotree_core.model.surface_arrays import SurfaceArrays


def mesh_of(surface: SurfaceArrays, triangles: bool) -> Mesh:
    """What `Surface.to_mesh` returns."""
    validate_surface(surface)
    polygons, positions, sources, _ = layout_of(surface, triangles, "a list of polygons")
    corners, sizes = polygons.corners.astype(np.int64), polygons.sizes
    faces: Ids | list[list[int]]
    if (sizes == sizes[:1]).all():
        faces = corners.reshape(len(sizes), sizes.max(initial=3))
    else:
        flat, bounds = corners.tolist(), polygons.offsets.tolist()
        faces = list(map(flat.__getitem__, map(slice, bounds, bounds[1:])))
    return Mesh(
        vertices=positions,
        faces=faces,
        vertex_ids=surface.vertex_ids[sources],
        source_vertices=original_ids(surface)[sources],
        source_faces=polygons.face_ids,
    )


def original_ids(surface: SurfaceArrays) -> Ids:
    return surface.vertex_ids if surface.originals is None else surface.originals


def layout_of(surface: SurfaceArrays, triangles: bool, holder: str) -> Layout:
    """As `undivided_layout`, with the faces that were triangles divided, or else all faces."""
    layout, sizes = undivided_layout(surface, holder)
    return triangulated(layout, (sizes == 3) | triangles)


def undivided_layout(surface: SurfaceArrays, holder: str) -> tuple[Layout, Indices]:
    """Return the faces that are not holes, and the sizes that they have in the surface.

    `holder` names what a refusal says cannot hold them.

    Polygons know an edge only by its ends, and a vertex only as one fan. So a vertex that the
    boundary passes twice is split, and of parallel edges all but one get a vertex in the middle.
    """
    if obstacle := _obstacle(surface):
        raise cannot_hold(holder, obstacle)
    flags, sizes = face_walks(surface)
    is_face, ends, sources = ~surface.is_hole, surface.ends, np.arange(len(surface.vertex_ids))
    if surface.is_hole.any():
        flags, sizes = flags[np.repeat(is_face, sizes)], sizes[is_face]
        ends = ends.copy()
        copied = _split_fans(surface.se, surface.is_hole[surface.sides], ends.ravel(), len(sources))
        sources = np.append(sources, copied)
    polygons = Polygons(ends.ravel()[flags >> 1], offsets_of(sizes), surface.face_ids[is_face])
    points = None if surface.positions is None else surface.positions.take(sources, axis=0)

    is_spike = flags >> 2 == flags[next_corners(polygons.offsets)] >> 2
    if is_spike.any():
        edge = surface.edge_ids[flags[is_spike.argmax()] >> 2]
        raise cannot_hold(holder, f"edge {edge} ends inside a face")
    return _without_parallels(Layout(polygons, points, sources, sources), ends, flags >> 2), sizes


def cannot_hold(holder: str, obstacle: str) -> InvalidInputError:
    return InvalidInputError(
        f"{holder} cannot hold this surface: {obstacle}; the gem format (.json) can"
    )


def _obstacle(surface: SurfaceArrays) -> str | None:
    if len(surface.isolated):
        return f"vertex {surface.vertex_ids[surface.isolated[0, 0]]} has no edge"
    is_loop = surface.ends[:, 0] == surface.ends[:, 1]
    if is_loop.any():
        return f"edge {surface.edge_ids[is_loop.argmax()]} is a loop"
    is_bare = np.logical_and(*surface.is_hole[surface.sides].T)
    if is_bare.any():
        return f"edge {surface.edge_ids[is_bare.argmax()]} has a hole on both sides"
    return None


@entry
def _split_fans(se: Indices, is_open: Mask, ends: Indices, vertex_count: int) -> Ids:
    """Give each fan between holes, but a vertex's first, a new vertex. Return what each copies."""
    has_fan, walked = np.zeros(vertex_count, np.bool_), np.zeros(len(ends), np.bool_)
    copied, copies = np.empty(is_open.sum(), np.int64), 0
    for start in range(len(se)):
        if not is_open[start >> 2, start & 1] or walked[start >> 1]:
            continue
        vertex = signed(ends[start >> 1])
        if has_fan[vertex]:
            copied[copies], vertex = vertex, vertex_count + copies
            copies += 1
        else:
            has_fan[vertex] = True
        flag = start ^ 1
        while True:
            ends[flag >> 1], walked[flag >> 1] = vertex, True
            if is_open[flag >> 2, flag & 1]:
                break
            flag = signed(se[flag]) ^ 1
    return copied[:copies]


def _without_parallels(layout: Layout, ends: Indices, side_edges: Indices) -> Layout:
    keys = edge_keys(ends[:, 0], ends[:, 1])
    if np.diff(np.sort(keys)).all():
        return layout
    order = np.argsort(keys, kind="stable")
    halved = np.sort(order[1:][np.diff(keys[order]) == 0])
    middles = np.full(len(ends), -1, np.int32)
    middles[halved] = len(layout.sources) + np.arange(len(halved))
    is_halved = middles[side_edges] >= 0
    corners, offsets, face_ids = layout.polygons
    corners = np.insert(corners, np.flatnonzero(is_halved) + 1, middles[side_edges[is_halved]])
    polygons = Polygons(corners, offsets + offsets_of(is_halved)[offsets], face_ids)
    points = None if layout.positions is None else (layout.positions[ends[halved]] / 2).sum(axis=1)
    return layout._replace(polygons=polygons).with_vertices(
        ends[halved, 0], points, ends[halved, 1]
    )
