"""What the viewer draws, and how little of it is drawn again after an edit."""

from contextlib import contextmanager
from dataclasses import replace
from random import Random
from unittest.mock import Mock

import numpy as np

from cotree_cli._drawing import live_surface, table
from cotree_cli._drawing.scene import LAYERS
from cotree_cli._drawing.viewer import Viewer
from cotree_client import Batch, Client, LimitError, RemoteMap, Role, Update
from cotree_core import formats
from cotree_core._drawing.geometry import surface_triangles
from cotree_core.model.updates import Op
from tests.core.repair.solids import torus
from tests.model import Model
from tests.scans import scan
from tests.surfaces import random_surface


class Tab:
    """Keeps the pieces that it is sent, as the page does."""

    def __init__(self, viewer):
        self.viewer, self.stamp, self.layers = viewer, 0, {}

    def catch_up(self, revision):
        """Give the pieces of the last answer."""
        with self.viewer.lock:
            assert self.viewer.lock.wait_for(
                lambda: self.viewer.scene and self.viewer.scene.revision == revision, 300
            )
        facts, layers = self.viewer.answer(dict.fromkeys(LAYERS, self.stamp))
        if self.stamp < facts["map"]["started"]:
            self.layers = {layer: {} for layer in LAYERS}
        self.stamp = facts["stamp"]
        for layer, pieces in layers.items():
            self.layers[layer] |= pieces
        return layers

    def rows(self, layer):
        return np.vstack([np.empty((0, 9)), *(piece.rows for piece in self.layers[layer].values())])


@contextmanager
def viewed(address, surface):
    with Client(address) as client:
        remote = client.create("m", surface)
        with Viewer(client, "m", "m") as viewer:
            yield remote, Tab(viewer)


def assert_same_shapes(shown, right):
    """The order of the shapes and of their points is free."""

    def ordered(shapes):
        return sorted(sorted(map(tuple, shape)) for shape in np.round(shapes, 7).tolist())

    assert ordered(shown) == ordered(right)


def test_the_picture_equals_one_drawn_afresh_after_any_edits(address, monkeypatch):
    for module in table, live_surface:
        monkeypatch.setattr(module, "IDS_PER_PIECE", 2)
    surface, random = random_surface(10, 0), Random(0)
    spots = np.random.default_rng(0)
    surface = replace(surface, positions=spots.random((len(surface.vertex_ids), 3)))
    model = Model(surface)
    with viewed(address, surface) as (remote, tab):
        for _ in range(80):
            for _ in range(random.randrange(1, 4)):
                model.apply(update := model.random_update(random, 14, wildness=0.4))
                if update.op == Op.ADD_VERTEX:
                    update = Update.add_vertex(spots.random(3))
                revision = remote.apply(update).revision
            if len(vertices := remote.snapshot().vertex_ids) and random.random() < 0.5:
                move = Update.move_vertex(random.choice(vertices), spots.random(3))
                revision = remote.apply(move).revision
            tab.catch_up(revision)
            now, place = remote.snapshot(), tab.viewer.scene.place
            points = place(now.positions)
            segments = points[now.ends]

            def shown(layer):
                return tab.rows(layer)[:, :6].reshape(-1, 2, 3)

            assert_same_shapes(shown("tree"), segments[now.roles == Role.TREE])
            on_loops = [edge for loop in remote.generators() for edge in loop.edges]
            assert_same_shapes(shown("generators"), segments[np.isin(now.edge_ids, on_loops)])
            middles = segments.mean(axis=1)
            spokes = [
                (middles[np.nonzero(now.sides == face)[0]].mean(axis=0), middles[edge])
                for edge in np.flatnonzero(now.roles == Role.COTREE)
                for face in now.sides[edge]
                if not now.is_hole[face]
            ]
            assert_same_shapes(shown("cotree"), spokes)
            steps = [
                place(loop.positions[step : step + 2])
                for handle in remote.tracked_handles()
                for loop in handle.loops
                for step in range(len(loop.edges))
            ]
            assert_same_shapes(shown("handles"), steps)
            fresh = Tab(tab.viewer)
            fresh.catch_up(revision)
            assert_same_shapes(*(each.rows("surface").reshape(-1, 3, 3) for each in (tab, fresh)))


def test_an_edit_draws_only_the_pieces_that_it_touches(address):
    def counts_after(updates):
        drawn = tab.catch_up(remote.apply(updates).revision)
        now = remote.snapshot()
        right = surface_triangles(now, tab.viewer.scene.place(now.positions))
        assert_same_shapes(tab.rows("surface").reshape(-1, 3, 3), right)
        return {layer: len(pieces) for layer, pieces in drawn.items()}

    with viewed(address, scan(32)) as (remote, tab):
        assert len(tab.catch_up(0)["surface"]) >= 8
        moved = counts_after(Update.move_vertex(0, remote.position(0) + 0.1))
        assert moved["surface"] == 1 and max(moved.values()) <= 2
        assert counts_after(Update.remove_face(0))["surface"] == 1
        assert counts_after(Batch.set_weights([0], remote.snapshot().weights[:1]))["surface"] <= 1


def test_a_map_with_too_many_handles_is_shown_without_them(address, monkeypatch):
    monkeypatch.setattr(RemoteMap, "crossings", Mock(side_effect=LimitError("too many")))
    with viewed(address, torus(3, 1)) as (_, tab):
        drawn, facts = tab.catch_up(0), tab.viewer.answer({"surface": 0}).facts
    assert drawn["surface"] and not drawn["handles"]
    assert facts["notes"] == ["the handles are not listed: too many"]
    assert facts["map"]["suggestedGenus"] == 1


def test_a_concave_face_is_covered_exactly(address):
    outline = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    points = [(x, y, z) for z in (0, 1) for x, y in outline]
    walls = [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)]
    prism = formats.from_mesh((points, [list(range(8))[::-1], list(range(8, 16)), *walls])).surface

    def area(triangles):
        a, b, c = triangles.reshape(-1, 3, 3).swapaxes(0, 1)
        return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2

    assert area(surface_triangles(prism, prism.positions)) == 2 * 7 + 16
    with viewed(address, prism) as (_, tab):
        tab.catch_up(0)
        unit = np.linalg.norm(np.subtract(*tab.viewer.scene.place([(0, 0, 0), (1, 0, 0)])))
        assert np.isclose(area(tab.rows("surface") / unit), 2 * 7 + 16)
