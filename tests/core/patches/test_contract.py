"""What a patch promises: ids, refusals, costs, and pinches that keep their one name."""

import math
import random

import numpy as np
import pytest

from cotree_core import InvalidInputError, LimitError, Map, Op, RejectedBatchError, Update, formats
from cotree_core._dynamic.edits.editor import Editor
from tests.core.patches.soup import Soup, assert_same_surface, polygons_of
from tests.shared_data import MESHES, needs_shared
from tests.surfaces import grid_triangles, torus_positions

BOW_TIE = [[0, 1, 2], [0, 3, 4]]


def torus(side=6):
    return Soup(grid_triangles(side, side), torus_positions(side, side))


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (Update.replace_faces([99], []), "face 99 does not exist"),
        (Update.replace_faces([0], []), "face 0 is a hole"),
        (Update.replace_faces([3, 4, 3], []), "face 3 is removed twice"),
        (Update.replace_faces([], [[0, 1, 7], [0, 1]]), r"added face 1 .* fewer than three"),
        (Update.replace_faces([], [[0, 1, 7], [2, 20, 2]]), "vertex 2 comes twice .* added face 1"),
        (Update.replace_faces([28], [[14, 15, 21], [15, 14, 30]]), "vertices 14 and 15 would have"),
        (Update.replace_faces([], [[0, 1, -1]]), "vertex -1 does not exist"),
        (Update.replace_faces([], [[0, 1, 37]], [[0, 0, 0]]), "vertex 37 .* from id 36 on"),
        (Update.replace_faces([], [[8, 20, 8, 22]]), "out to vertex 20 and straight back"),
        (Update.add_face([20, 8, 22, 34, 8]), "out to vertex 20 and straight back"),
        (Update.replace_faces([], [[0, 1, 36]], [[0, math.nan, 0]]), "must be finite"),
        (Update.replace_faces([9], [[0, 1, 36]], [[1.7e308, 1.7e308, 0]]), "must be finite"),
        (Update(Op.REPLACE_FACES, [5, 0, 1]), "do not add up"),
        (Update(Op.REPLACE_FACES, [-1, 1, 3]), "do not add up"),
        (Update(Op.REPLACE_FACES, [0, 4, *[2**62] * 4]), "do not add up"),
        (Update(Op.REPLACE_FACES, [0, 1, 3, 0, 1]), "do not add up"),
        (Update.weld_vertices(0, 0), "vertex 0 comes twice"),
        (Update.weld_vertices(0, 20), "vertex 20 is not on a boundary"),
        (Update.weld_vertices(0, 1), "on one face"),
        (Update.weld_vertices(0, 36), "vertex 36 does not exist"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(update, cause):
    subject = torus().map
    subject.remove_face(0)
    before = subject.snapshot()
    with pytest.raises(RejectedBatchError, match=f"update 1: .*{cause}"):
        subject.apply([Update.replace_faces([50, 51], []), update])
    assert_same_surface(subject.snapshot(), before)
    subject.check()


@pytest.mark.parametrize("arguments", [(3, []), ([], [0, 1, 2]), ([], [], [1, 2, 3]), ([0.5], [])])
def test_misshapen_arguments_are_refused(arguments):
    with pytest.raises(InvalidInputError):
        Map().replace_faces(*arguments)


def test_only_an_empty_map_gains_positions_and_only_by_a_batch_that_is_applied():
    subject, first = Map(), Update.replace_faces([], [[0, 1, 2]], np.eye(3))
    with pytest.raises(RejectedBatchError, match="update 1"):
        subject.apply([first, Update.fill_hole(0)])
    assert_same_surface(subject.snapshot(), Map().snapshot())
    subject.replace_faces([], [[0, 1, 2]])
    with pytest.raises(RejectedBatchError, match="no positions"):
        subject.replace_faces([], [[3, 4, 5]], np.eye(3))
    subject.apply([Update.replace_faces([0], []), Update.replace_faces([], [[3, 4, 5]], np.eye(3))])
    assert (subject.has_positions, subject.mst_weight) == (True, 2 * math.sqrt(2))


def test_a_patch_past_the_limit_is_refused_unless_it_removes_as_much():
    soup = torus()
    fan = [[0, 1, 36], [1, 7, 36], [7, 0, 36]]
    with pytest.raises(LimitError, match="108 edges"):
        soup.map.apply([Update.replace_faces([0], fan, [[0, 0, 0]])], max_edges=108)
    soup.map.apply([Update.replace_faces([0, 1], [[0, 1, 6], [1, 7, 6]])], max_edges=108)


def test_an_edge_that_is_added_back_keeps_its_id_and_weight():
    soup = torus()
    soup.map.set_weight(2, -5.0)
    before, result = soup.map.snapshot(), soup.replace([0, 1], [[7, 0, 6], [1, 0, 7]])
    assert (result.new_edges, result.changes) == (range(108, 108), [])
    assert np.array_equal(soup.map.snapshot().se, before.se)
    assert soup.map.edge(2).weight == -5.0
    assert polygons_of(soup.map.snapshot()) == soup.polygons


def test_a_ring_round_a_torus_goes_back_in_any_order():
    soup, dice = torus(), random.Random(0)
    ring = [soup.polygons[face] for face in range(12)]
    assert soup.replace(range(12), []).summary.euler_genus == 0
    for polygon in dice.sample(ring, 12):
        soup.replace([], [polygon])
        soup.check()
    assert soup.map.euler_genus == 2


def test_a_keyhole_face_pairs_with_itself():
    soup = Soup()
    soup.replace([], [[0, 1, 2, 0, 3, 5, 4, 3]])
    soup.check()
    assert soup.map.summary().boundaries == 2


def test_isolated_vertices_are_used_or_removed_only_when_named():
    subject = Map()
    faces = [subject.add_vertex().new_faces[0] for _ in range(5)]
    subject.replace_faces([faces[4]], [[0, 1, 2]])
    surface = subject.snapshot()
    assert (surface.vertex_ids.tolist(), len(surface.isolated)) == ([0, 1, 2, 3], 1)
    subject.check()


def test_an_edge_with_no_face_is_refused():
    subject = Map.from_polygons([[0, 1, 2]])
    (edge,) = subject.expand(1, subject.snapshot().se[1]).new_edges
    with pytest.raises(RejectedBatchError, match=f"edge {edge} at vertex 0 has no face"):
        subject.replace_faces([0], [])


def test_every_edit_finds_a_pinch_by_its_one_id():
    subject = Map.from_polygons([[0, 1, 2], [0, 3, 4, 5]], torus_positions(6, 1))
    subject.split_face(0, 4)
    subject.flip_edge(0, 4)
    subject.split_edge(3, 0)
    for edit in (Update.split_vertex(0, 1, 5), Update.cut_loop([1, 0, 5])):
        with pytest.raises(RejectedBatchError, match=r"vertex 0 (is non-manifold|of the loop)"):
            subject.apply([edit])
    subject.collapse_edge(0, 7, position=[1, 1, 1])
    assert subject.position(0).tolist() == subject.position(6).tolist() == [1, 1, 1]
    subject.check()


def test_a_cut_may_pass_through_both_fans_of_a_pinch():
    rings = [[1, 2, 3], [4, 5, 6]]
    sides = [[*pair, pair[1] + 3, pair[0] + 3] for pair in ([1, 2], [2, 3], [3, 1])]
    caps = [[0, ring[i], ring[i - 1]] for ring in rings for i in range(3)]
    subject = Map.from_polygons(caps + sides)
    with pytest.raises(RejectedBatchError, match="vertex 0 is non-manifold"):
        subject.cut_loop([0, 1, 4])
    assert subject.cut_loop([0, 1, 4, 7, 5, 2]).summary.components == 2


def test_a_pinch_keeps_its_name_when_its_first_fan_goes():
    patched, opened = (Map.from_polygons(BOW_TIE, torus_positions(5, 1)) for _ in range(2))
    patched.replace_faces([0], [])
    assert patched.snapshot().vertex_ids.tolist() == [0, 3, 4]
    # An id that has been removed never comes back, but it goes on naming the copy.
    opened.remove_face(0)
    opened.move_vertex(0, [1, 2, 3])
    opened.replace_faces([], [[0, 4, 6]], [[0, 0, 0]])
    assert opened.snapshot().originals.tolist() == [3, 4, 0, 6]
    assert (opened.position(5).tolist(), opened.summary().components) == ([1, 2, 3], 1)


def test_welds_close_a_cut():
    soup = torus()
    summary, copies = soup.map.summary(), soup.map.cut_loop(range(6)).new_vertices
    faces = set(soup.polygons)
    for copy in copies:
        at_copy = (soup.map.position(vertex).tolist() for vertex in range(6))
        soup.map.weld_vertices(list(at_copy).index(soup.map.position(copy).tolist()), copy)
    surface = soup.map.snapshot()
    assert (soup.map.summary(), set(surface.face_ids.tolist())) == (summary, faces)
    assert (surface.vertex_ids.tolist(), surface.originals) == (list(range(36)), None)


def test_the_work_follows_the_patch_and_not_a_long_rim(monkeypatch):
    written, commit = [], Editor.commit

    def counting(editor):
        written.append(len(editor.entries))
        commit(editor)

    monkeypatch.setattr(Editor, "commit", counting)
    for length in (20, 2000):
        strip = grid_triangles(3, length)[: 2 * length]
        subject = Map.from_polygons(strip)
        subject.replace_faces([10, 11, 12], strip[[12]])
        subject.check()
    assert written[0] == written[1]


def test_a_hub_and_a_vertex_of_many_fans_outgrow_every_buffer():
    spokes = np.arange(1, 3001)
    fan = np.c_[0 * spokes, spokes, np.roll(spokes, 1)]
    subject = Map()
    subject.replace_faces([], fan)
    assert len(subject.replace_faces(range(0, 3000, 2), []).new_vertices) == 1499
    subject.replace_faces([], fan[::2])
    assert subject.summary() == Map.from_polygons(fan).summary()
    subject.check()


@needs_shared
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "gamer_klein.off",
        "geomview_abstr.off",
        "gc_hourglass_ico.obj",
        "bff_box.obj",
        "happly_platonic_shelf_big_endian.ply",
    ],
)
def test_a_shared_mesh_is_built_face_by_face(name, shuffled):
    surface = formats.read(MESHES / name)[0].surface
    points = dict(zip(surface.vertex_ids.tolist(), surface.positions.tolist(), strict=True))
    faces, soup, ids = list(polygons_of(surface).values()), Soup([], np.empty((0, 3))), {}
    for face in random.Random(name).sample(faces, len(faces)) if shuffled else faces:
        new = [vertex for vertex in face if vertex not in ids]
        ids |= {vertex: soup.map.next_ids[1] + place for place, vertex in enumerate(new)}
        soup.replace([], [[ids[vertex] for vertex in face]], [points[vertex] for vertex in new])
        soup.check()
    assert soup.map.summary() == Map.from_surface(surface).summary()
