"""Drawing the two caps of a cut apart, so that a gap or a plug survives printing and voxelising.

Each cap recedes along the loop's axis, over as much of the surface as runs that way: first by whole
triangles, and then by sliding its rim.
"""

import numpy as np

from cotree_core.model.arrays import Floats, Ids
from cotree_core.repair.boxes import BoxTree
from cotree_core.repair.collisions import CROSSING
from cotree_core.repair.patches import Region, grown_disk, move, recap
from cotree_core.repair.pieces import Pieces
from cotree_core.repair.severing import Severed, free_ways
from cotree_core.repair.tolerances import LARGEST_RIM, LEAST_SLOPE, SPARE_EDGES, WIDENING_SHARE
from cotree_core.repair.triangulation import swept_areas

#: The shares of the way that a cap tries, where it has no room for all.
_SHARES = (1.0, 0.5, 0.25, 0.1)


def widen(pieces: Pieces, cut: Severed, width: float, first_cap: int) -> None:
    """One side makes up for what the other has no room for. Caps are the rows from `first_cap`."""
    mesh, centre, area = pieces.tree.mesh, cut.loop.mean(axis=0), swept_areas(cut.loop)[-1]
    caps = list(cut.caps)
    if not area.any():
        return
    left, right = (mesh.points[mesh.triangles[cap]].mean(axis=(0, 1)) for cap in caps)
    axis = area / np.copysign(np.linalg.norm(area), (left - right) @ area)
    radius = float(np.linalg.norm(cut.loop - centre, axis=1).max())
    own = pieces.labels[mesh.names[cut.copies[0]]]
    others = _pieces_within(pieces, own, centre, axis, radius + width / 4)

    def recede(side: int, height: float) -> float:
        sign = -1 if side else 1
        way = Region(tuple(centre), radius + width, tuple(sign * axis))
        # A cavity in a gap, or a speck in a plug, would be inside out.
        height = min(height, np.min(sign * others, where=sign * others > 0, initial=np.inf))
        caps[side], reached = _recede(pieces.tree, caps[side], way, height, first_cap)
        return max(reached, 0)

    first = recede(0, width / 2)
    second = recede(1, width - min(first, width / 2))
    if second < width / 4 < first:
        recede(0, width - second)


def _pieces_within(pieces: Pieces, own: int, centre: Floats, axis: Floats, radius: float) -> Floats:
    """The heights along the axis of the small pieces in a cylinder, but for one."""
    is_small = pieces.sizes < 2 * radius
    is_small[own] = False
    ways = pieces.middles[is_small] - centre
    heights: Floats = ways @ axis
    return heights.compress(np.einsum("ij,ij->i", ways, ways) - heights**2 < radius**2)


def _recede(tree: BoxTree, cap: Ids, way: Region, height: float, spared: int) -> tuple[Ids, float]:
    """Take a cap up to a height, if there is room. Return its rows and its mean height."""
    own = grown_disk(tree.mesh, cap, way, spared=0)
    for share in _SHARES:
        disk = grown_disk(tree.mesh, cap, way._replace(height=share * height), spared)
        if len(disk.rows) == len(cap):
            break
        is_tight = len(disk.rim) <= LARGEST_RIM * len(own.rim) + SPARE_EDGES
        if is_tight and (rows := recap(tree, disk, CROSSING)) is not None:
            cap, own = rows, disk
            break
    return cap, float(_slide(tree, cap, own.rim, way, height).mean())


def _slide(tree: BoxTree, cap: Ids, rim: Ids, way: Region, height: float) -> Floats:
    """Move a cap's rim along the surface where that rises. Return the heights of its vertices."""
    mesh, axis = tree.mesh, np.array(way.axis)
    vertices, (leaving, offsets) = mesh.tails[rim].astype(np.int64), mesh.wedges(rim)
    home, longest = mesh.points[vertices], 2 * (height + way.radius)
    heights = (home - way.centre) @ axis
    ways = free_ways(mesh.points, mesh.tails, mesh.states, leaving, offsets, longest)
    rises = ways @ axis
    rises[rises <= LEAST_SLOPE * np.linalg.norm(ways, axis=1)] = np.inf
    steps = ways * ((height - heights) / rises).clip(0, WIDENING_SHARE)[:, None]
    if steps.any():
        around = np.append(np.unique(leaving // 3), cap)
        trials = (share * steps for share in _SHARES)
        move(tree, vertices, around, trials, CROSSING)
    return np.asarray((mesh.points[vertices] - way.centre) @ axis)
