"""Cutting a mesh along one loop, setting the two rims apart, and capping them."""

import math
from collections.abc import Iterator

import numpy as np

from cotree_core._jit.jit import entry
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.repair.caps import Opening
from cotree_core.repair.collisions import BoxTree
from cotree_core.repair.half_edges import SOLID, HalfEdges, following, preceding
from cotree_core.repair.parting import LEAST_MOVE, LONGEST_MOVE
from cotree_core.repair.vectors import cross, dot, minus, moved, norm, point, unit

#: The shares of its free way by which a rim's vertex moves, in the order in which they are tried.
_SHARES = (0.2, 0.05, 0.01)


@entry
def _free_ways(
    points: Floats, tails: Indices, states: Bytes, leaving: Ids, offsets: Ids, longest: float
) -> Floats:
    """For each wedge, the way along its bisector until a triangle would turn over."""
    ways, angles = np.zeros((len(offsets) - 1, 3)), np.zeros(len(leaving))
    for wedge in range(len(ways)):
        places = range(offsets[wedge], offsets[wedge + 1])
        tip, left = point(points, tails[leaving[offsets[wedge]]]), 0.0
        for place in places:
            if states[leaving[place] // 3] == SOLID:
                first = minus(point(points, tails[following(leaving[place])]), tip)
                second = minus(point(points, tails[preceding(leaving[place])]), tip)
                angles[place] = math.atan2(norm(cross(first, second)), dot(first, second))
                left += angles[place] / 2
        direction, distance = (0.0, 0.0, 0.0), longest
        for place in places:
            if 0 < left <= angles[place]:
                first = unit(minus(point(points, tails[following(leaving[place])]), tip))
                second = minus(point(points, tails[preceding(leaving[place])]), tip)
                sideways = unit(cross(cross(first, second), first))
                direction = moved(moved(direction, first, math.cos(left)), sideways, math.sin(left))
            left -= angles[place]
        for place in places:
            if states[leaving[place] // 3] == SOLID:
                first = minus(point(points, tails[following(leaving[place])]), tip)
                far_side = unit(
                    minus(minus(point(points, tails[preceding(leaving[place])]), tip), first)
                )
                height = moved(first, far_side, -dot(first, far_side))
                if dot(height, direction) * distance > dot(height, height) > 0:
                    distance = dot(height, height) / dot(height, direction)
        for axis in range(3):
            ways[wedge, axis] = distance * direction[axis]
    return ways


def _placements(home: Floats, ways: Floats, least: float) -> Iterator[Floats]:
    """Positions for the left rim and then the right one, given the free way of each vertex.

    They move along the surface, or else straight apart, which keeps two like caps parallel.
    A vertex with no room still moves by `least`.
    """
    size, lengths = len(home) // 2, np.linalg.norm(ways, axis=1, keepdims=True)
    along = ways / np.where(lengths, lengths, 1)
    yield home + along * np.maximum(_SHARES[0] * lengths, least)
    outline = home[:size] - home[0]
    axis = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
    axis /= np.copysign(np.linalg.norm(axis) or 1, (along[:size] - along[size:]).sum(axis=0) @ axis)
    apart = np.repeat([axis, -axis], size, axis=0)
    later = [(along, share) for share in _SHARES[1:]]
    if axis.any():
        later += [(apart, share) for share in _SHARES]
    for directions, share in sorted(later, key=lambda choice: -choice[1]):
        yield home + directions * np.maximum(share * lengths, least)


def sever(mesh: HalfEdges, tree: BoxTree, loop: Ids, *, force: bool) -> Ids | None:
    """Cut along the half-edges of a simple loop, and cap both sides.

    Return the copy that each of its vertices has on the right. If every way leaves triangles that
    collide, `force` takes the way with the fewest; without it, give None and change nothing.
    """
    vertices = mesh.tails[loop]
    copies = mesh.add_vertices(vertices)
    # The right rim runs backward. Rolled thus, it starts at the same vertex.
    rims = loop, mesh.twins[loop[::-1]].astype(np.int64)
    backward = -np.arange(len(loop))
    wedges = [mesh.wedges(rim) for rim in rims]
    right, right_sizes = wedges[1][0], np.diff(wedges[1][1])
    mesh.tails[right] = np.repeat(copies[backward], right_sizes)
    openings = [Opening(mesh, tree, rims[side], wedges[side][0]) for side in (0, 1)]

    moving = np.concatenate([vertices, copies], dtype=np.int64)
    home = mesh.points[moving]
    mean_edge = np.linalg.norm(home - np.roll(home, 1, axis=0), axis=1).mean()
    ways = [_free_ways(mesh.points, mesh.tails, mesh.states, *side, mean_edge) for side in wedges]
    beside = np.unique(np.append(wedges[0][0], right) // 3)
    corners = mesh.points[mesh.triangles[beside[mesh.states[beside] == SOLID]]]
    longest_edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max()
    least = min(LEAST_MOVE * mesh.extent, LONGEST_MOVE * longest_edge)
    fewest, best = math.inf, (home, [loop])
    for positions in _placements(home, np.concatenate([ways[0], ways[1][backward]]), least):
        mesh.points[moving] = positions
        tree.enclose(beside)
        for opening in openings:
            opening.clear()
        colliding = tree.count_colliding(beside)
        if colliding >= (fewest if force else 1):
            continue
        counts, caps = zip(*(opening.cap() for opening in openings), strict=True)
        if colliding + sum(counts) < fewest:
            fewest, best = colliding + sum(counts), (positions, list(caps))
        if not fewest:
            break

    if fewest and not force:
        mesh.points[moving] = home
        mesh.tails[right] = np.repeat(vertices[backward], right_sizes)
        for opening in openings:
            opening.clear()
        return None
    mesh.points[moving] = best[0]
    for opening, cap in zip(openings, best[1], strict=True):
        opening.place(cap)
        opening.close()
    return copies
