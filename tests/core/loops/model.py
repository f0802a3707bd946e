"""Surfaces to try, and naive answers that share no code with the library.

Dart `2e` follows the edge of index `e` from its first end to its second, and `2e + 1` goes back.
"""

import dataclasses
import functools
import heapq
import itertools
import math
import operator

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from cotree_core import Surface
from cotree_core._mesh.polygons import surface_from_polygons
from tests.surfaces import grid_triangles, torus_positions


def glued(*faces):
    """Glue polygons by their letters, such as "abAB": a capital is its letter backward."""
    letters = sorted(set("".join(faces).lower()))
    se, used = np.empty(4 * len(letters), np.int32), set()
    for face in faces:
        flags = []
        for letter in face:
            edge = letters.index(letter.lower())
            flags.append(4 * edge + 2 * letter.isupper() + (edge in used))
            used.add(edge)
        for flag, following in zip(flags, flags[1:] + flags[:1], strict=True):
            se[flag ^ 2], se[following] = following, flag ^ 2
    return Surface.from_gem(se)


def with_holes(surface, faces):
    return dataclasses.replace(surface, is_hole=np.isin(np.arange(len(surface.face_ids)), faces))


def refined(surface, steps, random):
    """The same surface, with faces and vertices split at random."""
    se = surface.se.tolist()
    for _ in range(steps):
        turn, new = int(random.integers(1, 3)), len(se)
        p = q = int(random.integers(new))
        for _ in range(random.integers(6)):
            q = se[q ^ turn]
        q = se[q]
        se += [0] * 4
        for flag, near in ((p, new), (q, new + turn)):
            far, other = near + 3 - turn, se[flag]
            se[flag], se[near], se[other], se[far] = near, flag, far, other
    return Surface.from_gem(se)


def side_by_side(first, second):
    return Surface.from_gem(np.concatenate([first.se, second.se + len(first.se)]))


def decorated(surface, random, holes):
    """Add an isolated vertex, gaps in the ids, holes, and small weights with ties and zeros."""
    edges, vertices, faces = len(surface.ends), len(surface.vertex_ids), len(surface.face_ids)
    lone = int(random.integers(vertices + 1))
    surface = dataclasses.replace(
        surface,
        weights=random.integers(0, 6, edges).astype(float),
        ends=surface.ends + (surface.ends >= lone),
        isolated=np.array([[lone, faces]], np.int32),
        edge_ids=3 * np.arange(edges) + 5,
        vertex_ids=2 * np.arange(vertices + 1) + 7,
        face_ids=4 * np.arange(faces + 1) + 1,
        next_ids=(3 * edges + 9, 2 * vertices + 11, 4 * faces + 6),
    )
    return with_holes(surface, random.integers(faces + 1, size=holes))


SCHEMAS = [
    "aA",
    "aa",
    "abAB",
    "abaB",
    "aabb",
    "aabbcc",
    "abABcc",
    "abcABc",
    "abABcdCD",
    "abcdABCD",
    "aabbccdd",
    "abABcdCDefEF",
]


def small_map(seed, steps=10):
    """Each schema in turn, refined; some with holes, some with a second component."""
    random = np.random.default_rng(seed)
    surface = refined(glued(SCHEMAS[seed % len(SCHEMAS)]), random.integers(steps + 1), random)
    if random.random() < 0.25:
        surface = side_by_side(surface, refined(glued(random.choice(SCHEMAS)), 3, random))
    return decorated(surface, random, random.choice([0, 0, 1, 2, 4]))


def torus_mesh(rows, columns, klein=False, without=()):
    triangles = np.delete(grid_triangles(rows, columns, klein), list(without), axis=0)
    return surface_from_polygons(triangles, torus_positions(rows, columns))[0]


def face_darts(surface):
    """Each face's boundary, from its lowest flag."""
    se, faces = surface.se.tolist(), {}
    for start, face in enumerate(np.tile(surface.sides, 2).ravel().tolist()):
        if face not in faces:
            faces[face], flag = [start >> 1], se[start ^ 2]
            while flag != start:
                faces[face].append(flag >> 1)
                flag = se[flag ^ 2]
    return faces


