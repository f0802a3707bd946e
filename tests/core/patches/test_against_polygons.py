"""Patches, added faces and welds, against `from_polygons` after every step."""

import itertools
import random

import numpy as np
import pytest

from cotree_core import Batch, Map, RejectedBatchError, Update
from cotree_core._dynamic.edits.replay import surface_after
from tests.core.patches.soup import Soup, assert_same_surface, is_surface, names_of, sides_of
from tests.surfaces import grid_triangles, torus_positions

CUBE = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
SHAPES = {
    "torus": grid_triangles(4, 4),
    "klein": grid_triangles(4, 4, klein=True),
    "pinched": grid_triangles(4, 4)[[0, 3, 4, 9, 10, 13, 18, 20, 21, 26, 31]],
    "cubes": CUBE + [[vertex + 7 for vertex in face] for face in CUBE[:2]],
    "empty": [],
}


def soup_of(shape, seed):
    """Seeds take turns at having positions and at being weighted."""
    points = torus_positions(4, 4) if seed % 3 else None
    return Soup(SHAPES[shape], points, weighted=seed % 4 != 3)


def random_patch(soup, dice):
    """Polygons old, new, reversed and moved, mostly along the edges that have room for them."""
    removed = dice.sample(list(soup.polygons), min(dice.choice([0, 1, 3, 8]), len(soup.polygons)))
    kept = [polygon for face, polygon in soup.polygons.items() if face not in removed]
    first, count = soup.map.next_ids[1], dice.choice([0, 0, 1, 3]) if kept else 3
    pool, added = [*soup.vertices(), *range(first, first + count)], []
    for _ in range(dice.choice([1, 4, 30])):
        polygon = dice.sample(pool, min(dice.choice([3, 3, 4, 5]), len(pool)))
        if removed and dice.random() < 0.4:
            polygon = soup.polygons[dice.choice(removed)][:: dice.choice([1, 1, -1])]
        elif kept + added and dice.random() < 0.8:
            side = dice.choice(sides_of(dice.choice(kept + added)))
            polygon = [*side, *(vertex for vertex in polygon[2:] if vertex not in side)]
        if len(polygon) > 2 and is_surface([*kept, *added, polygon]):
            added.append(polygon)
    if soup.points is None:
        new = sorted({vertex for vertex in itertools.chain(*added) if vertex >= first})
        return removed, [[first + new.index(v) if v in new else v for v in p] for p in added], None
    return removed, added, [[dice.random() for _ in range(3)] for _ in range(count)]


def untouched(surface, names):
    """The ids of the edges, by the ids of their ends and faces, away from the named vertices."""
    far = ~np.isin(names_of(surface), list(names))[surface.ends].any(axis=1)
    faces = np.where(surface.is_hole, -1, surface.face_ids)[surface.sides]
    return np.c_[surface.edge_ids, surface.vertex_ids[surface.ends], faces][far].tolist()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES)
def test_random_patches(shape, seed):
    soup, dice = soup_of(shape, seed), random.Random(f"{shape} {seed}")
    before = start = soup.check()
    updates = []
    for _ in range(30):
        removed, added, points = random_patch(soup, dice)
        touched = set(itertools.chain(*added, *map(soup.polygons.get, removed)))
        result = soup.replace(removed, added, points)
        after = soup.check()
        assert untouched(after, touched) == untouched(before, touched)
        assert set(soup.vertices()) <= set(after.vertex_ids.tolist())
        for made, ids in (result.new_edges, after.edge_ids), (result.new_faces, after.face_ids):
            assert list(made) == ids[ids >= made.start].tolist()
        # Another history, with other slots and anchors, leads to the very same surface.
        updates.append(Update.replace_faces(removed, added, points))
        assert_same_surface(surface_after(before, [Batch.of(updates[-1:])]), after, but=["roles"])
        before = after
    at_once = Map.from_surface(start, weighted=soup.map.weighted)
    with pytest.raises(RejectedBatchError, match="update 30"):
        at_once.apply([*updates, Update.remove_face(-1)])
    assert_same_surface(at_once.snapshot(), start)
    at_once.apply(updates)
    at_once.check()
    assert_same_surface(at_once.snapshot(), after, but=["roles"])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_patch_is_undone_by_its_inverse(shape):
    soup, dice = soup_of(shape, 1), random.Random(shape)
    for _ in range(15):
        removed, added, points = random_patch(soup, dice)
        summary, lost = soup.map.summary(), [soup.polygons[face] for face in removed]
        made = soup.replace(removed, added, points).new_faces[: len(added)]
        gone = sorted(set(itertools.chain(*lost)) - set(soup.vertices()))
        again = dict(zip(gone, itertools.count(soup.map.next_ids[1])))
        lost = [[again.get(vertex, vertex) for vertex in polygon] for polygon in lost]
        assert soup.replace(made, lost, [soup.points[v] for v in gone]).summary == summary
        soup.check()
        soup.replace(*random_patch(soup, dice))


