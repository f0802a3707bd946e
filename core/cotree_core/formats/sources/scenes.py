"""A scene as one list of polygons: each instance of each part, in its place.

Vertices are joined in three rounds, each only where a boundary is left: within a primitive, within
a part, and between instances. So solids that close up by themselves stay apart where they touch.
"""

import collections
import dataclasses
import graphlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from cotree_core._mesh.welding import weld_points
from cotree_core.formats.sources import joining
from cotree_core.formats.sources.values import PolygonList, check_declared, check_indices
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, offsets_of, spans
from cotree_core.model.wording import counted

#: One instance that stays where it is. Placements have the shape (instances, 4, 4).
UNMOVED = np.eye(4)[None]


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """A mesh in its own coordinates, and what was done to its primitives to make it."""

    mesh: PolygonList
    joined_vertices: int = 0
    dropped_faces: int = 0


#: Gives the nodes and the parts that a node holds, each with its placements in that node.
Contents = Callable[[Any], Iterable[tuple[Hashable, Floats]]]


def part_of(
    primitives: Iterable[tuple[PolygonList, bool]], max_edges: int, join: bool, poles: bool = False
) -> Part:
    """Put primitives together. Each comes with whether its format splits its vertices at seams."""
    meshes, splits, corners = [], [], 0
    for primitive, is_split in primitives:
        check_declared(corners := corners + len(primitive.corners), "corners", max_edges)
        check_indices(primitive.corners, len(primitive.points))
        if len(primitive.sizes):
            meshes.append(primitive)
            splits.append(is_split)
    mesh, starts = joining.concatenated(meshes)
    owners = np.repeat(np.arange(len(meshes)), [len(each.sizes) for each in meshes])
    groups = np.zeros(len(mesh.points), np.int64)
    if len(meshes) > 1:
        groups[mesh.corners] = np.repeat(owners, mesh.sizes)
    if len(mesh.corners) < len(mesh.points):  # Many parts may share one large array of points.
        used, renumbered = np.unique(mesh.corners, return_inverse=True)
        mesh, groups = joining.with_vertices(mesh, used, renumbered), groups[used]
    if not join or not (any(splits) or len(meshes) > 1):
        return Part(mesh)
    sites = weld_points(np.nan_to_num(mesh.points), 0.0)
    targets = np.arange(len(sites), dtype=np.int32)
    is_back = np.zeros(len(owners), np.bool_)
    if len(meshes) > 1 or (sites != targets).any():
        is_back = _backs(Polygons.of(sites[mesh.corners], mesh.sizes), owners, len(sites))
    mesh, labels = (
        joining.with_faces(mesh, ~is_back),
        np.where(splits, joining.SPLIT, starts)[groups],
    )
    for within in [groups, None] if len(meshes) > 1 else [None]:
        polygons = Polygons.of(targets[mesh.corners], mesh.sizes)
        found = joining.seam_targets(polygons, mesh.points, labels, groups=within, poles=poles)
        targets = found[targets]
    whole = joining.merged(mesh, targets)
    return Part(whole, len(mesh.points) - len(whole.points), int(is_back.sum()))


def _backs(faces: Polygons, owners: Ids, vertex_count: int) -> Mask:
    """Mark the primitives that only repeat faces of others, or the repeats within one.

    That is how a two-sided surface is stored. Faces are compared by the places of their corners.
    """
    numbers = joining.vertex_sets(faces, vertex_count)
    copies, is_back = np.bincount(numbers), np.zeros(len(numbers), np.bool_)
    bounds = offsets_of(np.bincount(owners))
    is_repeated = np.logical_and.reduceat(copies[numbers] > 1, bounds[:-1])
    for primitive in np.flatnonzero(is_repeated)[::-1]:
        own = slice(bounds[primitive], bounds[primitive + 1])
        if (copies[numbers[own]] > 1).all():
            distinct, firsts, times = np.unique(numbers[own], return_index=True, return_counts=True)
            copies[distinct] -= times
            is_back[own] = True
            is_back[own][firsts[copies[distinct] == 0]] = False
    return is_back


