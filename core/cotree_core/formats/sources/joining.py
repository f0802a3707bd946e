"""Putting lists of polygons together, and joining them by position where a format splits them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cotree_core._mesh.non_manifold import mates_of
from cotree_core._mesh.stitching import LONE
from cotree_core._mesh.welding import CRACK_OF_EDGE, rounding_of, weld_within
from cotree_core.formats.sources.values import Appearance, PolygonList, field_names
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, next_corners
from cotree_core.model.surface_arrays import check_finite
from cotree_core.model.wording import counted

#: The label of vertices that may be joined to any other.
SPLIT = -1


def concatenated(meshes: Sequence[PolygonList]) -> tuple[PolygonList, Ids]:
    """Return one list, and each mesh's first vertex. Meshes with the same array share it."""
    if len(meshes) == 1:
        return meshes[0], np.zeros(1, np.int64)
    places: dict[int, int] = {}
    arrays, count = [np.empty((0, 3))], 0
    for mesh in meshes:
        if id(mesh.points) not in places:
            places[id(mesh.points)] = count
            arrays.append(mesh.points)
            count += len(mesh.points)
    starts, none = np.array([places[id(mesh.points)] for mesh in meshes], np.int64), np.arange(0)
    whole = PolygonList(
        np.concatenate([none, *(m.corners + s for m, s in zip(meshes, starts, strict=True))]),
        np.concatenate([none, *(mesh.sizes for mesh in meshes)]),
        np.concatenate(arrays),
        [note for mesh in meshes for note in mesh.notes],
        appearance=lambda: _appearance_of_all(meshes, starts, count),
    )
    return whole, starts


def _appearance_of_all(meshes: Sequence[PolygonList], starts: Ids, count: int) -> Appearance:
    found, uvs, face_materials, data = Appearance(), [], [], []
    numbers: dict[int, int] = {}
    for mesh, start in zip(meshes, starts, strict=True):
        own = mesh.appearance()
        if own.vertex_colours is not None:
            if found.vertex_colours is None:
                found.vertex_colours = np.ones((count, 4))
            colours = own.vertex_colours[mesh.corners]
            found.vertex_colours[start + mesh.corners, : colours.shape[1]] = colours
        for name, rows in own.vertex_data.items():
            blank = np.zeros((count, *rows.shape[1:]), rows.dtype)
            if (whole := found.vertex_data.setdefault(name, blank)).shape == blank.shape:
                whole[start : start + len(rows)] = rows
        data.append(own.face_data)
        missing = np.full((len(mesh.corners), 2), np.nan)
        uvs.append(missing if own.corner_uvs is None else own.corner_uvs)
        for material in own.materials:
            if numbers.setdefault(id(material), len(numbers)) == len(found.materials):
                found.materials.append(material)
        renumbered = np.array([*(numbers[id(material)] for material in own.materials), -1])
        given = np.full(len(mesh.sizes), -1) if own.face_materials is None else own.face_materials
        face_materials.append(renumbered[given])
        found.others += [other for other in own.others if other not in found.others]
    if any(np.isfinite(rows).any() for rows in uvs):
        found.corner_uvs = np.concatenate(uvs)
    for name in dict.fromkeys(name for own_data in data for name in own_data):
        parts = [own_data[name] for own_data in data if name in own_data]
        if len(parts) == len(meshes) and len({part.shape[1:] for part in parts}) == 1:
            found.face_data[name] = np.concatenate(parts)
        else:
            found.others += field_names([name])
    if numbers:
        found.face_materials = np.concatenate(face_materials)
    return found


def rearranged(mesh: PolygonList, **rows: Callable[[Any], Any]) -> Callable[[], Appearance]:
    """Return the mesh's appearance, after `Appearance.with_rows`."""
    return lambda: mesh.appearance().with_rows(**rows)


def with_faces(mesh: PolygonList, kept: Mask) -> PolygonList:
    if kept.all():
        return mesh
    corners = np.repeat(kept, mesh.sizes)
    looks = rearranged(mesh, corner=lambda rows: rows[corners], face=lambda rows: rows[kept])
    return dataclasses.replace(
        mesh, corners=mesh.corners[corners], sizes=mesh.sizes[kept], appearance=looks
    )


def with_vertices(mesh: PolygonList, kept: Ids, corners: Ids) -> PolygonList:
    looks = rearranged(mesh, vertex=lambda rows: rows[kept])
    return dataclasses.replace(mesh, corners=corners, positions=mesh.points[kept], appearance=looks)


