"""Cutting a mesh along one loop, setting the two rims apart, and capping them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.caps import Cap, Opening
from cotree_core.repair.collisions import CROSSING, faults_of
from cotree_core.repair.half_edges import SOLID, following, preceding
from cotree_core.repair.patches import rounded
from cotree_core.repair.tolerances import FIRST_SHARES, LEAST_MOVE, LONGEST_MOVE
from cotree_core.repair.triangulation import swept_areas
from cotree_core.repair.vectors import cross, dot, minus, moved, norm, point, unit


class Severed(NamedTuple):
    """A loop that has been cut. Its left side comes first."""

    #: Where the loop lay.
    loop: Floats
    #: The copy that each of its vertices has on the right.
    copies: Ids
    caps: tuple[Ids, Ids]


@entry
def free_ways(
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
    """Shifts for the left rim and then the right one, given the free way of each vertex.

    They move along the surface, or else straight apart, which keeps two like caps parallel.
    A vertex with no room still moves by `least`.
    """
    size, lengths = len(home) // 2, np.linalg.norm(ways, axis=1, keepdims=True)
    along = ways / np.where(lengths, lengths, 1)
    yield along * np.maximum(FIRST_SHARES[0] * lengths, least)
    axis = swept_areas(home[:size])[-1]
    axis /= np.copysign(np.linalg.norm(axis) or 1, (along[:size] - along[size:]).sum(axis=0) @ axis)
    apart = np.repeat([axis, -axis], size, axis=0)
    later = [(along, share) for share in FIRST_SHARES[1:]]
    if axis.any():
        later += [(apart, share) for share in FIRST_SHARES]
    for directions, share in sorted(later, key=lambda choice: -choice[1]):
        yield directions * np.maximum(share * lengths, least)


def sever(tree: BoxTree, loop: Ids, width: float, *, force: bool) -> Severed | None:
    """Cut along the half-edges of a simple loop, and cap both sides, less than `width` apart.

    If every way leaves triangles that cross, `force` takes the way with the fewest; without it,
    give None and change nothing.
    """
    mesh = tree.mesh
    vertices = mesh.tails[loop]
    copies = mesh.add_vertices(vertices)
    # The right rim runs backward. Rolled thus, it starts at the same vertex.
    rims = loop, mesh.twins[loop[::-1]].astype(np.int64)
    backward = -np.arange(len(loop))
    wedges = [mesh.wedges(rim) for rim in rims]
    right, right_sizes = wedges[1][0], np.diff(wedges[1][1])
    mesh.tails[right] = np.repeat(copies[backward], right_sizes)
    openings = [Opening(tree, rim) for rim in rims]

    moving = np.concatenate([vertices, copies], dtype=np.int64)
    home = mesh.points[moving]
    mean_edge = np.linalg.norm(home[: len(loop)] - mesh.points[mesh.heads(loop)], axis=1).mean()
    longest = min(mean_edge, width / 2 / FIRST_SHARES[0])
    ways = [free_ways(mesh.points, mesh.tails, mesh.states, *side, longest) for side in wedges]
    leaving = np.concatenate([wedges[0][0], right])
    spokes = mesh.points[mesh.heads(leaving)] - mesh.points[mesh.tails[leaving]]
    least = min(LEAST_MOVE * mesh.extent, LONGEST_MOVE * np.abs(spokes).max())
    beside = np.unique(leaving // 3)
    fewest, best_positions, best_caps = math.inf, home, list[Cap]()
    for shifts in _placements(home, np.concatenate([ways[0], ways[1][backward]]), least):
        mesh.points[moving] = positions = home + rounded(shifts)
        tree.enclose(beside)
        for opening in openings:
            opening.clear()
        faults = int(faults_of(tree.scene, beside, blemishes=False).sum())
        if faults >= (fewest if force else CROSSING):
            continue
        caps = [opening.cap(good_below=CROSSING) for opening in openings]
        faults += sum(cap.faults for cap in caps)
        if faults < fewest:
            fewest, best_positions, best_caps = faults, positions, caps
        if fewest < CROSSING:
            break

    if fewest >= CROSSING and not force:
        mesh.points[moving] = home
        mesh.tails[right] = np.repeat(vertices[backward], right_sizes)
        for opening in openings:
            opening.clear()
        return None
    mesh.points[moving] = best_positions
    left_cap, right_cap = map(Opening.close, openings, best_caps)
    return Severed(home[: len(loop)], copies, (left_cap, right_cap))