def placed(root: Hashable, contents: Contents, max_edges: int, join: bool) -> PolygonList:
    """Return all that lies under a node. The instances of one part follow one another."""
    instances = _instances(root, contents, max_edges)
    mesh, _ = joining.concatenated([_moved(part.mesh, where) for part, where in instances.items()])
    joined = sum(part.joined_vertices * len(where) for part, where in instances.items())
    sizes = [np.full(len(where), len(part.mesh.points)) for part, where in instances.items()]
    if join and sum(map(len, sizes)) > 1:
        labels = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
        polygons = Polygons.of(mesh.corners, mesh.sizes)
        targets = joining.seam_targets(polygons, mesh.points, labels)
        mesh = joining.merged(mesh, targets)
        joined += len(targets) - len(mesh.points)
    notes = joining.joined_note(joined)
    if dropped := sum(part.dropped_faces * len(where) for part, where in instances.items()):
        text = f"dropped {counted(dropped, 'duplicate face')} of a two-sided surface"
        notes.append(Note(NoteKind.DUPLICATE_FACES, dropped, text))
    return dataclasses.replace(mesh, notes=notes)


def _instances(root: Hashable, contents: Contents, max_edges: int) -> dict[Part, Floats]:
    """Return the placements of each part. They are counted before any is computed."""
    links: dict[Hashable, list[tuple[Hashable, Floats]]] = {}
    corners: dict[Hashable, int] = {}
    waiting, stored = [root], 0
    while waiting:
        if (node := waiting.pop()) in links:
            continue
        if isinstance(node, Part):
            links[node], corners[node] = [], len(node.mesh.corners)
            check_declared(stored := stored + corners[node], "corners", max_edges)
        else:
            links[node] = list(contents(node))
            waiting += [child for child, _ in reversed(links[node])]
    children = {node: [child for child, _ in held] for node, held in links.items()}
    try:
        upwards = list(graphlib.TopologicalSorter(children).static_order())
    except graphlib.CycleError:
        raise InvalidInputError("a node of the scene contains itself") from None
    for node in upwards:
        corners.setdefault(node, sum(corners[child] * len(where) for child, where in links[node]))
        check_declared(corners[node], "corners of instances", max_edges)

    arriving = collections.defaultdict(list, {root: [UNMOVED]})
    for node in reversed(upwards):
        if corners[node] and not isinstance(node, Part) and node in arriving:
            own = np.concatenate(arriving.pop(node))[:, None]
            for child, where in links[node]:
                if corners[child] and len(where):
                    arriving[child].append((own @ where).reshape(-1, 4, 4))
    parts = [node for node in links if isinstance(node, Part) and node in arriving]
    return {part: np.concatenate(arriving[part]) for part in parts}


def _moved(mesh: PolygonList, placements: Floats) -> PolygonList:
    """Return the instances of a mesh. Those that are mirrored are wound the other way."""
    if np.array_equal(placements, UNMOVED):
        return dataclasses.replace(mesh, positions=mesh.points[:])  # It shares them with none.
    count = len(placements)
    points = mesh.points @ placements[:, :3, :3].swapaxes(1, 2) + placements[:, None, :3, 3]
    is_mirrored = np.linalg.det(placements[:, :3, :3]) < 0
    backwards = slice(None) if not is_mirrored.any() else _backwards(mesh.sizes)

    def by_corner(rows: Any) -> Any:
        return np.stack([rows, rows[backwards]])[is_mirrored.astype(np.int64)]

    return PolygonList(
        (by_corner(mesh.corners) + len(mesh.points) * np.arange(count)[:, None]).ravel(),
        np.tile(mesh.sizes, count),
        points.reshape(-1, 3),
        appearance=joining.rearranged(
            mesh,
            vertex=lambda rows: np.concatenate([rows] * count),
            face=lambda rows: np.concatenate([rows] * count),
            corner=lambda uvs: by_corner(uvs).reshape(-1, 2),
        ),
    )


def _backwards(sizes: Ids) -> Ids:
    """The corners of each face in the other order, from the same first one."""
    offsets = offsets_of(sizes)
    order = spans(offsets[1:], sizes, -1)
    order[offsets[:-1]] = offsets[:-1]
    return order


def fanned(items: Ids, sizes: Ids | Sequence[int]) -> Ids:
    """Turn fans into rows of triangles."""
    starts, counts = offsets_of(np.asarray(sizes))[:-1], np.subtract(sizes, 2).clip(0)
    second = spans(starts + 1, counts)
    rows: Ids = items[np.stack([np.repeat(starts, counts), second, second + 1], axis=1)]
    return rows
