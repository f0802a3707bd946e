"""Slow and plain models of a surface's counts, from flags and from polygons."""

import math
from collections import Counter, defaultdict

import networkx as nx
import numpy as np

from cotree_core.model.kernels.validation import validate_surface
from tests.surfaces import surface_polygons


def _orbits(se, *turns):
    graph = nx.Graph(enumerate(se))
    graph.add_edges_from((flag, flag ^ turn) for flag in range(len(se)) for turn in turns)
    return graph


def counts(surface):
    """Count by the orbits of the flags, trusting only `se` and the marks of the holes."""
    validate_surface(surface)
    se, alone = surface.se.tolist(), len(surface.isolated)
    whole = _orbits(se, 1, 2)
    vertices = nx.number_connected_components(_orbits(se, 1)) + alone
    cells = nx.number_connected_components(_orbits(se, 2)) + alone
    components = nx.number_connected_components(whole) + alone
    holes = int(surface.is_hole.sum())
    return {
        "vertices": vertices,
        "edges": len(se) // 4,
        "faces": cells - holes,
        "components": components,
        "boundaries": holes,
        "euler_genus": 2 * components - (vertices - len(se) // 4 + cells),
        "orientable": nx.is_bipartite(whole),
    }


def mst_weight(surface):
    sets = nx.utils.UnionFind()
    chosen = []
    for weight, (tail, head) in sorted(
        zip(surface.weights.tolist(), surface.ends.tolist(), strict=True)
    ):
        if sets[tail] != sets[head]:
            sets.union(tail, head)
            chosen.append(weight)
    return math.fsum(chosen)


def polygon_counts(faces):
    """Count from sound polygons alone. An edge with three or more faces joins none of them."""
    on_edge = defaultdict(list)
    for index, face in enumerate(faces):
        for tail, head in zip(face, face[1:] + face[:1], strict=True):
            on_edge[frozenset((tail, head))].append((index, tail, head))
    fans, parts, cover, rims = (nx.utils.UnionFind() for _ in range(4))
    glued = [sides for sides in on_edge.values() if len(sides) == 2]
    loose = [side for sides in on_edge.values() if len(sides) != 2 for side in sides]
    for (one, tail, head), (other, other_tail, _) in glued:
        fans.union((one, tail), (other, tail))
        fans.union((one, head), (other, head))
        parts.union(one, other)
        for sheet in (False, True):
            cover.union((one, sheet), (other, sheet ^ (tail == other_tail)))
    for index, tail, head in loose:
        rims.union(fans[index, tail], fans[index, head])
    vertices = len({fans[index, vertex] for index, face in enumerate(faces) for vertex in face})
    edges, holes = len(glued) + len(loose), len(list(rims.to_sets()))
    components = len({parts[index] for index in range(len(faces))})
    return {
        "vertices": vertices,
        "edges": edges,
        "faces": len(faces),
        "components": components,
        "boundaries": holes,
        "euler_genus": 2 * components - (vertices - edges + len(faces) + holes),
        "orientable": all(cover[index, False] != cover[index, True] for index in range(len(faces))),
    }


def least_rotation(cycle):
    cycle = list(cycle)
    return min((cycle[shift:] + cycle[:shift] for shift in range(len(cycle))), default=[])


def polygons(surface):
    """The faces as lists of vertex ids, each from its lowest."""
    corners, sizes = surface_polygons(surface)
    faces = np.split(surface.vertex_ids[corners], sizes.cumsum())[:-1]
    return [least_rotation(face.tolist()) for face in faces]


def is_consistently_wound(faces):
    sides = Counter(side for face in faces for side in zip(face, face[1:] + face[:1], strict=True))
    return max(sides.values()) == 1


def assert_same_surface(first, second):
    for name, value in vars(first).items():
        np.testing.assert_array_equal(value, getattr(second, name), err_msg=name)


def topology(surface):
    found = counts(surface)
    return tuple(found[key] for key in ("components", "boundaries", "euler_genus", "orientable"))
