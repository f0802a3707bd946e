"""Maps that the separator tests share."""

import dataclasses
import functools
import random

import networkx as nx
import numpy as np

from cotree_core import Surface
from cotree_core._mesh.polygons import surface_from_polygons
from tests.surfaces import grid_surface, grid_triangles, random_surface


@functools.lru_cache(maxsize=1)
def graph_of(surface):
    """The simple graph, on public ids. It is shared, so leave it unchanged."""
    graph = nx.Graph()
    graph.add_nodes_from(surface.vertex_ids.tolist())
    graph.add_edges_from((u, v) for u, v in surface.vertex_ids[surface.ends].tolist() if u != v)
    return graph


def without(graph, vertices):
    removed = set(np.asarray(vertices).tolist())
    rest = nx.Graph(edge for edge in graph.edges if removed.isdisjoint(edge))
    rest.add_nodes_from(vertex for vertex in graph if vertex not in removed)
    return rest


def euler_genus(surface):
    components = nx.number_connected_components(graph_of(surface))
    return 2 * components - len(surface.vertex_ids) + len(surface.ends) - len(surface.face_ids)


def from_faces(faces):
    return surface_from_polygons(faces)[0]


def grown_map(edge_count, wild_edges, seed):
    """Split faces and vertices at random. Only the wild edges can raise the genus."""
    chance = random.Random(seed)
    se = [1, 0, 3, 2]
    wild = set(chance.sample(range(1, edge_count), wild_edges))
    for edge in range(1, edge_count):
        turn = chance.choice([1, 2])
        p = q = chance.randrange(len(se))
        if edge in wild:
            q = chance.randrange(len(se))
        else:
            for _ in range(chance.randrange(5)):
                q = se[q ^ turn]
        first = len(se)
        se += [0] * 4
        for flag, near in (p, first), (q, first + turn):
            far, other = near ^ 3 ^ turn, se[flag]
            if near != first and edge not in wild:
                near, far = far, near
            se[flag], se[near], se[other], se[far] = near, flag, far, other
    return Surface.from_gem(se)


def side_by_side(*surfaces):
    starts = np.cumsum([0] + [len(surface.se) for surface in surfaces])
    return Surface.from_gem(np.concatenate([s.se + starts[i] for i, s in enumerate(surfaces)]))


def with_gaps_and_isolated(surface, isolated, seed):
    """Add isolated vertices, and leave gaps among the ids."""
    vertices, faces = len(surface.vertex_ids), len(surface.face_ids)
    chance = np.random.default_rng(seed)
    places = chance.permutation(vertices + isolated).astype(np.int32)
    ids = np.cumsum(chance.integers(1, 4, vertices + isolated))
    return dataclasses.replace(
        surface,
        ends=places[surface.ends],
        isolated=np.stack([places[vertices:], faces + np.arange(isolated, dtype=np.int32)], axis=1),
        vertex_ids=ids,
        face_ids=np.arange(faces + isolated),
        is_hole=np.zeros(faces + isolated, np.bool_),
        next_ids=(len(surface.ends), int(ids[-1]) + 3, faces + isolated),
    )


def empty_map():
    return Surface.from_gem(np.empty(0, np.int32))


def stacked_sphere(vertex_count, seed):
    """A sphere with few, fat levels, so that only a cycle separates it cheaply."""
    chance = random.Random(seed)
    faces = [(0, 1, 2), (2, 1, 0)]
    for vertex in range(3, vertex_count):
        a, b, c = faces.pop(chance.randrange(len(faces)))
        faces += [(a, b, vertex), (b, c, vertex), (c, a, vertex)]
    return from_faces(faces)


def globe(rings, meridians):
    """A sphere of quadrangles between two poles."""
    grid = 1 + np.arange(rings * meridians).reshape(rings, meridians)
    turned = np.roll(grid, -1, axis=1)
    quads = np.stack([grid[:-1], turned[:-1], turned[1:], grid[1:]], axis=2).reshape(-1, 4)
    north = [[0, b, a] for a, b in zip(grid[0], turned[0], strict=True)]
    south = [[grid.size + 1, a, b] for a, b in zip(grid[-1], turned[-1], strict=True)]
    return from_faces(quads.tolist() + north + south)


def torus_with_tube(side, length, klein=False):
    """A small torus with a long capped tube opposite vertex 0."""
    faces = grid_triangles(side, side, klein).tolist()
    centre = side // 2 * (side + 1)
    rim = nx.Graph([v for v in face if v != centre] for face in faces if centre in face)
    ring = [u for u, _ in nx.find_cycle(rim)]
    faces = [face for face in faces if centre not in face]
    for step in range(length):
        onward = [side * side + 6 * step + i for i in range(6)]
        for i in range(6):
            faces += [[ring[i - 1], ring[i], onward[i]], [ring[i - 1], onward[i], onward[i - 1]]]
        ring = onward
    return from_faces(faces + [[ring[i - 1], ring[i], centre] for i in range(6)])


def punctured_torus(side, seed):
    faces = grid_triangles(side, side)
    return from_faces(faces[np.random.default_rng(seed).random(len(faces)) > 0.04])


@functools.cache
def assorted_maps():
    maps = {
        "empty": empty_map(),
        "one vertex": with_gaps_and_isolated(empty_map(), 1, 0),
        "isolated vertices": with_gaps_and_isolated(empty_map(), 7, 0),
        "one edge": Surface.from_gem([1, 0, 3, 2]),
        "one loop": Surface.from_gem([2, 3, 0, 1]),
        "one-sided loop": Surface.from_gem([3, 2, 1, 0]),
        "polygon": from_faces([list(range(50))]),
        "torus": grid_surface(14, 17),
        "thin torus": grid_surface(3, 90),
        "Klein bottle": grid_surface(15, 12, klein=True),
        "punctured torus": punctured_torus(16, 0),
        "torus with a tube": torus_with_tube(6, 40),
        "stacked sphere": stacked_sphere(300, 0),
        "flat globe": globe(3, 100),
    }
    for seed in range(12):
        maps[f"any gem {seed}"] = random_surface(2 + 5 * seed, seed)
        maps[f"grown {seed}"] = grown_map(20 + 50 * seed, seed % 4, seed)
    for seed in range(5):
        several = side_by_side(
            grown_map(150, 0, seed),
            grid_surface(5 + seed, 8, klein=seed % 2),
            random_surface(6, seed),
            grown_map(200, 2, seed),
        )
        maps[f"several {seed}"] = with_gaps_and_isolated(several, seed, seed)
    return maps
