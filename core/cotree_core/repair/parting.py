"""Moving vertices off one another, for the tools that join vertices by position."""

import math

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.patches import compass, move
from cotree_core.repair.tolerances import JOINED, LEAST_MOVE, LONGEST_MOVE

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


def part_vertices(tree: BoxTree, vertices: Ids, is_fixed: Mask) -> int:
    """Move each of `vertices` that lies on another to where it crosses least. Count those moved."""
    mesh, moved = tree.mesh, set[int]()
    least = max(LEAST_MOVE * mesh.extent, 4 * JOINED)
    for attempt in range(_ROUNDS):
        repeats = vertices[_repeated(mesh.points[vertices], is_fixed[vertices], least / 4)]
        stuck, distance = True, least * (attempt + 1)
        for vertex in repeats[:, None]:
            star, home = mesh.star(vertex[0]), mesh.points[vertex]
            spokes = mesh.points[mesh.heads(star)] - home
            if distance <= LONGEST_MOVE * np.linalg.norm(spokes, axis=1).max():
                trials = (home + distance * way for way in compass(spokes.mean(axis=0)) if any(way))
                move(tree, vertex, star // 3, trials, math.inf, blemishes=False)
                moved.add(int(vertex[0]))
                stuck = False
        if stuck:
            break
    return len(moved)
