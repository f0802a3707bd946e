"""Mesh edits, against the same edits done on a plain list of polygons."""

import collections
import dataclasses
import itertools
import math
import random

import numpy as np
import pytest

from cotree_core import Batch, Kind, Map, Op, RejectedBatchError, Update, formats
from cotree_core._dynamic.edits.replay import surface_after
from cotree_core.model.updates import OPERATIONS
from tests.model import Model
from tests.surfaces import grid_triangles, random_surface, surface_polygons, torus_positions

TETRAHEDRON = [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]


def grid(klein=False, side=6, **options):
    return Map.from_polygons(
        grid_triangles(side, side, klein), torus_positions(side, side), **options
    )


def canonical(polygon):
    turns = (list(polygon[i:]) + list(polygon[:i]) for i in range(len(polygon)))
    return min((min(tuple(turn), tuple(turn[::-1])) for turn in turns), default=())


def faces_of(subject):
    surface = subject.snapshot()
    corners, sizes = surface_polygons(surface)
    polygons = np.split(surface.vertex_ids[corners], sizes.cumsum())[:-1]
    ids = surface.face_ids[~surface.is_hole].tolist()
    return {face: canonical(polygon.tolist()) for face, polygon in zip(ids, polygons, strict=True)}


def sides_of(polygon):
    return [frozenset(pair) for pair in itertools.pairwise([*polygon, polygon[0]])]


def assert_is_a_mesh(subject, polygons=None):
    """The map has these polygons, lengths as weights, and the topology of its own export."""
    subject.check()
    if polygons is not None:
        assert sorted(faces_of(subject).values()) == sorted(map(canonical, polygons))
    surface = subject.snapshot()
    tails, heads = surface.positions[surface.ends.T]
    assert surface.weights == pytest.approx(np.linalg.norm(tails - heads, axis=1))
    again = Map.from_surface(formats.read(formats.write(surface, "obj"), format="obj")[0].surface)
    assert dataclasses.astuple(again.summary())[:7] == dataclasses.astuple(subject.summary())[:7]


def neighbours(polygons, vertex):
    return {
        other
        for polygon in polygons
        for side in sides_of(polygon)
        if vertex in side
        for other in side
    } - {vertex}


def naive_edit(polygons, op, tail, head, new):
    """The polygons after a flip, split or collapse; None if it must be refused."""
    side = frozenset((tail, head))
    beside = [polygon for polygon in polygons if side in sides_of(polygon)]
    others = [polygon for polygon in polygons if polygon not in beside]
    apexes = [apex for polygon in beside for apex in set(polygon) - side]
    if op == Op.SPLIT_EDGE:
        return others + [(end, apex, new) for apex in apexes for end in side]
    if op == Op.FLIP_EDGE:
        if len(set(apexes)) < 2 or apexes[0] in neighbours(polygons, apexes[1]):
            return None
        return others + [(*apexes, end) for end in side]
    uses = collections.Counter(itertools.chain(*map(sides_of, polygons)))
    boundary = {vertex for each, count in uses.items() if count == 1 for vertex in each}
    if (
        sorted(neighbours(polygons, tail) & neighbours(polygons, head)) != sorted(apexes)
        or (len(beside) == 2 and side <= boundary)
        or any(all(uses[frozenset((apex, end))] == 1 for end in side) for apex in apexes)
    ):
        return None
    return [tuple(tail if vertex == head else vertex for vertex in polygon) for polygon in others]


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("holes", [(), (0, 40)])
def test_flips_splits_and_collapses_match_a_polygon_list(klein, holes):
    subject, dice, outcomes = grid(klein), random.Random(f"{klein} {holes}"), set()
    for face in holes:
        subject.remove_face(face)
    polygons = list(faces_of(subject).values())
    for _ in range(120):
        op = dice.choice([Op.FLIP_EDGE, Op.SPLIT_EDGE, Op.COLLAPSE_EDGE, Op.COLLAPSE_EDGE])
        tail, head = dice.sample(dice.choice(polygons), 2)
        point = (
            [dice.random() for _ in range(3)] if op != Op.FLIP_EDGE and dice.random() < 0.5 else []
        )
        new, before = subject.next_ids[1], faces_of(subject)
        expected = naive_edit(polygons, op, tail, head, new)
        outcomes.add((op, expected is None))
        if expected is None:
            with pytest.raises(RejectedBatchError):
                subject.apply([Update(op, [tail, head], point)])
        else:
            assert subject.apply([Update(op, [tail, head], point)])[0].kind == Kind.MESH_EDIT
            polygons = [canonical(polygon) for polygon in expected]
            if point:
                assert subject.position(new if op == Op.SPLIT_EDGE else tail).tolist() == point
        after = faces_of(subject)
        assert all(face in after for face in before if not {tail, head} <= set(before[face]))
        assert_is_a_mesh(subject, polygons)
        assert (subject.euler_genus, subject.orientable) == (2, not klein)
    assert len(outcomes) == 5