def merged(mesh: PolygonList, targets: Indices) -> PolygonList:
    """Replace each vertex by its target, and number those that are left from 0."""
    is_kept = targets == np.arange(len(targets))
    if is_kept.all():
        return mesh
    numbers = (is_kept.cumsum() - 1)[targets]
    return with_vertices(mesh, np.flatnonzero(is_kept), numbers[mesh.corners])


def seam_targets(
    polygons: Polygons,
    points: Floats,
    labels: Ids,
    *,
    groups: Ids | None = None,
    poles: bool = False,
) -> Indices:
    """Return the vertex that each becomes, so that boundary edges in one place are one edge.

    Two edges whose vertices have the same label stay apart, unless it is `SPLIT`. So do those of
    different `groups`. Rounding is allowed for, and `poles` collapses edges of no length.
    """
    # The exact round is far cheaper, and leaves little for the other.
    exact = _seam_round(polygons, points, labels, groups, poles, rounded=False)
    if exact is None:
        return np.arange(len(points), dtype=np.int32)
    joined = polygons._replace(corners=exact[polygons.corners])
    near = _seam_round(joined, points, labels, groups, poles, rounded=True)
    return exact if near is None else near[exact]


def _seam_round(
    polygons: Polygons, points: Floats, labels: Ids, groups: Ids | None, poles: bool, rounded: bool
) -> Indices | None:
    """Return None if there is no boundary."""
    targets = np.arange(len(points), dtype=np.int32)
    lone = np.flatnonzero(mates_of(polygons, len(points)) == LONE)
    if not len(lone):
        return None
    tails, heads = polygons.corners[lone], polygons.corners[next_corners(polygons.offsets)[lone]]
    rim = _ends(len(points), tails, heads)
    check_finite(places := points[rim], rim)
    reach = np.zeros(3)
    if rounded:
        lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
        reach = np.minimum(rounding_of(places, points), CRACK_OF_EDGE * np.median(lengths))
    sites = targets.copy()
    sites[rim] = rim[weld_within(places, reach)]
    if groups is not None:
        sites[rim] = _firsts(rim, groups[rim] << 32 | sites[rim])

    mates = mates_of(polygons._replace(corners=sites[polygons.corners]), len(points))[lone]
    is_apart = (mates >= 0) & (labels[tails] == labels[polygons.corners[mates.clip(0)]])
    is_seam = (mates != LONE) & ~(is_apart & (labels[tails] != SPLIT))
    is_seam[sites[tails] == sites[heads]] = poles
    seam = _ends(len(points), tails[is_seam], heads[is_seam])
    firsts = np.full(len(points), len(points))
    np.minimum.at(firsts, sites[seam], seam)
    targets[seam] = firsts[sites[seam]]
    return targets


def _ends(count: int, tails: Indices, heads: Indices) -> Ids:
    is_end = np.zeros(count, np.bool_)
    is_end[tails] = is_end[heads] = True
    return np.flatnonzero(is_end)


def _firsts(items: Ids, keys: Ids) -> Ids:
    """For each item, the first one that has its key."""
    _, firsts, ranks = np.unique(keys, return_index=True, return_inverse=True)
    return items[firsts[ranks]]


def vertex_sets(polygons: Polygons, vertex_count: int) -> Ids:
    """Number the faces from 0, alike if they have the same vertices. No face may be empty.

    A face is known by 128 bits: the sum of a random number for each of its vertices.
    """
    if not len(polygons.face_ids):
        return np.arange(0)
    first, second = (
        np.add.reduceat(keys[polygons.corners], polygons.offsets[:-1])
        for keys in np.random.default_rng().integers(-(2**63), 2**63, (2, vertex_count))
    )
    order = np.argsort(first)
    numbers = np.zeros_like(order)
    numbers[order[1:]] = ((np.diff(first[order]) != 0) | (np.diff(second[order]) != 0)).cumsum()
    return numbers


def first_of_each(numbers: Ids) -> Mask:
    """Mark the first item that has each number."""
    places = np.arange(len(numbers))
    firsts = np.full(numbers.max(initial=-1) + 1, len(numbers))
    np.minimum.at(firsts, numbers, places)
    is_first: Mask = firsts[numbers] == places
    return is_first


def joined_note(count: int) -> list[Note]:
    text = (
        f"joined {counted(count, 'vertex')} at seams to others in the same position;"
        " --no-join (join=False) keeps them apart"
    )
    return [Note(NoteKind.JOINED_VERTICES, count, text)] if count else []
