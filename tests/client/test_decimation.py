"""A real scan, decimated to a tenth of its edges by streamed collapses."""

import heapq
import math

import numpy as np

from cotree_client import Topic, Update
from tests.client.checks import assert_mirrors
from tests.shared_data import MESHES, needs_shared


def collapses(surface, edge_goal):
    """Shortest edge first, among inner edges whose ends have just two common neighbours."""
    ids, points = surface.vertex_ids.tolist(), surface.positions.tolist()
    rim = set(surface.ends[surface.is_hole[surface.sides].any(axis=1)].ravel().tolist())
    neighbours = [set() for _ in ids]
    for u, v in surface.ends.tolist():
        neighbours[u].add(v)
        neighbours[v].add(u)
    queue = [(math.dist(points[u], points[v]), u, v) for u, v in surface.ends.tolist()]
    heapq.heapify(queue)
    edge_count = len(queue)
    while edge_count > edge_goal:
        _, kept, removed = heapq.heappop(queue)
        if removed not in neighbours[kept] or kept in rim or removed in rim:
            continue
        if len(neighbours[kept] & neighbours[removed]) != 2:
            continue
        yield Update.collapse_edge(ids[kept], ids[removed])
        edge_count -= 3
        for other in neighbours[removed]:
            neighbours[other].remove(removed)
            if other != kept:
                neighbours[other].add(kept)
                neighbours[kept].add(other)
                heapq.heappush(queue, (math.dist(points[kept], points[other]), kept, other))
        neighbours[removed] = set()


@needs_shared
def test_a_scan_of_genus_73_keeps_it(client, name):
    pizza = client.create(name, MESHES / "stein_pizza.obj")
    surface, genera = pizza.snapshot(), set()
    updates = list(collapses(surface, len(surface.edge_ids) // 10))

    def note(event):
        if event.summary:
            genera.add((event.summary.euler_genus, event.summary.orientable))

    with pizza.mirror(*Topic, on_event=note) as mirror:
        with pizza.edit() as stream:
            for start in range(0, len(updates), 250):
                stream.submit(updates[start : start + 250])
        assert_mirrors(mirror, pizza)
        assert mirror.summary.edges <= len(surface.edge_ids) // 10
        assert genera == {(2 * 73, True)}
        assert len(mirror.generators()) == 2 * 73
        small = mirror.snapshot()
        assert np.all(small.polygons()[1][~small.is_hole] == 3)
    pizza.check()
