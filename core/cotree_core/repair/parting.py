"""Moving vertices off one another, for the tools that join vertices by position."""

import math

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.half_edges import HalfEdges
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


def step_aside(tree: BoxTree, vertices: Ids, steps: int = 1) -> list[int]:
    """Move each vertex by some least steps, to where it crosses least. List those that moved."""
    mesh, moved = tree.mesh, []
    distance = steps * _least_step(mesh)
    for vertex in vertices[:, None]:
        star, home = mesh.star(vertex[0]), mesh.points[vertex]
        spokes = mesh.points[mesh.heads(star)] - home
        if distance <= LONGEST_MOVE * np.linalg.norm(spokes, axis=1).max():
            trials = (distance * way for way in compass(spokes.mean(axis=0)) if way.any())
            move(tree, vertex, star // 3, trials, math.inf, blemishes=False)
            moved.append(int(vertex[0]))
    return moved


def _least_step(mesh: HalfEdges) -> float:
    return max(LEAST_MOVE * mesh.extent, 4 * JOINED)


def part_vertices(tree: BoxTree, vertices: Ids, is_fixed: Mask) -> int:
    """Move each of `vertices` that lies on another. Count those that moved."""
    mesh, moved = tree.mesh, set[int]()
    for attempt in range(_ROUNDS):
        repeats = _repeated(mesh.points[vertices], is_fixed[vertices], _least_step(mesh) / 4)
        if not (stepped := step_aside(tree, vertices[repeats], attempt + 1)):
            break
        moved.update(stepped)
    return len(moved)
