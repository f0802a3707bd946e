"""The rims of a mesh's holes, as its author meant them.

Where two holes touch, the vertex between them was split when the mesh was read, which made one hole
of the two. Here a rim passes from one copy to the next instead, so that they are two again.
"""

from typing import NamedTuple

import numpy as np

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.polygons import edge_keys
from cotree_core.repair.half_edges import SOLID, HalfEdges
from cotree_core.repair.seams import first_copies
from cotree_core.repair.triangulation import swept_areas


class Rim(NamedTuple):
    """In the order of its cap's corners, which is against that of its half-edges."""

    half_edges: Ids
    points: Floats
    #: The vector area, on the side that the cap faces.
    area: Floats
    length: float


class Rims(NamedTuple):
    listed: list[Rim]
    #: For each vertex, the first of the copies that filling all holes would join.
    names: Ids
    #: The sorted keys of the edges between those names on the boundary.
    edges: Ids


def normals_of(mesh: HalfEdges, rows: Ids) -> Floats:
    """Twice as long as the triangles' areas."""
    a, b, c = mesh.points[mesh.triangles[rows].T]
    return np.cross(b - a, c - a)


def _joinable(mesh: HalfEdges, vertices: Ids, originals: Ids) -> tuple[Ids, Ids]:
    """The names and the edges of `Rims`. Copies stay apart where joining would double an edge."""
    names = first_copies(vertices, originals, mesh.points[: mesh.vertex_count])
    is_open = np.zeros(len(mesh.points), np.bool_)
    is_open[vertices] = True
    sides = np.flatnonzero(is_open[mesh.tails] & np.repeat(mesh.states == SOLID, 3))
    sides = sides[is_open[mesh.heads(sides)]]
    ends = np.stack(np.divmod(np.unique(edge_keys(mesh.tails[sides], mesh.heads(sides))), 1 << 32))
    _, groups, counts = np.unique(edge_keys(*names[ends]), return_inverse=True, return_counts=True)
    apart = np.flatnonzero(np.isin(names, names[ends[:, counts[groups] > 1]]))
    names[apart] = apart
    return names, np.sort(edge_keys(*names[ends]))


def _anticlockwise(mesh: HalfEdges, leaving: Ids) -> Ids:
    """Order the boundary half-edges that leave the copies of one vertex."""
    rows = np.concatenate([mesh.star(vertex) for vertex in mesh.tails[leaving]]) // 3
    up = normals_of(mesh, rows[mesh.states[rows] == SOLID]).sum(axis=0)
    up /= np.linalg.norm(up) or 1
    ways = mesh.points[mesh.heads(leaving)] - mesh.points[mesh.tails[leaving]]
    ways -= np.outer(ways @ up, up)
    return np.argsort(np.arctan2(np.cross(ways[0], ways) @ up, ways @ ways[0]))


def _rim(mesh: HalfEdges, half_edges: Ids) -> Rim:
    points = mesh.points[mesh.tails[half_edges]]
    length = float(np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum())
    return Rim(half_edges, points, swept_areas(points)[-1] / 2, length)


def _apart(mesh: HalfEdges, cycle: Ids, names: Ids) -> list[Rim]:
    """Part a rim where it passes a vertex twice, unless one part lies inside the other."""
    rims, waiting = [], [cycle]
    while waiting:
        cycle, seen = waiting.pop(), dict[int, int]()
        for last, name in enumerate(names[mesh.tails[cycle]].tolist()):
            if (first := seen.setdefault(name, last)) < last:
                parts = cycle[first:last], np.append(cycle[last:], cycle[:first])
                if _rim(mesh, parts[0]).area @ _rim(mesh, parts[1]).area >= 0:
                    waiting += parts
                    break
        else:
            rims.append(_rim(mesh, cycle[::-1]))
    return rims


def rims_of(mesh: HalfEdges, originals: Ids) -> Rims:
    """`originals` tells which vertices are copies of one."""
    boundary = mesh.boundary()
    boundary = boundary[np.argsort(mesh.tails[boundary])]
    tails = mesh.tails[boundary].astype(np.int64)
    names, edges = _joinable(mesh, tails, originals)
    # A rim that arrives at a copy goes on from the next copy round the vertex.
    onward = np.arange(len(tails))
    pinched = np.flatnonzero(np.bincount(names[tails])[names[tails]] > 1)
    pinched = pinched[np.argsort(names[tails[pinched]], kind="stable")]
    for copies in np.split(pinched, np.flatnonzero(np.diff(names[tails[pinched]])) + 1):
        if len(copies):
            copies = copies[_anticlockwise(mesh, boundary[copies])]
            onward[copies] = np.roll(copies, -1)
    successors = dict(enumerate(onward[np.searchsorted(tails, mesh.heads(boundary))].tolist()))
    listed = []
    for place in range(len(tails)):
        cycle = []
        while place in successors:
            cycle.append(place)
            place = successors.pop(place)
        listed += _apart(mesh, boundary[cycle], names) if cycle else []
    return Rims(listed, names, edges)
