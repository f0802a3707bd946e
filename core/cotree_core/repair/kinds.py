"""Telling handles from tunnels.

A loop round a handle bounds a disk in the material, and one round a tunnel bounds a disk outside.
Take any closed path that crosses the loop once, and sink it slightly into the material. It then
passes through the disk of a handle, and so links the loop, but misses the disk of a tunnel. Only
the geometry at the crossing decides which way the two pass, so thin or rough parts do no harm.
"""

from collections.abc import Sequence

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.exporting import layout_of
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.model.surface import Surface
from cotree_core.model.values import Loop
from cotree_core.repair.half_edges import SOLID, HalfEdges, following, preceding
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.vectors import Vector, minus, moved, norm, normal, point, unit

#: The path sinks by this share of the heights of the triangles that it runs through.
_DEPTH = 1e-3
#: Where it crosses an edge, and the slant of the view. No regular mesh lines up with them.
_ALONG, _SLANT_X, _SLANT_Y = 0.4637, 0.3183, 0.5772
#: A search marks a triangle with the parity of the crossings on the way to it.
_UNSEEN, _EVEN, _ODD = 0, 1, 2


@entry
def _crossing_path(
    twins: Indices,
    states: Bytes,
    on_loop: Mask,
    avoided: Mask,
    careful: bool,
    root: int,
    parities: Bytes,
    entries: Indices,
    queue: Indices,
) -> Ids:
    """The half-edges that a short closed path of triangles crosses, an odd number on the loop.

    There are none if the loop separates. A `careful` path keeps off holes and avoided edges.
    `parities` is all _UNSEEN before and after.
    """
    queue[0], parities[root] = root, _EVEN
    done, count, closing = 0, 1, -1
    while done < count and closing < 0:
        triangle = signed(queue[done])
        done += 1
        for half_edge in range(3 * triangle, 3 * triangle + 3):
            beyond = twins[half_edge] // 3
            if careful and (avoided[half_edge] or states[beyond] != SOLID):
                continue
            parity = _EVEN if (parities[triangle] == _ODD) == on_loop[half_edge] else _ODD
            if parities[beyond] == _UNSEEN:
                parities[beyond], entries[beyond], queue[count] = parity, half_edge, beyond
                count += 1
            elif parities[beyond] != parity:
                closing = half_edge
    for place in range(count):
        parities[queue[place]] = _UNSEEN
    if closing < 0:
        return np.empty(0, np.int64)
    path = np.empty(2 * count + 1, np.int64)
    first, last = count, count
    path[count] = closing
    while path[first] // 3 != root:
        path[first - 1] = entries[path[first] // 3]
        first -= 1
    triangle = twins[closing] // 3
    while triangle != root:
        last += 1
        path[last] = entries[triangle]
        triangle = entries[triangle] // 3
    return path[first : last + 1]


@kernel
def below(tail: Vector, head: Vector, left: Vector, right: Vector) -> Vector:
    """A point just under an edge, behind both faces, whose normals are twice their areas long."""
    length = norm(minus(head, tail))
    if not length:
        return tail
    height = min(max(min(norm(left), norm(right)) / length, _DEPTH * length), length)
    upward = unit(moved(unit(left), unit(right), 1.0))
    return moved(moved(tail, minus(head, tail), _ALONG), upward, -_DEPTH * height)


@entry
def _sunken(points: Floats, tails: Indices, twins: Indices, path: Ids) -> Floats:
    sunken = np.empty((len(path), 3))
    for step in range(len(path)):
        half_edge = min(path[step], signed(twins[path[step]]))
        tail, head = point(points, tails[half_edge]), point(points, tails[following(half_edge)])
        left = normal(tail, head, point(points, tails[preceding(half_edge)]))
        right = normal(head, tail, point(points, tails[preceding(signed(twins[half_edge]))]))
        sunken[step, 0], sunken[step, 1], sunken[step, 2] = below(tail, head, left, right)
    return sunken


@inlined
def _viewed(place: Vector, origin: Vector) -> Vector:
    x, y, z = minus(place, origin)
    return x + _SLANT_X * z, y + _SLANT_Y * z, z


@entry
def are_linked(loop: Floats, path: Floats) -> bool:
    """Whether a closed path, seen from above, passes under a loop an odd number of times."""
    origin, linked = point(loop, len(loop) - 1), False
    end = _viewed(point(path, len(path) - 1), origin)
    for step in range(len(path)):
        start, end = end, _viewed(point(path, step), origin)
        head = _viewed(origin, origin)
        for corner in range(len(loop)):
            tail, head = head, _viewed(point(loop, corner), origin)
            before, after = normal(tail, head, start)[2], normal(tail, head, end)[2]
            left, right = normal(start, end, tail)[2], normal(start, end, head)[2]
            if (before > 0) != (after > 0) and (left > 0) != (right > 0):
                on_path = start[2] + (end[2] - start[2]) * before / (before - after)
                linked ^= on_path < tail[2] + (head[2] - tail[2]) * left / (left - right)
    return linked


class Classifier:
    """Tells the kinds of loops on a mesh, which may be cut in between."""

    def __init__(self, mesh: HalfEdges, pieces: Pieces) -> None:
        self._mesh, self._pieces = mesh, pieces
        self._make_room()

    def _make_room(self) -> None:
        room = len(self._mesh.states)
        self._on_loop, self._avoided = np.zeros((2, 3 * room), np.bool_)
        self._scratch = np.zeros(room, np.uint8), np.empty(room, np.int32), np.empty(room, np.int32)

    def avoid(self, loop: Ids) -> None:
        """Judge later loops as if the mesh were cut along this one."""
        self._avoided[loop] = self._avoided[self._mesh.twins[loop]] = True

    def kind(self, loop: Ids) -> str | None:
        """HANDLE or TUNNEL for a closed path of half-edges, or None if it separates."""
        mesh = self._mesh
        if len(self._on_loop) < len(mesh.twins):
            self._make_room()
        both_sides = np.concatenate([loop, mesh.twins[loop]], dtype=np.int64)
        np.logical_xor.at(self._on_loop, both_sides, True)
        root = int(both_sides[np.argmax(mesh.states[both_sides // 3] == SOLID)]) // 3
        marks = mesh.twins, mesh.states, self._on_loop, self._avoided
        path = _crossing_path(*marks, True, root, *self._scratch)
        if not len(path):
            path = _crossing_path(*marks, False, root, *self._scratch)
        self._on_loop[both_sides] = False
        if not len(path):
            return None
        sunken = _sunken(mesh.points, mesh.tails, mesh.twins, path)
        linked = are_linked(mesh.points[mesh.tails[loop]], sunken)
        inward = self._pieces.faces_inward(int(mesh.names[mesh.tails[loop[0]]]))
        return HANDLE if linked != inward else TUNNEL


def loop_kinds(surface: Surface, loops: Sequence[Loop]) -> list[str | None]:
    """The kind of each loop, once those before it are cut. None if the surface has no inside."""
    kinds: list[str | None] = [None] * len(loops)
    if not loops or surface.positions is None:
        return kinds
    try:
        layout = layout_of(surface, True, "triangles")
        mesh = HalfEdges(layout.polygons, layout.positions)
    except InvalidInputError:
        return kinds
    classifier = Classifier(mesh, Pieces(mesh))
    for index, loop in enumerate(loops):
        walk = np.searchsorted(surface.vertex_ids, loop.vertices)
        path = mesh.traced(walk, walk[0])
        if path is not None:
            kinds[index] = classifier.kind(path)
            classifier.avoid(path)
    return kinds
