"""Separators beside METIS, widths beside networkx and goatd, and growth with size.

Separators. METIS goes first, and our limit on a part is the largest component that it leaves.
pymetis offers METIS's vertex separator only through `nested_dissection`, which numbers it last:
we take the shortest tail of that order that leaves no component above 0.62 n (METIS allows a
side 0.6 n). That call carries the time target, although it also dissects both halves.
`part_graph` cuts edges; the cut between each pair of parts becomes a minimum vertex cover, off
the clock. It is the quicker call, so its time is shown too. METIS gets ready adjacency arrays,
and our time runs from the `Surface` and includes the guaranteed separator.

Growth. The small torus nearly fits the processor's cache and the large one does not, so scipy's
breadth-first search, which is linear too, shows what the machine adds.

Times are the least CPU time of several runs. The meshes need ../shared.
"""

import time

import goatd
import networkx as nx
import numpy as np
import pymetis
from scipy import sparse

from cotree_core import formats, separators
from tests.bench.report import Report
from tests.shared_data import MESHES
from tests.surfaces import grid_surface

#: Every shared mesh with a component of a thousand vertices or more.
MESH_NAMES = [
    "widmaier_klein-bottle.obj",
    "heat_block.obj",
    "swn_double-torus.obj",
    "vcg_fertility_quad.off",
    "stein_plane_holes.obj",
    "stein_pizza.obj",
]


def timed(work, *arguments, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - start)
    return result, min(times)


def adjacency_of(surface):
    ends, count = surface.ends, len(surface.vertex_ids)
    matrix = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    return (matrix + matrix.T).tocsr()


def largest_component(matrix, kept):
    return np.bincount(sparse.csgraph.connected_components(matrix[kept][:, kept])[1]).max()


def kept_by_dissection(matrix, order):
    count = len(order)
    low, high = 0, count // 2
    while low < high:
        middle = (low + high) // 2
        if largest_component(matrix, order[: count - middle]) <= 0.62 * count:
            high = middle
        else:
            low = middle + 1
    return order[: count - low]


def kept_by_cover(matrix, parts):
    tails, heads = matrix.nonzero()
    crossing = parts[tails] < parts[heads]
    tails, heads = tails[crossing], heads[crossing]
    pairs = parts[tails] * len(parts) + parts[heads]
    kept = np.ones(len(parts), np.bool_)
    for pair in np.unique(pairs):
        uncovered = (pairs == pair) & kept[tails] & kept[heads]
        near, far = tails[uncovered].tolist(), heads[uncovered].tolist()
        cut = nx.Graph(zip(near, far, strict=True))
        matching = nx.bipartite.hopcroft_karp_matching(cut, near)
        kept[list(nx.bipartite.to_vertex_cover(cut, matching, near))] = False
    return np.flatnonzero(kept)


def compare_separators(report, name, surface):
    matrix, count = adjacency_of(surface), len(surface.vertex_ids)
    arrays = pymetis.CSRAdjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))

    def compare(peer, kept, peer_seconds, time_target):
        limit = largest_component(matrix, kept)
        found, seconds = timed(separators.separator, surface, (limit + 0.5) / count)
        rest = np.flatnonzero(~np.isin(surface.vertex_ids, found.vertices))
        assert largest_component(matrix, rest) <= limit
        ours, theirs = len(found.vertices), count - len(kept)
        report.add(f"{name}: size / {peer} ({ours} / {theirs})", ours / theirs, "x", at_most=1.15)
        shown = f"{seconds * 1e3:.1f} / {peer_seconds * 1e3:.1f} ms"
        report.add(
            f"{name}: time / {peer} ({shown})", seconds / peer_seconds, "x", at_most=time_target
        )

    (order, _), seconds = timed(pymetis.nested_dissection, arrays)
    compare("nested_dissection", kept_by_dissection(matrix, np.array(order)), seconds, 1)
    for parts in 2, 8:
        partition, seconds = timed(pymetis.part_graph, parts, arrays)
        kept = kept_by_cover(matrix, np.array(partition.vertex_part))
        compare(f"part_graph({parts})", kept, seconds, None)


def compare_widths(report, side):
    surface = grid_surface(side, side)
    found = separators.tree_decomposition(surface)
    graph = goatd.Graph.from_gr("".join(separators.pace_graph_text(surface)))
    goatd.TreeDecomposition.from_td("".join(found.pace_text())).validate(graph)
    by_degree, _ = nx.approximation.treewidth_min_degree(nx.Graph(graph.edges))
    name = f"{side}x{side} torus: width"
    report.add(f"{name} by networkx", by_degree)
    report.add(f"{name} by goatd in 3 s", goatd.decompose(graph, seed=0, budget_ms=3000).treewidth)
    report.add(name, found.width, at_most=by_degree - 1)


def measure_growth(report):
    small, large = grid_surface(183, 183), grid_surface(578, 578)
    for query in separators.planarizing_set, separators.implicit_decomposition:
        before, after = (timed(query, surface, repeats=9)[1] for surface in (small, large))
        report.add(f"{query.__name__}, 1e6 edges", after * 1e3, "ms")
        report.add(f"{query.__name__}, 1e6 / 1e5 edges", after / before, "x", at_most=15)
    search = sparse.csgraph.breadth_first_order
    before, after = (timed(search, adjacency_of(s), 0, repeats=9)[1] for s in (small, large))
    report.add("scipy's breadth-first search, 1e6 / 1e5 edges", after / before, "x")


def main():
    report = Report("separators")
    for side in 100, 300:
        compare_separators(report, f"{side}x{side} torus", grid_surface(side, side))
    for name in MESH_NAMES if MESHES.is_dir() else []:
        compare_separators(report, name, formats.read(MESHES / name)[0].surface)
    for side in 20, 40:
        compare_widths(report, side)
    measure_growth(report)


if __name__ == "__main__":
    main()