@pytest.mark.parametrize("with_points", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_one_patch_makes_what_from_polygons_makes(shape, with_points):
    faces, points = SHAPES[shape], torus_positions(4, 4) if with_points else None
    subject = Map()
    subject.replace_faces([], faces, points)
    assert_same_surface(subject.snapshot(), Map.from_polygons(faces, points).snapshot())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["torus", "klein", "cubes"])
def test_add_face_builds_a_surface_in_any_order(shape, seed):
    soup, dice = Soup([], np.empty((0, 3))), random.Random(seed)
    faces, points, ids = np.asarray(SHAPES[shape]).tolist(), torus_positions(4, 4).tolist(), {}
    for face in dice.sample(faces, len(faces)) if seed else faces:
        for vertex in set(face) - set(ids):
            (ids[vertex],) = soup.map.add_vertex(points[vertex]).new_vertices
            soup.points[ids[vertex]] = points[vertex]
        polygon = [ids[vertex] for vertex in face]
        soup.map.add_face(polygon)
        surface = soup.map.snapshot()
        (made,) = set(surface.face_ids[~surface.is_hole].tolist()) - set(soup.polygons)
        soup.polygons[made] = polygon
        soup.check()


@pytest.mark.parametrize("seed", range(6))
def test_random_faces_welds_and_moves(seed):
    soup, dice, outcomes = soup_of("pinched", 1), random.Random(seed), set()
    for _ in range(60):
        before, (kept, removed, third) = soup.check(), dice.sample(soup.vertices(), 3)
        kind = dice.choice(["weld", "face", "face", "move", "patch"])
        if kind == "patch" or len(soup.vertices()) < 8:
            soup.replace(*random_patch(soup, dice))
            while len(soup.vertices()) < 8:
                new = soup.map.next_ids[1]
                soup.replace([], [[new, new + 1, new + 2]], torus_positions(3, 1).tolist())
            continue
        polygons = dict(soup.polygons)
        if kind == "move":
            soup.points[kept] = [dice.random() for _ in range(3)]
            update, is_fine = Update.move_vertex(kept, soup.points[kept]), True
        elif kind == "face":
            polygons[None] = [*dice.choice(sides_of(dice.choice(list(polygons.values())))), third]
            is_fine = len(set(polygons[None])) == 3 and is_surface(polygons.values())
            update = Update.add_face(polygons[None])
        else:
            rims = before.ends[before.is_hole[before.sides].any(axis=1)]
            is_fine = {kept, removed} <= set(names_of(before)[rims].ravel().tolist())
            is_fine &= not any({kept, removed} <= set(polygon) for polygon in polygons.values())
            polygons = {f: [kept if v == removed else v for v in p] for f, p in polygons.items()}
            update = Update.weld_vertices(kept, removed)
            is_fine &= is_surface(polygons.values())
        outcomes.add((kind, is_fine))
        if not is_fine:
            with pytest.raises(RejectedBatchError):
                soup.map.apply([update])
            assert_same_surface(soup.map.snapshot(), before)
            continue
        soup.map.apply([update])
        after = soup.map.snapshot()
        assert_same_surface(surface_after(before, [Batch.of([update])]), after, but=["roles"])
        if kind == "face":
            (made,) = set(after.face_ids[~after.is_hole].tolist()) - set(polygons)
            polygons[made] = polygons.pop(None)
        soup.polygons = polygons
    assert len(outcomes) == 5