def inverse(darts):
    return [dart ^ 1 for dart in reversed(darts)]


def tree_paths(surface, root, edges=None):
    """The darts from `root` to each vertex of its component, along `edges` if given."""
    tails = surface.ends.ravel().tolist()
    leaving = {}
    for dart, tail in enumerate(tails):
        if edges is None or dart >> 1 in edges:
            leaving.setdefault(tail, []).append(dart)
    paths, queue = {root: []}, [root]
    for vertex in queue:
        for dart in leaving.get(vertex, ()):
            if tails[dart ^ 1] not in paths:
                paths[tails[dart ^ 1]] = [*paths[vertex], dart]
                queue.append(tails[dart ^ 1])
    return paths


def based(surface, paths, darts):
    tails = surface.ends.ravel()
    return paths[tails[darts[0]]] + darts + inverse(paths[tails[darts[-1] ^ 1]])


def edge_indices(surface, loop):
    """Check that a loop is a closed walk of the length that it states."""
    edges = np.searchsorted(surface.edge_ids, loop.edges)
    assert np.array_equal(surface.edge_ids[edges], loop.edges)
    assert loop.vertices[0] == loop.vertices[-1]
    steps = np.stack([loop.vertices[:-1], loop.vertices[1:]], axis=1)
    assert np.array_equal(np.sort(steps), surface.vertex_ids[np.sort(surface.ends[edges])])
    assert loop.length == math.fsum(surface.weights[edges])
    return edges.tolist()


class HomologyMod2:
    """Gaussian elimination on edge sets, starting from the boundaries of the faces."""

    def __init__(self, surface, fill_holes=False):
        self.rows = {}
        for face, darts in face_darts(surface).items():
            if fill_holes or not surface.is_hole[face]:
                self.add(dart >> 1 for dart in darts)

    def _reduced(self, edges):
        row = set()
        for edge in edges:
            row ^= {edge}
        pending = sorted(-edge for edge in row)
        while pending:
            pivot = -heapq.heappop(pending)
            if pivot in row:
                if pivot not in self.rows:
                    break
                row ^= self.rows[pivot]
                for edge in self.rows[pivot] & row:
                    heapq.heappush(pending, -edge)
        return row

    def spans(self, edges):
        return not self._reduced(edges)

    def add(self, edges):
        """Return whether the cycle was independent."""
        row = self._reduced(edges)
        if row:
            self.rows[max(row)] = row
        return bool(row)


def simple_cycles(surface):
    tails = surface.ends.ravel().tolist()

    def extend(start, darts, visited):
        for dart, tail in enumerate(tails):
            if tail == visited[-1] and dart ^ 1 not in darts:
                head = tails[dart ^ 1]
                if head == start:
                    yield [*darts, dart]
                elif head > start and head not in visited:
                    yield from extend(start, [*darts, dart], [*visited, head])

    for start in range(len(surface.vertex_ids)):
        yield from extend(start, [], [start])


def regions(surface, edges):
    """The sets of faces beside a simple cycle: one if it does not separate, else two."""
    dual = nx.empty_graph(len(surface.face_ids))
    dual.add_edges_from(np.delete(surface.sides, edges, axis=0).tolist())
    return {frozenset(nx.node_connected_component(dual, face)) for face in surface.sides[edges[0]]}


def bounds_disk(surface, edges):
    sides = regions(surface, edges)
    for faces in map(list, sides if len(sides) == 2 else ()):
        inside = np.isin(surface.sides, faces).any(axis=1)
        characteristic = len(np.unique(surface.ends[inside])) - inside.sum() + len(faces)
        if characteristic == 1 and not surface.is_hole[faces].any():
            return True
    return False


def shortest_length(surface, non_separating):
    """By trying every simple cycle."""
    cycles = {tuple(sorted(dart >> 1 for dart in darts)) for darts in simple_cycles(surface)}
    for edges in sorted(map(list, cycles), key=lambda edges: surface.weights[edges].sum()):
        if len(regions(surface, edges)) == 1 if non_separating else not bounds_disk(surface, edges):
            return surface.weights[edges].sum()
    return None


