"""The two local changes that keep the topology. Each is checked, and made only if it is better.

One replaces a disk of triangles by a new cap on its rim, and the other moves vertices.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.repair.boxes import BoxTree, triangle_at
from cotree_core.repair.caps import Cap, Opening, fan
from cotree_core.repair.collisions import BLEMISH, CROSSING, faults_of, is_pierced
from cotree_core.repair.half_edges import GONE, SOLID, HalfEdges, following, preceding
from cotree_core.repair.tolerances import LEAST_SLOPE, MOVE_BITS
from cotree_core.repair.vectors import Vector, dot, minus, moved, norm, normal, point, unit

#: The state of a triangle while it is in the disk that grows.
_TAKEN = 3
#: On a longer rim, seeking another cap costs more than mending a blemish later.
_SHORT_RIM = 30


class Region(NamedTuple):
    """Where a disk may grow: in a ball, or, with an axis, up the wall of a cylinder."""

    centre: Vector
    radius: float
    axis: Vector = (0.0, 0.0, 0.0)
    height: float = math.inf


class Disk(NamedTuple):
    rows: Ids
    #: The half-edges round it, in order, which have the disk on their right.
    rim: Ids
    area: float


@inlined
def _admits(region: Region, tail: Vector, head: Vector, apex: Vector) -> bool:
    centre, radius, axis, height = region
    rise = dot(minus(apex, centre), axis)
    base = min(dot(minus(tail, centre), axis), dot(minus(head, centre), axis))
    is_steep = dot(unit(normal(tail, head, apex)), axis) ** 2 <= 1 - LEAST_SLOPE**2
    is_near = norm(moved(minus(apex, centre), axis, -rise)) <= radius
    return is_steep and is_near and base <= rise <= height


@kernel
def _touches_disk(twins: Indices, states: Bytes, leaving: int) -> bool:
    way = signed(twins[preceding(leaving)])
    while way != leaving and states[way // 3] != _TAKEN:
        way = signed(twins[preceding(way)])
    return way != leaving


@entry
def _grown(
    points: Floats,
    triangles: Indices,
    twins: Indices,
    states: Bytes,
    seeds: Ids,
    region: Region,
    spared: int,
) -> tuple[Ids, Ids, float]:
    """A triangle joins by two sides, or by one if its apex is new, so a disk stays a disk."""
    tails, rows, size, area = triangles.reshape(-1), [seed for seed in seeds], 0, 0.0  # noqa: C416
    for row in rows:
        states[row] = _TAKEN
    for row in rows:
        for side in range(3 * row, 3 * row + 3):
            size += states[twins[side] // 3] != _TAKEN
    done = 0
    while done < len(rows):
        row, done = rows[done], done + 1
        for side in range(3 * row, 3 * row + 3):
            base = signed(twins[side])
            if states[base // 3] != SOLID or base // 3 >= spared:
                continue
            ahead, behind = following(base), preceding(base)
            if states[twins[ahead] // 3] == _TAKEN or states[twins[behind] // 3] == _TAKEN:
                change = -1 if size > 3 else 0
            else:
                tail, head = point(points, tails[base]), point(points, tails[ahead])
                fits = _admits(region, tail, head, point(points, tails[behind]))
                change = 1 if fits and not _touches_disk(twins, states, behind) else 0
            if change:
                states[base // 3], size = _TAKEN, size + change
                rows.append(base // 3)
    rim, disk = np.empty(size, np.int64), np.empty(len(rows), np.int64)
    for row in rows:
        for side in range(3 * row, 3 * row + 3):
            if states[twins[side] // 3] != _TAKEN:
                rim[0] = twins[side]
    for place in range(1, size):
        way = following(rim[place - 1])
        while states[twins[way] // 3] != _TAKEN:
            way = following(signed(twins[way]))
        rim[place] = way
    for place in range(len(rows)):
        a, b, c = triangle_at(points, triangles, rows[place])
        disk[place], states[rows[place]] = rows[place], SOLID
        area += norm(normal(a, b, c)) / 2
    return disk, rim, area


def grown_disk(mesh: HalfEdges, seeds: Ids, region: Region, spared: int | None = None) -> Disk:
    """Grow a disk of triangles within a region. It takes no row from `spared` on."""
    spared = mesh.triangle_count if spared is None else spared
    return Disk(
        *_grown(mesh.points, mesh.triangles, mesh.twins, mesh.states, seeds, region, spared)
    )


def recap(tree: BoxTree, disk: Disk, below: int, apexes: Floats | None = None) -> Ids | None:
    """Replace a disk by a cap whose faults are below a weight, if there is one. Return its rows.

    With `apexes`, the cap is a fan from one of them.
    """
    mesh = tree.mesh
    mesh.states[disk.rows] = GONE
    if below > CROSSING or not is_pierced(tree.scene, mesh.points[mesh.tails[disk.rim]]):
        opening = Opening(tree, disk.rim)
        if apexes is None:
            cap: Cap | None = opening.cap(BLEMISH if len(disk.rim) <= _SHORT_RIM else CROSSING)
        else:
            cap = opening.best(fan(len(disk.rim), apex) for apex in apexes)
        if cap and cap.faults < below:
            return opening.close(cap)
        opening.clear()
    mesh.states[disk.rows] = SOLID
    return None


def rounded(shifts: Floats) -> Floats:
    step = math.ldexp(1.0, max(math.frexp(np.abs(shifts).max())[1] - MOVE_BITS, -1000))
    return np.rint(shifts / step) * step


def move(
    tree: BoxTree,
    vertices: Ids,
    around: Ids,
    trials: Iterable[Floats],
    below: float,
    *,
    good_below: int = 1,
    blemishes: bool = True,
) -> bool:
    """Shift vertices by the first good trial, or by the best if its faults are below a weight.

    `around` has the triangles at the vertices. Return whether they moved.
    """
    points = tree.mesh.points
    best = home = points[vertices]
    for shifts in trials:
        points[vertices] = positions = home + rounded(shifts)
        tree.enclose(around)
        if (faults := faults_of(tree.scene, around, blemishes=blemishes).sum()) < below:
            best, below = positions, faults
            if faults < good_below:
                break
    points[vertices] = best
    return best is not home


def compass(first: Floats) -> Floats:
    """Unit vectors: one along `first`, and then 14 all round that no regular mesh lines up with."""
    return np.vstack([first / (np.linalg.norm(first) or 1), _ALL_ROUND])


_turns, _heights = 0.5 + np.arange(14) * np.pi * (3 - 5**0.5), (np.arange(14) - 6.5) / 7
_ALL_ROUND = np.column_stack([np.cos(_turns), np.sin(_turns), _heights])
_ALL_ROUND[:, :2] *= np.sqrt(1 - _heights[:, None] ** 2)
