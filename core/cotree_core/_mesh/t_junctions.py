"""T-junctions: where a vertex of the boundary lies inside another edge of the boundary."""

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Indices

#: Two edges from one vertex run along each other if the sine of their angle is below this.
_ALONG = 1e-3
#: At a vertex, each boundary edge is compared with at most this many others.
_MOST_AT_A_VERTEX = 16


def t_junctions(ends: Ids | Indices, faces: Ids | Indices, points: Floats) -> tuple[Ids, Ids]:
    """Return the boundary edges that hold the far end of another from the same vertex, and those.

    `ends` names all copies of a split vertex alike, and `faces` has the face of each edge.
    """
    order = np.argsort(ends.ravel(), kind="stable")
    edges, near, far = order // 2, ends.ravel()[order], ends.ravel()[order ^ 1]
    # Scaled, so that no product overflows.
    ways = points[far] / 2 - points[near] / 2
    ways /= np.abs(ways).max(initial=0) or 1
    lengths, held = np.linalg.norm(ways, axis=1), np.full(len(ends), -1)
    for gap in range(1, _MOST_AT_A_VERTEX):
        one = np.flatnonzero(near[gap:] == near[:-gap])
        if not len(one):
            break
        is_shorter = lengths[one] < lengths[one + gap]
        long, short = one + gap * is_shorter, one + gap * ~is_shorter
        sines = np.linalg.norm(np.cross(ways[long], ways[short]), axis=1)
        is_inside = sines < _ALONG * (ways[long] * ways[short]).sum(axis=1)
        is_inside &= lengths[short] < (1 - _ALONG) * lengths[long]
        is_inside &= faces[edges[long]] != faces[edges[short]]
        held[edges[long[is_inside]]] = far[short[is_inside]]
    holding = np.flatnonzero(held >= 0)
    return holding, held[holding]