def test_splitting_a_vertex_undoes_a_collapse():
    subject = grid()
    polygons, position = list(faces_of(subject).values()), subject.position(15)
    subject.collapse_edge(14, 15)
    with pytest.raises(RejectedBatchError, match="either side of vertex 14") as caught:
        subject.split_vertex(14, 8, 21)
    assert caught.value.choices in {(a, b) for a in (7, 20) for b in (9, 22)} | {(9, 20)}
    (new,) = subject.split_vertex(14, 8, 21, moved=16, position=position).new_vertices
    assert_is_a_mesh(subject, [[new if v == 15 else v for v in polygon] for polygon in polygons])


def test_splitting_a_vertex_at_one_face_needs_no_choice():
    subject = Map.from_polygons(TETRAHEDRON, np.eye(4, 3))
    subject.split_vertex(0, 1, 2, position=[1, 1, 1])
    assert_is_a_mesh(subject, [*TETRAHEDRON[1:], [0, 1, 4], [0, 2, 4], [1, 2, 4]])


def test_splitting_a_face_lists_the_choices():
    subject = Map.from_polygons([[0, 1, 2, 3], [3, 2, 1, 0]], np.eye(4, 3))
    with pytest.raises(RejectedBatchError, match="share several faces; name one of 0, 1") as caught:
        subject.split_face(0, 2)
    assert caught.value.choices == (0, 1)
    assert subject.split_face(0, 2, face=1).new_faces == range(2, 3)
    assert_is_a_mesh(subject, [[0, 1, 2, 3], [0, 1, 2], [0, 2, 3]])
    with pytest.raises(RejectedBatchError, match="second edge between vertices 0 and 2"):
        subject.split_face(0, 2, face=0)


def test_parallel_edges_are_listed_and_can_be_named():
    subject = Map.from_polygons(TETRAHEDRON)
    tail, head = subject.edge(0).ends
    subject.insert(0, 2)
    with pytest.raises(RejectedBatchError, match="several edges") as caught:
        subject.split_edge(tail, head)
    assert caught.value.choices == (0, 6)
    (vertex,) = subject.split_edge(tail, head, edge=6).new_vertices
    assert vertex in subject.edge(6).ends
    assert subject.edge(0).ends == (tail, head)


def test_polygons_keep_their_shape_when_an_edge_is_split_or_collapsed():
    subject = Map.from_polygons(
        [[0, 1, 2, 3], [1, 0, 4, 5]], np.random.default_rng(0).random((6, 3))
    )
    subject.split_edge(0, 1)
    assert_is_a_mesh(subject, [[0, 6, 1, 2, 3], [1, 6, 0, 4, 5]])
    subject.collapse_edge(3, 2)
    assert_is_a_mesh(subject, [[0, 6, 1, 3], [1, 6, 0, 4, 5]])
    with pytest.raises(RejectedBatchError, match="not between two triangles"):
        subject.flip_edge(0, 6)


def test_moving_a_vertex_reweighs_only_lengths():
    subject = grid()
    subject.move_vertex(7, [9, 9, 9])
    assert subject.position(7).tolist() == [9, 9, 9]
    assert_is_a_mesh(subject)
    given = Map.from_surface(dataclasses.replace(subject.snapshot(), weights_are_lengths=False))
    given.move_vertex(7, [0, 0, 0])
    assert given.mst_weight == subject.mst_weight


