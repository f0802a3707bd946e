"""Moving vertices off one another, for the tools that join vertices by position."""

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.half_edges import HalfEdges
from cotree_core.repair.severing import LEAST_MOVE

#: trimesh joins vertices that agree to this many decimals.
_DECIMALS = 8
#: A vertex that would have to move by more than this share of its longest edge stays.
_LONGEST_MOVE = 0.01
_ROUNDS = 4
_HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


def _repeated(points: Floats, is_fixed: Mask) -> Ids:
    """The rows that are not fixed and lie on a fixed or an earlier one, as an STL file has them."""
    with np.errstate(over="ignore"):
        rounded = points.astype(np.float32).astype(np.float64).round(_DECIMALS) + 0.0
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
    for attempt in range(_ROUNDS):
        repeats = vertices[_repeated(mesh.points[vertices], is_fixed[vertices])]
        stuck = True
        for vertex in repeats.tolist():
            ways = mesh.points[mesh.heads(mesh.star(vertex))] - mesh.points[vertex]
            lengths = np.linalg.norm(ways, axis=1)
            least = max(LEAST_MOVE * np.abs(mesh.points[vertex]).max(), 4 * 10.0**-_DECIMALS)
            if (distance := least * (attempt + 1)) <= _LONGEST_MOVE * lengths.max():
                mesh.points[vertex] += ways[lengths.argmax()] * distance / lengths.max()
                moved.add(vertex)
                stuck = False
        if stuck:
            break
    return len(moved)
