"""The objects of other libraries, told apart by their attributes, so that none is imported."""

import ctypes
import dataclasses
from collections.abc import Mapping
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cotree_core.formats.sources.values import Gem, PolygonList, RotationSystem
from cotree_core.model.arrays import Floats, Ids, float_array, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import checked_points, flat_lists
from cotree_core.model.surface import SurfaceLike

#: A weight for each edge by its id, or for some edges by their two vertices.
Weights = ArrayLike | Mapping[tuple[int, int], float]


def _has(source: object, *names: str) -> bool:
    return all(hasattr(source, name) for name in names)


def holds_surface(source: object) -> TypeGuard[SurfaceLike]:
    """Whether it is one of our own: a `Surface`, or what has or gives one."""
    is_mesh = _has(source, "vertices", "faces")
    return not is_mesh and any(_has(source, name) for name in ("edge_ids", "snapshot", "surface"))


def graph_of(source: Any) -> tuple[Gem | RotationSystem, list[Note]] | None:
    """Return the embedded graph that `source` is, with notes, or None if it is none."""
    if isinstance(source, Gem | RotationSystem):
        return source, []
    if _has(source, "get_data", "neighbors_cw_order"):
        return _from_neighbours(source.get_data())
    if _has(source, "get_embedding"):
        if (embedding := source.get_embedding()) is None:
            raise InvalidInputError("the graph has no embedding; call its set_embedding first")
        return _from_neighbours(embedding)
    return _from_neighbours(source) if isinstance(source, Mapping) else None


def _from_neighbours(neighbours: Mapping[Any, Any]) -> tuple[RotationSystem, list[Note]]:
    labels = list(neighbours)
    if all(isinstance(label, Integral) for label in labels):
        labels.sort()
    if unordered := [label for label in labels if isinstance(neighbours[label], set | frozenset)]:
        raise InvalidInputError(
            f"the neighbours of vertex {unordered[0]!r} are a set; list them in their cyclic order"
        )
    edges: dict[frozenset[Any], int] = {}
    try:
        rings = {label: dict.fromkeys(neighbours[label]) for label in labels}
        repeating = [label for label in labels if len(rings[label]) != len(neighbours[label])]
    except TypeError:
        raise InvalidInputError("a dict must give each vertex's neighbours, in order") from None
    for label, ring in rings.items():
        if label in ring or label in repeating[:1]:
            raise InvalidInputError(
                f"vertex {label!r} lists itself, or a neighbour twice; give loops and parallel"
                " edges as a RotationSystem"
            )
        for other in ring:
            if label not in rings.get(other, ()):
                raise InvalidInputError(f"vertex {label!r} lists {other!r}, but is not listed back")
    rotations = [
        [edges.setdefault(frozenset((label, other)), len(edges)) for other in ring]
        for label, ring in rings.items()
    ]
    if labels == list(range(len(labels))):
        return RotationSystem(rotations), []
    shown = ", ".join(map(repr, labels[:5])) + ", ..." * (len(labels) > 5)
    text = f"numbered the vertices from 0, in the order {shown}"
    return RotationSystem(rotations), [Note(NoteKind.RENUMBERED_VERTICES, len(labels), text)]


def polygons_of(source: Any, max_edges: int, join: bool = True) -> PolygonList:
    """Return the polygons of a mesh, with its own numbering of vertices and faces."""
    if isinstance(source, PolygonList):
        return source
    if isinstance(source, tuple | list) and len(source) == 2:
        return _listed(*source)
    if isinstance(source, tuple) and len(source) == 4 and np.shape(source[3]) == (len(source[0]),):
        return _listed(*source[:2])  # marching_cubes adds normals and values.
    if _has(source, "IsA", "GetNumberOfCells"):
        from cotree_core.formats.sources import cells, vtk_cells  # These load the kernels.

        return cells.surface_of(vtk_cells.cells_of(source, max_edges), join)
    if _has(source, "vertices", "faces"):
        return _listed(source.vertices, source.faces)
    if _has(source, "graph", "geometry"):
        return _from_scene(source, max_edges)
    if _has(source, "vertices", "triangles"):
        return _listed(np.asarray(source.vertices), np.asarray(source.triangles))
    if _has(source, "vertex", "triangle", "to_legacy"):
        return polygons_of(source.to_legacy(), max_edges)
    if _has(source, "points", "cells", "cell_data"):
        from cotree_core.formats.sources.meshio_cells import from_meshio

        return from_meshio(source)
    if _has(source, "points", "topology"):
        return _from_meshlib(source)
    raise InvalidInputError(
        f"cannot make a map from a {type(source).__name__}: give a path, bytes, a file, (V, F), a"
        " mesh of trimesh, PyVista, Open3D, meshio or MeshLib, a dict of neighbour lists, a Gem, a"
        " RotationSystem, a Surface, a Map or a Reading"
    )


def _listed(positions: Any, faces: Any) -> PolygonList:
    corners, sizes = flat_lists(faces, None, "faces", "face_sizes")
    is_ready = type(positions) is np.ndarray and positions.shape[1:] == (3,)
    if positions is not None and not (is_ready and positions.dtype == np.float64):
        positions = checked_points(positions)
    return PolygonList(corners, sizes, positions)


def _from_scene(scene: Any, max_edges: int) -> PolygonList:
    from cotree_core.formats.sources import scenes

    parts = {
        name: scenes.part_of([(_listed(mesh.vertices, mesh.faces), False)], max_edges, False)
        for name, mesh in scene.geometry.items()
        if hasattr(mesh, "faces")
    }
    instances = [scene.graph[node] for node in scene.graph.nodes_geometry]
    held = [(parts[name], matrix[None]) for matrix, name in instances if name in parts]
    mesh = scenes.placed(None, lambda _: held, max_edges, False)
    notes = ignored(len(instances) - len(held), "object", "without faces")
    return dataclasses.replace(mesh, notes=notes)


def _from_meshlib(mesh: Any) -> PolygonList:
    triangulation = mesh.topology.getTriangulation()
    triangles = _triples(triangulation.vec, np.int32).astype(np.int64)
    # A deleted face keeps its place, and has no vertices.
    is_live = (triangles >= 0).all(axis=1)
    points = checked_points(_triples(mesh.points.vec, np.float32))
    return PolygonList(triangles[is_live].ravel(), np.where(is_live, 3, 0), points)


def _triples(vector: Any, item_type: type[np.generic]) -> NDArray[Any]:
    """Copy one of MeshLib's vectors, which offer their address but not a buffer."""
    size = len(vector) * 3 * np.dtype(item_type).itemsize
    if len(vector) * vector.element_type_byte_size != size:
        raise InvalidInputError("this version of MeshLib is not read; pass (V, F) instead")
    data = ctypes.string_at(vector.data_pointer(), size) if size else b""
    return np.frombuffer(data, item_type).reshape(-1, 3)


def weight_columns(weights: Weights) -> tuple[Floats, Ids | None]:
    """Return the weights, and the two vertices of each if they are given so."""
    if not isinstance(weights, Mapping):
        return float_array(weights, "weights"), None
    pairs = integer_array(list(weights), "the keys of weights")
    if len(weights) and pairs.shape != (len(weights), 2):
        raise InvalidInputError("the keys of weights must be pairs of vertices")
    return float_array(list(weights.values()), "weights"), pairs.reshape(-1, 2)