@pytest.mark.parametrize("klein", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_surface_is_taken_apart_face_by_face(klein, seed):
    subject, dice = grid(klein, side=5), random.Random(seed)
    faces = faces_of(subject)
    for face in dice.sample(list(faces), len(faces)):
        subject.remove_face(face)
        del faces[face]
        subject.check()
        surface = subject.snapshot()
        assert faces_of(subject) == faces
        assert len(surface.edge_ids) == len(set(itertools.chain(*map(sides_of, faces.values()))))
        assert set(surface.vertex_ids.tolist()) == set(itertools.chain(*faces.values()))
    assert subject.summary().boundaries == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_sphere_is_built_from_nothing_face_by_face(seed):
    goal, dice = Map.from_polygons(TETRAHEDRON), random.Random(seed)
    for _ in range(20):
        goal.split_edge(*dice.sample(dice.choice(list(faces_of(goal).values())), 2))
    subject, waiting = Map(), [dice.sample(face, 3) for face in faces_of(goal).values()]
    subject.apply([Update(Op.ADD_VERTEX)] * 24)
    placed, sides, vertices = [], set(), set()

    def keeps_a_disk(triangle):
        shared = len(sides.intersection(sides_of(triangle)))
        return not placed or shared > 1 or (shared == 1 and not vertices.issuperset(triangle))

    while waiting:
        triangle = dice.choice(list(filter(keeps_a_disk, waiting)))
        waiting.remove(triangle)
        placed.append(canonical(triangle))
        sides.update(sides_of(triangle))
        vertices.update(triangle)
        summary = subject.add_face(triangle).summary
        assert (summary.boundaries, summary.euler_genus) == (1 if waiting else 0, 0)
        assert sorted(face for face in faces_of(subject).values() if face) == sorted(placed)
    subject.check()


def test_a_face_added_across_a_hole_leaves_holes_beside_it():
    ring = list(range(6))
    subject = Map.from_polygons([[6, i, (i + 1) % 6] for i in ring])
    (hole,) = subject.holes()
    subject.add_face([0, 1, 3, 4])
    assert subject.summary().boundaries == 2
    assert sorted(canonical(subject.face_vertices(h).tolist()) for h in subject.holes()) == [
        (0, 4, 5),
        (1, 2, 3),
    ]
    assert hole in subject.holes()
    subject.add_face([3, 2, 1])
    subject.fill_hole(subject.holes()[0])
    assert dataclasses.astuple(subject.summary())[:7] == (7, 14, 9, 1, 0, 0, True)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_handle_is_plain_or_twisted_as_asked_however_the_faces_wind(seed, weighted):
    dice = np.random.default_rng(seed)
    triangles = dice.permuted(grid_triangles(8, 8), axis=1)
    subject = Map.from_polygons(triangles, torus_positions(8, 8), weighted=weighted)
    subject.delete(next(f >> 2 for f in subject.face_flags(72) if 73 in subject.edge(f >> 2).faces))
    summary = subject.add_handle(0, 72).summary
    assert (summary.euler_genus, summary.orientable) == (4, True)
    assert_is_a_mesh(subject)
    both = subject.apply([Update(Op.ADD_HANDLE, [38, 108]), Update(Op.ADD_HANDLE, [10, 66, 1])])
    assert (both.euler_genus.tolist(), both.orientable.tolist()) == ([6, 8], [True, False])
    assert_is_a_mesh(subject)


def test_a_handle_joins_two_components_or_two_holes():
    faces = TETRAHEDRON + [[v + 4 for v in face] for face in TETRAHEDRON]
    subject = Map.from_polygons(faces, np.random.default_rng(0).random((8, 3)))
    subject.remove_face(0)
    assert dataclasses.astuple(subject.add_handle(0, 5).summary)[:7] == (8, 18, 12, 1, 0, 0, True)
    assert_is_a_mesh(subject)


@pytest.mark.parametrize("weighted", [True, False])
def test_a_batch_rejected_after_a_handle_changes_nothing(weighted):
    subject = grid(side=8, weighted=weighted)
    subject.flip_edge(9, 10)
    before = subject.snapshot()
    updates = [
        Update(Op.MOVE_VERTEX, [20], [5, 5, 5]),
        Update(Op.COLLAPSE_EDGE, [50, 51]),
        Update(Op.ADD_CROSS_CAP, [60]),
        Update(Op.ADD_HANDLE, [6, 72]),
    ]
    with pytest.raises(RejectedBatchError, match="update 4: face 999"):
        subject.apply([*updates, Update(Op.FILL_HOLE, [999])])
    after = subject.snapshot()
    assert Model(after).state() == Model(before).state()
    assert np.array_equal(after.roles, before.roles)
    assert np.array_equal(after.positions, before.positions)
    assert_is_a_mesh(subject)
    assert subject.apply(updates).euler_genus.tolist() == [2, 2, 3, 5]


@pytest.mark.parametrize("corners", [3, 4, 8])
def test_a_cross_cap_makes_a_sphere_a_projective_plane(corners):
    fan = [[corners, i, (i + 1) % corners] for i in range(corners)]
    subject = Map.from_polygons(
        [list(range(corners)), *fan], np.random.default_rng(0).random((corners + 1, 3))
    )
    result = subject.add_cross_cap(0)
    assert (len(result.new_vertices), len(result.new_edges)) == (3, 12)
    assert (subject.euler_genus, subject.orientable) == (1, False)
    assert_is_a_mesh(subject)


@pytest.mark.parametrize(
    ("klein", "loop", "expected"),
    [
        (False, [0, 1, 2, 3, 4, 5, 0], (1, 2, 0, True)),
        (False, [0, 1, 7], (2, 2, 2, True)),
        (True, [0, 1, 2, 3, 4, 5], (1, 2, 0, True)),
        (True, [0, 6, 12, 18, 24, 30], (1, 1, 1, False)),
    ],
)
def test_cutting_along_a_loop(klein, loop, expected):
    subject = grid(klein)
    faces = set(faces_of(subject))
    result = subject.cut_loop(loop)
    assert dataclasses.astuple(result.summary)[3:7] == expected
    assert len(result.new_vertices) == len(set(loop))
    assert set(faces_of(subject)) == faces
    assert_is_a_mesh(subject)


def test_a_cut_longer_than_the_buffers_makes_them_grow():
    subject = Map.from_polygons(grid_triangles(3, 700), torus_positions(3, 700))
    assert dataclasses.astuple(subject.cut_loop(range(700)).summary)[3:7] == (1, 2, 0, True)
    subject.check()


def test_results_depend_on_the_surface_and_not_on_its_history():
    subject, dice, applied = grid(), random.Random(0), set()
    for _ in range(250):
        surface = subject.snapshot()
        faces, op = faces_of(subject), dice.choice(list(Op)[7:])
        face = dice.choice(list(faces))
        ids = {
            Op.SPLIT_VERTEX: dice.sample(faces[face], 3),
            Op.REMOVE_FACE: [face],
            Op.FILL_HOLE: [dice.choice([*subject.holes(), face])],
            Op.ADD_FACE: subject.face_vertices(dice.choice([*subject.holes(), face]))[:3],
            Op.ADD_HANDLE: [face, dice.choice(list(faces))],
            Op.ADD_CROSS_CAP: [face],
            Op.CUT_LOOP: faces[face],
            Op.MOVE_VERTEX: faces[face][:1],
        }.get(op, [*dice.sample(faces[face], 2), *[face] * (op == Op.SPLIT_FACE)])
        update, twin = (
            Update(op, ids, [1, 2, dice.random()] * (op == Op.MOVE_VERTEX)),
            Map.from_surface(surface),
        )
        try:
            result = subject.apply([update])[0]
        except RejectedBatchError:
            continue
        applied.add(op)
        if op != Op.ADD_HANDLE:
            replayed = surface_after(surface, [Batch.of([update])])
            assert Model(replayed).state() == Model(subject.snapshot()).state()
        assert twin.apply([update])[0] == result
        assert Model(twin.snapshot()).state() == Model(subject.snapshot()).state()
        subject.check()
    assert len(applied) >= 11


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (Update(Op.FLIP_EDGE, [0, 3]), "no such edge joins vertices 0 and 3"),
        (Update(Op.FLIP_EDGE, [0, 0]), "vertex 0 comes twice"),
        (Update(Op.FLIP_EDGE, [0, 99]), "vertex 99 does not exist"),
        (Update(Op.FLIP_EDGE, [0, 1, -5]), "edge -5 does not exist"),
        (Update(Op.SPLIT_FACE, [0, 3]), "share no such face"),
        (Update(Op.SPLIT_VERTEX, [14, 8, 21, 0]), "vertex 0 is not a further neighbour"),
        (Update(Op.SPLIT_EDGE, [0, 1], [0, 0, math.inf]), "must be finite"),
        (Update(Op.MOVE_VERTEX, [0], [1.5e308, 1.5e308, 0]), "must be finite"),
        (Update(Op.REMOVE_FACE, [0]), "face 0 is a hole"),
        (Update(Op.REMOVE_FACE, [2**62]), "does not exist"),
        (Update(Op.FILL_HOLE, [1]), "face 1 is not a hole"),
        (Update(Op.ADD_FACE, [14, 15, 21]), "vertices 14 and 15 would have three or more faces"),
        (Update(Op.ADD_FACE, [0, 1, 36]), "vertex 36 does not exist"),
        (Update(Op.ADD_FACE, [0, 1, 0]), "comes twice"),
        (Update(Op.ADD_HANDLE, [4, 5]), "must not meet"),
        (Update(Op.ADD_HANDLE, [4, 40, 2]), "twisted must be 0 or 1"),
        (Update(Op.ADD_CROSS_CAP, [0]), "is a hole"),
        (Update(Op.CUT_LOOP, [14, 15, 14]), "at least three"),
        (Update(Op.CUT_LOOP, [0, 1, 2, 3, 4, 5]), "on a boundary"),
        (Update(Op.ADD_VERTEX), "needs one"),
    ],
)
def test_a_refusal_names_its_cause(update, cause):
    subject = grid()
    subject.remove_face(0)
    before = Model(subject.snapshot()).state()
    with pytest.raises(RejectedBatchError, match=cause):
        subject.apply([update])
    assert Model(subject.snapshot()).state() == before
    subject.check()


