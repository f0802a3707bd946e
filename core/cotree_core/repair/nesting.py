"""Rims that bound one hole together: the two of a clipped pipe, or a hole's and an island's."""

import numpy as np
from scipy.spatial import KDTree

from cotree_core.model.arrays import Floats, Ids
from cotree_core.repair.half_edges import HalfEdges
from cotree_core.repair.rims import Rim, normals_of
from cotree_core.repair.tolerances import CONTINUING, OPPOSITE
from cotree_core.repair.triangulation import first_clear_chord

#: Of a rim's corners, about this many are tested.
_SAMPLES = 32
#: A bridge is sought to this many corners from each corner of an inner rim.
_BRIDGES_PER_CORNER = 4


def _units(vectors: Floats) -> Floats:
    units: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)
    return units


def _ways_to(mesh: HalfEdges, rim: Rim, other: Rim) -> tuple[Floats, float]:
    """Ways from a rim to the nearest corners of another, and their mean cosine to its surface."""
    step = len(rim.points) // _SAMPLES + 1
    sides, points = rim.half_edges[::step], rim.points[::step]
    ways = other.points[KDTree(other.points).query(points)[1]] - points
    inward = np.cross(normals_of(mesh, sides // 3), mesh.points[mesh.heads(sides)] - points)
    return ways, float((_units(ways) * _units(inward)).sum(axis=1).mean())


def _holds(mesh: HalfEdges, outer: Rim, inner: Rim) -> bool:
    """Whether a rim lies in the opening of another, with no surface between the two."""
    up = _units(outer.area)
    rays = outer.points - inner.points[:: len(inner.points) // _SAMPLES + 1, None]
    rays -= (rays @ up)[..., None] * up
    ahead = np.roll(rays, -1, axis=1)
    turns = np.arctan2(np.cross(rays, ahead) @ up, (rays * ahead).sum(axis=2)).sum(axis=1)
    if (turns < np.pi).any():
        return False
    (ways, from_inner), (_, from_outer) = _ways_to(mesh, inner, outer), _ways_to(mesh, outer, inner)
    is_level = np.abs(_units(ways) @ up).mean() < -OPPOSITE
    return bool(is_level and max(from_inner, from_outer) < CONTINUING)


def nested(mesh: HalfEdges, rims: list[Rim]) -> list[list[Rim]]:
    """Group rims by their holes. Each group starts with its outer rim."""
    areas, centres = np.array([(rim.area, rim.points.mean(axis=0)) for rim in rims]).swapaxes(0, 1)
    sizes, ups, near = np.linalg.norm(areas, axis=1), _units(areas), KDTree(centres)
    outers, gaps = np.arange(len(rims)), np.full(len(rims), np.inf)
    for outer in np.argsort(-sizes, kind="stable"):
        if outers[outer] != outer:
            continue
        radius = np.linalg.norm(rims[outer].points - centres[outer], axis=1).max()
        for inner in near.query_ball_point(centres[outer], radius):
            if sizes[inner] < sizes[outer] and ups[inner] @ ups[outer] < OPPOSITE:  # noqa: SIM102
                if _holds(mesh, rims[outer], rims[inner]):
                    gap = np.linalg.norm(_ways_to(mesh, rims[inner], rims[outer])[0], axis=1).mean()
                    if gap < gaps[inner]:
                        outers[inner], gaps[inner] = outer, gap
    groups = {place: [rim] for place, rim in enumerate(rims) if outers[place] == place}
    for inner in np.flatnonzero(gaps < np.inf):
        groups[outers[inner]].append(rims[inner])
    return list(groups.values())


def bridged(group: list[Rim]) -> Ids:
    """One polygon of a group's corners, numbered through. It goes to each inner rim and back."""
    points = np.concatenate([rim.points for rim in group])
    bounds = np.cumsum([0, *(len(rim.points) for rim in group)])
    polygon, *waiting = np.split(np.arange(len(points)), bounds[1:-1])
    heads = np.concatenate([np.roll(corners, -1) for corners in (polygon, *waiting)])
    # A corner takes one bridge at most, so that no two can be mixed up there.
    is_free = np.ones(len(points), np.bool_)
    while waiting:
        reached, starts = polygon[is_free[polygon]], np.concatenate(waiting)
        ranks = range(1, min(_BRIDGES_PER_CORNER, len(reached)) + 1)
        lengths, nearest = KDTree(points[reached]).query(points[starts], ranks)
        order = np.argsort(lengths.ravel(), kind="stable")
        firsts, lasts = np.repeat(starts, len(ranks))[order], reached[nearest.ravel()[order]]
        clear = first_clear_chord(points, heads, tuple(group[0].area), firsts, lasts)
        first, last = (ends[0 if clear is None else clear] for ends in (firsts, lasts))
        inner = waiting.pop(next(i for i, corners in enumerate(waiting) if first in corners))
        place = int(np.flatnonzero(polygon == last)[0]) + 1
        polygon = np.insert(polygon, place, [*np.roll(inner, inner[0] - first), first, last])
        is_free[[first, last]] = False
    return polygon