def is_one_sided(surface, darts):
    """Carry a flag along the walk, turning round each vertex, and see how it comes back."""
    flag = 2 * darts[0]
    for dart in [*darts[1:], darts[0]]:
        flag ^= 3
        while flag >> 1 != dart:
            flag = surface.se[flag ^ 1]
    return flag != 2 * darts[0]


def shapes(surface):
    """The Euler genus and the number of holes of each component, by lowest vertex."""
    graph = nx.empty_graph(len(surface.vertex_ids))
    graph.add_edges_from(surface.ends.tolist())
    found = []
    for vertices in sorted(map(list, nx.connected_components(graph)), key=min):
        edges = np.isin(surface.ends[:, 0], vertices)
        faces = np.union1d(
            surface.sides[edges], surface.isolated[np.isin(surface.isolated[:, 0], vertices), 1]
        )
        genus = 2 - len(vertices) + edges.sum() - len(faces)
        found.append((int(genus), int(surface.is_hole[faces].sum())))
    return found


def edge_classes(surface):
    """For each edge an integer, such that their exclusive or along a cycle is its class."""
    homology = HomologyMod2(surface)
    forest = nx.utils.UnionFind()
    for edge, (tail, head) in enumerate(surface.ends.tolist()):
        if forest[tail] != forest[head]:
            forest.union(tail, head)
            homology.add([edge])
    classes, free = [], 0
    for edge in range(len(surface.ends)):
        if edge in homology.rows:
            others = (classes[other] for other in homology.rows[edge] - {edge})
            classes.append(functools.reduce(operator.xor, others, 0))
        else:
            classes.append(1 << free)
            free += 1
    return classes


def minimum_basis_length(surface):
    """Horton's method: the best of the loops that edges close in each vertex's shortest paths."""
    count, classes = len(surface.vertex_ids), edge_classes(surface)
    classes = np.array(classes, np.int64 if max(classes) < 2**63 else object)
    tails, heads = surface.ends.T
    lightest = {}
    for edge in np.argsort(-surface.weights).tolist():
        lightest[tails[edge], heads[edge]] = lightest[heads[edge], tails[edge]] = edge
    (starts, stops), edges = np.transpose(list(lightest)), np.array(list(lightest.values()))
    graph, shortest = csr_array((surface.weights[edges], (starts, stops)), (count, count)), {}
    # A cycle that passes none of these has no edge with a class.
    for root in np.unique(tails[classes != 0]):
        distances, parents = dijkstra(graph, indices=root, return_predecessors=True)
        of_paths, in_tree = np.zeros(count, classes.dtype), parents[stops] == starts
        of_paths[stops[in_tree]] = classes[edges][in_tree]
        parents[parents < 0] = root
        while (parents != root).any():
            of_paths, parents = of_paths ^ of_paths[parents], parents[parents]
        of_loops = of_paths[tails] ^ of_paths[heads] ^ classes
        lengths = distances[tails] + distances[heads] + surface.weights
        kept = (of_loops != 0) & (lengths < np.inf)
        for row, length in zip(of_loops[kept].tolist(), lengths[kept].tolist(), strict=True):
            shortest[row] = min(shortest.get(row, np.inf), length)
    rows, total = {}, 0
    for row, length in sorted(shortest.items(), key=lambda item: item[1]):
        while row.bit_length() in rows:
            row ^= rows[row.bit_length()]
        if row:
            rows[row.bit_length()] = row
            total += length
    return total


def cross_oddly(surface, one, other):
    """Whether two simple cycles, given by their edges, cross an odd number of times.

    The first is two-sided. Two copies of the surface, cut along it and glued crosswise, are a
    double cover. The second crosses oddly if its lift there is one cycle, not two.
    """
    tails, cover = surface.ends.ravel().tolist(), nx.Graph()
    for flag, sheet in itertools.product(range(len(surface.se)), (0, 1)):
        if tails[flag >> 1] in surface.ends[other]:
            cover.add_edge((flag, sheet), (int(surface.se[flag]), sheet))
            cover.add_edge((flag, sheet), (flag ^ 1, sheet ^ (flag >> 2 in one)))
        if flag >> 2 in other:
            cover.add_edge((flag, sheet), (flag ^ 2, sheet))
    return nx.is_connected(cover)