@pytest.mark.parametrize("seed", range(4))
def test_on_any_gem_an_edit_is_refused_or_leaves_a_sound_map(seed):
    """Loops, parallel edges and faces that touch themselves, which no mesh has."""
    dice, applied = random.Random(seed), 0
    for start in range(12):
        surface = random_surface(dice.randint(1, 12), seed * 100 + start)
        points = np.random.default_rng(start).random((len(surface.vertex_ids), 3))
        subject = Map.from_surface(
            dataclasses.replace(surface, positions=points, weights_are_lengths=True)
        )
        for _ in range(150):
            op, now = dice.choice(list(Op)[1:]), subject.snapshot()
            by_face = op in (Op.REMOVE_FACE, Op.FILL_HOLE, Op.ADD_HANDLE, Op.ADD_CROSS_CAP)
            pool = now.face_ids if by_face else now.vertex_ids if op > Op.CONTRACT else now.edge_ids
            pool = [*(4 * pool + dice.randrange(4) if op in (Op.INSERT, Op.EXPAND) else pool), 0]
            arity = OPERATIONS[op].arity
            count = dice.randint(arity.fewest_ids, min(arity.most_ids, 4))
            values = [dice.random() for _ in range(min(dice.choice(arity[2:]), 3))]
            update = Update(op, dice.choices(pool[-7:], k=count), values)
            if op == Op.REPLACE_FACES:
                removed = dice.sample([*now.face_ids.tolist(), 0], dice.randint(0, 1))
                added = [dice.choices([*pool[-7:], now.next_ids[1]], k=3)] * dice.randint(0, 2)
                update = Update.replace_faces(removed, added, [values] if values else None)
            try:
                subject.apply([update])
                applied += op > Op.REMOVE_VERTEX
            except RejectedBatchError:
                assert np.array_equal(subject.snapshot().se, now.se)
        subject.check()
    assert applied > 100


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e-150, 1.0, 1e150, 1e300])
def test_edits_measure_edges_as_building_does(scale):
    points = scale * torus_positions(6, 6)
    subject = Map.from_polygons(grid_triangles(6, 6), points)
    subject.move_vertex(7, 1.5 * points[7])
    subject.split_edge(0, 1)
    subject.flip_edge(14, 15)
    subject.collapse_edge(27, 28, position=0.5 * points[27])
    subject.add_cross_cap(40)
    mesh = subject.to_mesh()
    weights = subject.snapshot().weights
    assert sorted(weights) == sorted(
        Map.from_polygons(mesh.faces, mesh.vertices).snapshot().weights
    )
    assert weights.min() > 0
    revision = subject.revision
    assert subject.sync(*mesh).revision == revision
