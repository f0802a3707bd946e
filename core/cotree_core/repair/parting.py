"""Moving vertices off one another, for the tools that join vertices by position."""

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.half_edges import HalfEdges

#: The share of the mesh's extent that sets two vertices apart: four steps of a float32.
LEAST_MOVE = 2.0**-21
#: No vertex moves for that by more than this share of the longest edge beside it.
LONGEST_MOVE = 0.01
#: trimesh joins vertices that agree to eight decimals.
_JOINED = 1e-8
_ROUNDS = 4
_HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


def _repeated(points: Floats, is_fixed: Mask, step: float) -> Ids:
    """The rows that are not fixed, and round to the same step as a fixed or an earlier one."""
    rounded = np.rint(points / step) + 0.0
    bits = rounded.view(np.uint64)
    hashes = (bits ^ bits >> np.uint64(29)) @ _HASH_FACTORS
    ascending = np.sort(hashes)
    suspects = np.flatnonzero(np.isin(hashes, ascending[1:][ascending[1:] == ascending[:-1]]))
    suspects = suspects[np.lexsort((~is_fixed[suspects], *rounded[suspects].T))]
    repeats: Ids = suspects[1:][(rounded[suspects[1:]] == rounded[suspects[:-1]]).all(axis=1)]
    return repeats[~is_fixed[repeats]]


def part_vertices(mesh: HalfEdges, vertices: Ids, is_fixed: Mask) -> int:
    """Move each of `vertices` that lies on another along its longest edge. Count those moved."""
    moved: set[int] = set()
    least = max(LEAST_MOVE * mesh.extent, 4 * _JOINED)
    for attempt in range(_ROUNDS):
        repeats = vertices[_repeated(mesh.points[vertices], is_fixed[vertices], least / 4)]
        stuck = True
        for vertex in repeats.tolist():
            ways = mesh.points[mesh.heads(mesh.star(vertex))] - mesh.points[vertex]
            lengths = np.linalg.norm(ways, axis=1)
            if (distance := least * (attempt + 1)) <= LONGEST_MOVE * lengths.max():
                mesh.points[vertex] += ways[lengths.argmax()] * distance / lengths.max()
                moved.add(vertex)
                stuck = False
        if stuck:
            break
    return len(moved)
