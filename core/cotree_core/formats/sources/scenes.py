"""A trimesh scene as one list of triangles."""

import dataclasses
import functools
from typing import Any

import numpy as np

from cotree_core.formats.sources.values import (
    Appearance,
    Material,
    PolygonList,
    check_declared,
    unit_colours,
)
from cotree_core.model.arrays import Floats, Ids, Mask, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import checked_points, edge_keys
from cotree_core.model.wording import counted


def from_scene(scene: Any, max_edges: int, *, joins_seams: bool = False) -> PolygonList:
    """Place each instance of each mesh. `joins_seams` is for formats that split vertices there."""
    instances = [scene.graph[node] for node in scene.graph.nodes_geometry]
    placed = [(matrix, scene.geometry[name]) for matrix, name in instances]
    placed = [(matrix, mesh) for matrix, mesh in placed if len(getattr(mesh, "faces", ()))]
    notes = ignored(len(instances) - len(placed), "object", "without faces")
    meshes = [mesh for _, mesh in placed]
    check_declared(sum(mesh.faces.size for mesh in meshes), "corners", max_edges)
    check_declared(sum(len(mesh.vertices) for mesh in meshes), "vertices", max_edges)
    places, tables, count = [np.empty((0, 3))], [np.empty((0, 3), np.int64)], 0
    for matrix, mesh in placed:
        faces = integer_array(mesh.faces, "faces")
        if faces.min() < 0 or faces.max() >= len(mesh.vertices):
            raise InvalidInputError("a face names a vertex that its mesh does not have")
        places.append(checked_points(mesh.vertices) @ matrix[:3, :3].T + matrix[:3, 3])
        is_mirrored = np.linalg.det(matrix[:3, :3]) < 0
        tables.append(count + (faces[:, [0, 2, 1]] if is_mirrored else faces))
        count += len(mesh.vertices)
    points, triangles = np.concatenate(places), np.concatenate(tables)
    targets = np.arange(count)
    if joins_seams:
        # Parts that close up by themselves come first, so solids that touch stay apart.
        parts = np.repeat(np.arange(len(meshes)), [len(mesh.vertices) for mesh in meshes])
        for groups in (parts, np.zeros_like(parts))[: len(meshes)]:
            targets = _joined_on_boundary(points, targets[triangles], groups)[targets]
    is_kept = targets == np.arange(count)
    if joined := count - int(is_kept.sum()):
        text = f"joined {counted(joined, 'vertex')} at seams to others in the same position"
        notes.append(Note(NoteKind.JOINED_VERTICES, joined, text))
    return PolygonList(
        (is_kept.cumsum() - 1)[targets[triangles]].ravel(),
        np.full(len(triangles), 3),
        points[is_kept],
        notes,
        appearance=functools.partial(_appearance, meshes, triangles, is_kept),
    )


def _joined_on_boundary(points: Floats, triangles: Ids, groups: Ids) -> Ids:
    """Send each vertex on a boundary to the first such one of its group in the same position."""
    keys = edge_keys(triangles, np.roll(triangles, -1, axis=1))
    edges, sides = np.unique(keys, return_counts=True)
    is_open = np.zeros(len(points), np.bool_)
    for ends in np.divmod(edges[sides == 1], 1 << 32):
        is_open[ends] = True
    vertices = np.flatnonzero(is_open)
    rows = np.column_stack([points[vertices], groups[vertices]])
    order = np.lexsort(rows.T)
    is_first = np.ones(len(order), np.bool_)
    is_first[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    targets = np.arange(len(points))
    targets[vertices[order]] = vertices[order[is_first]][is_first.cumsum() - 1]
    return targets


def _appearance(meshes: list[Any], triangles: Ids, is_kept: Mask) -> Appearance:
    colours, uvs = np.ones((len(is_kept), 4)), np.full((len(is_kept), 2), np.nan)
    found, face_materials, start = Appearance(), [], 0
    numbers: dict[int, int] = {}
    for mesh in meshes:
        own, visual = slice(start, start + len(mesh.vertices)), mesh.visual
        start = own.stop
        given: Any = getattr(visual, "vertex_attributes", {}).get("color")
        if visual.kind in ("vertex", "face"):
            given = visual.vertex_colors
        if np.shape(given) in ((len(mesh.vertices), 3), (len(mesh.vertices), 4)):
            colours[own, : np.shape(given)[1]] = unit_colours(given)
            found.vertex_colours = colours
        if np.shape(getattr(visual, "uv", ())) == (len(mesh.vertices), 2):
            uvs[own] = visual.uv
            found.corner_uvs = uvs
        material = getattr(visual, "material", None)
        if material is not None and id(material) not in numbers:
            numbers[id(material)] = len(numbers)
            found.materials.append(Material(material.name or "material", material))
        face_materials.append(np.full(len(mesh.faces), numbers.get(id(material), -1)))
    return dataclasses.replace(
        found,
        vertex_colours=None if found.vertex_colours is None else colours[is_kept],
        corner_uvs=None if found.corner_uvs is None else uvs[triangles.ravel()],
        face_materials=np.concatenate(face_materials) if numbers else None,
        others=["all else of the scene, such as normals and the names of its parts"],
    )
