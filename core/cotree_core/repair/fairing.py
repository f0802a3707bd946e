"""Refining a large cap, and bending it to follow the surface round it, after Liepa."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cotree_core._jit.jit import entry, inlined, kernel, signed
from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.repair.half_edges import following, preceding, twins_of
from cotree_core.repair.vectors import Vector, cross, dot, minus, norm, point

#: The wanted length of edges grows by this factor with each division, so a cap's middle is coarser.
_GRADING = 1.1
#: A cap gets about this many vertices at most.
_MOST_VERTICES = 20_000
#: Flipping stops after so many sweeps. In space it need not end by itself.
_MOST_SWEEPS = 100
#: No cotangent counts for more than this.
_LARGEST_COTANGENT = 1e3


@inlined
def _angle(apex: Vector, one: Vector, other: Vector) -> float:
    first, second = minus(one, apex), minus(other, apex)
    return math.atan2(norm(cross(first, second)), dot(first, second))


@kernel
def _may_join(tails: Indices, twins: Indices, leaving: int, other: int) -> bool:
    """Whether the tail of a half-edge is an inner vertex that has no edge to another vertex."""
    way = leaving
    while way >= 0 and tails[following(way)] != other:
        way = signed(twins[preceding(way)])
        if way == leaving:
            return True
    return False


@entry
def _flip_to_delaunay(points: Floats, tails: Indices, twins: Indices) -> None:
    """No flip joins two vertices of the rim, which may have an edge outside the cap."""
    for _ in range(_MOST_SWEEPS):
        flips = 0
        for one in range(len(tails)):
            other = signed(twins[one])
            if other < one:
                continue
            before, beyond = preceding(one), preceding(other)
            a, b = point(points, tails[one]), point(points, tails[other])
            c, d = point(points, tails[before]), point(points, tails[beyond])
            if _angle(c, a, b) + _angle(d, a, b) > math.pi + 1e-6 and (
                _may_join(tails, twins, before, tails[beyond])
                or _may_join(tails, twins, beyond, tails[before])
            ):
                tails[one], tails[other] = tails[beyond], tails[before]
                # Each of the two half-edges takes the place of the other's predecessor.
                for taker, twin in (one, twins[beyond]), (other, twins[before]):
                    twins[taker] = twin
                    if twin >= 0:
                        twins[twin] = taker
                twins[before], twins[beyond] = beyond, before
                flips += 1
        if not flips:
            return


def refined(points: Floats, triangles: Ids, lengths: Floats) -> tuple[Floats, Ids]:
    """Divide a cap until its edges are about as long as `lengths` says at each of its points."""
    least_area = 0.0
    while True:
        a, b, c = points[triangles.T]
        areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        least_area = least_area or areas.sum() / _MOST_VERTICES
        wanted = lengths[triangles].mean(axis=1)
        is_large = areas > np.maximum(wanted**2, least_area)
        if not is_large.any():
            return points, triangles
        large, middles = triangles[is_large], len(points) + np.arange(is_large.sum())
        thirds = [np.column_stack([large[:, i - 1], large[:, i], middles]) for i in range(3)]
        points = np.concatenate([points, points[large].mean(axis=1)])
        lengths = np.append(lengths, _GRADING * wanted[is_large])
        tails = np.concatenate([triangles[~is_large], *thirds], dtype=np.int32).ravel()
        _flip_to_delaunay(points, tails, twins_of(tails, len(points)))
        triangles = tails.reshape(-1, 3).astype(np.int64)


def faired(points: Floats, triangles: Ids, free: Ids, order: int) -> Floats | None:
    """The shifts, if any, that make the free points a soap film (order 1) or a thin plate (2).

    The plate needs the triangles round its rim too.
    """
    points, count = points - points[free[0]], len(points)
    corners = points[triangles] / (np.abs(points).max() or 1)
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    sines = np.linalg.norm(np.cross(ahead, behind), axis=2).clip(1e-30)
    cotangents = ((ahead * behind).sum(axis=2) / sines).clip(
        -_LARGEST_COTANGENT, _LARGEST_COTANGENT
    )
    ends = np.roll(triangles, -1, axis=1).ravel(), np.roll(triangles, 1, axis=1).ravel()
    weights = sparse.csr_array((cotangents.ravel(), ends), shape=(count, count))
    weights += weights.T
    energy = sparse.diags_array(weights.sum(axis=1)) - weights
    if order == 2:
        masses = np.bincount(triangles.ravel(), sines.ravel(), count).clip(1e-30)
        energy = energy @ sparse.diags_array(1 / masses) @ energy
    rows = energy.tocsr()[free]
    try:
        shifts: Floats = splu(rows[:, free].tocsc()).solve(-(rows @ points))
    except RuntimeError:
        return None
    return shifts if np.isfinite(shifts).all() else None
