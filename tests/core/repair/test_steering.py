"""Choosing single handles, holes and pieces."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest

from cotree_client import Client
from cotree_core import InvalidInputError, Map, loops
from cotree_core.repair.half_edges import HalfEdges
from cotree_server import embedded
from tests.core.repair.solids import box, surface_of, torus, volume


def moved(mesh, x, without=()):
    return mesh[0] + [x, 0, 0], np.delete(mesh[1], list(without), axis=0)


#: Four thin rings at x = 0, 10, 20 and 30, thinnest first, and a speck. Two rings have a hole.
RINGS = [moved(torus(3, 0.3 + 0.1 * n), 10 * n, [5] * (n % 2)) for n in range(4)]
SCENE = surface_of(*RINGS, moved(box(0.1), 40))


@pytest.fixture(scope="module")
def remote():
    with embedded() as address, Client(address) as client:
        yield client.create("scene", SCENE)


@pytest.fixture(params=["library", "server"])
def repair(request):
    if request.param == "server":
        return request.getfixturevalue("remote").repair
    return lambda **arguments: loops.repair(SCENE, **arguments)


def deeds(made):
    return {round(loop.center[0] / 10): loop.kind for loop in made.removed}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"cut": [2], "fill": [0]}, {2: "handle", 0: "tunnel"}),
        ({"genus": 2, "keep": [0]}, {1: "handle", 2: "handle"}),
        ({"genus": 2, "fill": [3]}, {0: "handle", 3: "tunnel"}),
        ({"below": 2.6, "keep": [0], "cut": [3]}, {1: "handle", 3: "handle"}),
        ({"below": "5%"}, {0: "handle"}),
        ({"decide": lambda loop: None}, {}),
        (
            {"decide": lambda loop: "fill" if loop.center[0] > 15 else None, "keep": [3]},
            {2: "tunnel"},
        ),
        ({"genus": 0, "cut": [0], "largest_piece": True}, {3: "handle"}),
    ],
)
def test_handles_go_as_they_are_told(repair, arguments, expected):
    made = repair(**arguments)
    assert deeds(made) == expected and made.report.kept_handles == made.report.stuck_handles == 0


def test_holes_and_pieces_are_listed_and_chosen(repair, remote):
    holes, pieces = loops.list_holes(SCENE), loops.list_pieces(remote)
    assert [(hole.edges, round(hole.center[0] / 10)) for hole in holes] == [(3, 1), (3, 3)]
    assert [(piece.genus, round(piece.center[0] / 10)) for piece in pieces] == [
        (0, 4),
        *((1, ring) for ring in range(4)),
    ]
    (left,) = loops.list_holes(repair(fill_holes=[1], pieces_below="1%"))
    assert left.center == pytest.approx(holes[0].center)
    made = repair(holes_below="10%", largest_piece=True)
    assert (made.report.filled_holes, made.report.dropped_pieces) == (1, 4)
    assert made.report.volume_after == pytest.approx(abs(volume(*torus(3, 0.6))))
    assert made.report.volume_before > 2 * made.report.volume_after


def test_the_mesh_of_a_repair_names_the_faces_of_the_source(repair):
    points, triangles = SCENE.to_mesh()
    first = repair(largest_piece=True)
    for made in first, loops.repair(first, below=0):
        mesh = made.surface.to_mesh()
        assert (points[triangles[mesh.source_faces]] == mesh.vertices[mesh.faces]).all()
    assert Map.from_surface(first).genus == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "say what"),
        ({"cut": [4]}, "no handle 4: the list has 4"),
        ({"fill_holes": [-1]}, "no hole -1"),
        ({"cut": [1], "keep": [1]}, "in keep and in cut"),
        ({"decide": lambda loop: True}, "decide must return"),
        ({"below": "x%"}, "percentage"),
        ({"holes_below": "-1%"}, "percentage"),
        ({"genus": 0, "width": "0%"}, "above 0"),
    ],
)
def test_refusals(repair, arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        repair(**arguments)


def test_a_loop_that_cannot_be_followed_is_not_counted_as_kept(monkeypatch):
    report = loops.repair(SCENE, below=2, only="fill").report
    assert (report.kept_handles, report.stuck_handles) == (1, 0)
    monkeypatch.setattr(HalfEdges, "traced", lambda *_: None)
    report = loops.repair(SCENE, below=2).report
    assert (report.kept_handles, report.stuck_handles) == (0, 1)


def test_numbers_need_lengths_as_weights():
    with pytest.raises(InvalidInputError, match="weights are"):
        loops.repair(dataclasses.replace(SCENE, weights=SCENE.weights + 1), cut=[0])


def test_the_example(capsys):
    pytest.importorskip("skimage")
    runpy.run_path(str(Path(__file__).parents[3] / "examples/steer_by_image.py"))
    assert capsys.readouterr().out.endswith("genus 4 became 1\n")
