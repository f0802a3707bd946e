"""What mesh edits accept can be exported, and is wound as it was given."""

import contextlib
import dataclasses
import random

import numpy as np
import pytest

from cotree_core import Map, RejectedBatchError, Update, formats
from tests.core.patches.soup import Soup, names_of
from tests.surfaces import grid_triangles, torus_positions

BALL = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]])
CORNERS = np.eye(4, 3, -1)


def volumes(subject):
    """The signed volume of each triangle's cone."""
    points, faces = subject.snapshot().to_mesh(triangles=True)
    return np.linalg.det(points[faces]) / 6


def random_edit(subject, dice):
    surface = subject.snapshot()
    face, other = dice.choices(surface.face_ids.tolist(), k=2)
    hole = dice.choice([*subject.holes(), face])
    corners, rim = subject.face_vertices(face).tolist(), subject.face_vertices(hole).tolist()
    u, v, w = (corners * 2)[dice.randrange(len(corners)) :][:3]
    far = dice.choice(names_of(surface).tolist())
    return dice.choice(
        [
            Update.split_face(u, dice.choice(corners)),
            Update.split_edge(u, v),
            Update.flip_edge(u, v),
            Update.collapse_edge(u, v),
            Update.split_vertex(v, u, w),
            Update.remove_face(face),
            Update.remove_face(other),
            Update.fill_hole(hole),
            Update.add_face([*rim[:2], far]),
            Update.add_handle(face, other, twisted=dice.random() < 0.2),
            Update.add_cross_cap(face),
            Update.cut_loop(corners),
            Update.move_vertex(u, [dice.random(), 0, 1]),
            Update.replace_faces([face], [[u, v, far]]),
            Update.weld_vertices(rim[0], far),
        ]
    )


@pytest.mark.parametrize("seed", range(4))
def test_whatever_mesh_edits_accept_can_be_exported(seed):
    subject = Map.from_polygons(grid_triangles(5, 5, klein=seed % 2), torus_positions(5, 5))
    dice, applied = random.Random(seed), set()
    for _ in range(200):
        update = random_edit(subject, dice)
        try:
            subject.apply([update])
        except RejectedBatchError:
            continue
        applied.add(update.op)
        surface = subject.snapshot()
        again = Map.from_surface(formats.read(formats.write(surface, "obj"), format="obj")[0])
        assert again.summary().faces == subject.summary().faces
        # The export splits each vertex that a boundary passes twice, and nothing else changes.
        at_holes = surface.ends[np.nonzero(surface.is_hole[surface.sides])[0]]
        if np.bincount(at_holes.ravel()).max(initial=0) <= 2:
            assert (
                dataclasses.astuple(again.summary())[2:7]
                == (dataclasses.astuple(subject.summary())[2:7])
            )
    subject.check()
    assert len(applied) >= 12


def test_added_faces_export_as_they_were_given():
    soup = Soup(grid_triangles(4, 4, klein=True), torus_positions(4, 4))
    soup.replace([3, 4, 20], [soup.polygons[4][::-1], np.roll(soup.polygons[3], 1).tolist()])
    mesh = soup.map.snapshot().to_mesh()
    exported = zip(mesh.source_faces, mesh.source_vertices[mesh.faces].tolist(), strict=True)
    assert dict(exported) == soup.polygons


@pytest.mark.parametrize("given_as_polygons", [True, False])
@pytest.mark.parametrize("between_holes", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_handle_between_two_balls_keeps_both_windings(seed, between_holes, given_as_polygons):
    dice = np.random.default_rng(seed)
    # The second is the first's mirror image in the plane z = -1, so their bases face each other.
    faces = np.concatenate([BALL, BALL[:, ::-1] + 4])
    faces = np.array([np.roll(face, dice.integers(3)) for face in faces])
    order = dice.permutation(8)
    points = np.concatenate([CORNERS, CORNERS * [1, 1, -1] - [0, 0, 2]])
    surface = Map.from_polygons(faces[order], points).snapshot()
    if not given_as_polygons:
        surface = dataclasses.replace(surface, first_flags=None)
    subject, bases = Map.from_surface(surface), order.argsort()[[0, 4]]
    if between_holes:
        subject.apply([Update.remove_face(base) for base in bases])
    rungs = subject.add_handle(*bases).new_edges
    assert volumes(subject).sum() == pytest.approx(2 / 6 + 1)
    assert sorted(subject.edge(edge).weight for edge in rungs)[:3] == [2, 2, 2]


@pytest.mark.parametrize("turn", [0, 5])
def test_a_handle_between_two_tubes_joins_nearest_corners(turn):
    def tube(angles, height, first):
        ring = np.c_[np.cos(angles), np.sin(angles), 0 * angles + height]
        here = first + np.arange(len(angles))
        onward = np.roll(here, -1)
        quads = np.c_[here, onward, onward + len(here), here + len(here)]
        return quads.tolist(), [*ring, *(ring + np.array([0, 0, 1]))]

    uneven = 2 * np.pi * np.linspace(0, 1, 24, endpoint=False) ** 2
    even = np.roll(np.linspace(0, 2 * np.pi, 12, endpoint=False), turn)
    (low, low_points), (high, high_points) = tube(uneven, 0, 0), tube(even, 2, 48)
    subject = Map.from_polygons(low + high, low_points + high_points)
    heights = {
        subject.position(subject.face_vertices(hole)[0])[2]: hole for hole in subject.holes()
    }
    rungs = subject.add_handle(heights[1], heights[2]).new_edges
    assert max(subject.edge(edge).weight for edge in rungs) < 1.15


def test_splitting_an_edge_of_a_filled_triangle_is_refused():
    subject = Map.from_polygons([[0, 1, 2]])
    subject.fill_hole(1)
    with pytest.raises(RejectedBatchError, match="would add two edges to vertex 2"):
        subject.split_edge(0, 1)


#: Faces that go round others, or meet themselves.
KEYHOLES = [
    [[3, 4, 5], [2, 0, 3, 4, 5, 3]],
    [[4, 5, 6], [0, 1, 2, 0, 4, 6, 5, 4]],
    [[0, 1, 2], [2, 1, 0, 3, 4], [4, 3, 0, 2]],
    [[0, 1, 2], [0, 3, 4], [0, 2, 1, 0, 4, 3]],
    [[0, 1, 2, 3], [3, 2, 1, 0]],
]


@pytest.mark.parametrize("faces", KEYHOLES)
def test_no_edit_of_a_keyhole_stops_its_export(faces):
    dice, applied = random.Random(str(faces)), 0
    for _ in range(40):
        subject = Map.from_polygons(faces, np.random.default_rng(0).random((7, 3)))
        for _ in range(8):
            if subject.summary().faces:
                with contextlib.suppress(RejectedBatchError):
                    subject.apply(random_edit(subject, dice))
                    subject.to_mesh(triangles=True)
        applied += subject.revision
    assert applied > 40


@pytest.mark.parametrize("ends", [(4, 3), (3, 5), (4, 5)])
def test_a_collapse_that_would_leave_a_spike_is_refused(ends):
    with pytest.raises(RejectedBatchError, match="ends inside face 1"):
        Map.from_polygons(KEYHOLES[0]).collapse_edge(*ends)
