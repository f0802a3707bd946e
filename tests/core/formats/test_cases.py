"""Small files that stand for kinds of file that people have, and others of those kinds."""

import json
import random
import re
import struct
from pathlib import Path

import numpy as np
import pytest

from cotree_core import InvalidInputError
from cotree_core.formats import WRITE_FORMATS, from_mesh, read, write
from tests.core.formats import naive
from tests.core.formats.samples import FACES, FILES, POINTS, TEXTS, binary_stl, obj
from tests.surfaces import grid_triangles, torus_positions

CASES = Path(__file__).parent / "cases"
#: Components, boundaries and Euler genus; other counts; and words of the first note.
RIGHT = {
    "triangle_as_quad.obj": ((1, 0, 2), {"faces": 18}, "repeated corners"),
    "triangle_as_quad_all.obj": ((1, 0, 0), {"faces": 4}, "repeated corners from 4 faces"),
    "closed_rings.obj": ((1, 0, 2), {"faces": 9}, "repeated corners from 9 faces"),
    "keyhole_washer.obj": ((1, 0, 2), {"edges": 26, "faces": 10}, "kept 2 keyhole faces"),
    "rounding_seam.stl": ((1, 0, 2), {"vertices": 9}, "only by rounding"),
    "one_duplicate_face.obj": ((1, 0, 2), {"faces": 18}, "1 duplicate face"),
    "two_sided_torus.obj": ((1, 0, 2), {"vertices": 9}, "9 duplicate faces"),
    "marching_cubes_mask.obj": ((1, 0, 2), {"faces": 48}, "back-to-back"),
    "end_solid.stl": ((1, 0, 0), {"faces": 4}, None),
    "count_zero.stl": ((1, 0, 0), {}, "declares no triangles"),
    "attribute_payload.stl": ((1, 0, 0), {}, "attribute bytes"),
    "extra_values.ply": ((1, 0, 0), {}, "beyond those that the header declares"),
    "facets.json": ((1, 0, 0), {"faces": 4}, "from 1"),
    "torus_binary.vtk": ((1, 0, 2), {"vertices": 12}, None),
    "lh.white": ((1, 0, 2), {"vertices": 12}, None),
    "textured_torus.obj": ((1, 0, 2), {}, None),
}


def needs_its_library(name):
    if name.endswith(".vtk"):
        pytest.importorskip("vtkmodules")


@pytest.mark.parametrize("name", RIGHT)
def test_cases(name):
    topology, counts, words = RIGHT[name]
    needs_its_library(name)
    ((_, surface, notes),) = read(CASES / name)
    assert naive.topology(surface)[:3] == topology
    assert counts.items() <= naive.counts(surface).items()
    assert words in notes[0].text if words else notes == []
    assert naive.counts(read((CASES / name).read_bytes())[0].surface) == naive.counts(surface)
    for format in WRITE_FORMATS if surface.positions is not None else ():
        assert naive.topology(read(write(surface, format))[0].surface)[:3] == topology


@pytest.mark.parametrize("format", WRITE_FORMATS)
def test_cubes_that_share_an_edge(format):
    path = CASES / "cubes_share_edge.obj"
    with pytest.raises(InvalidInputError, match="--mend"):
        read(path)
    for option, topology in [("mend", (2, 0, 0)), ("cut_non_manifold", (2, 2, 0))]:
        ((_, surface, notes),) = read(path, **{option: True})
        assert "weld" not in " ".join(map(str, notes))
        assert naive.topology(surface)[:3] == topology
        assert naive.topology(read(write(surface, format))[0].surface)[:3] == topology


def open_edges(surface):
    return surface.is_hole[surface.sides].sum()


def test_the_hinted_tolerance_is_narrowed_until_it_works():
    ((_, cracked, notes),) = read(CASES / "weld_hint.obj")
    assert "--weld 0 (weld=0)" in notes[-1].text
    assert open_edges(read(CASES / "weld_hint.obj", weld=0)[0].surface) == open_edges(cracked) - 2


def test_every_hint_works():
    rng, hints = np.random.default_rng(0), 0
    for _ in range(150):
        faces = [rng.choice(7, 3, replace=False) for _ in range(rng.integers(2, 9))]
        corners = torus_positions(3, 3)[np.ravel(faces)]
        corners += rng.choice([0, 0, 1e-9, 1e-7, 1e-5], (len(corners), 1))
        soup = corners, np.arange(len(corners)).reshape(-1, 3)
        _, cracked, notes = from_mesh(soup)
        if notes and (tolerance := notes[-1].tolerance) is not None:
            assert open_edges(from_mesh(soup, weld=tolerance).surface) < open_edges(cracked)
            hints += 1
    assert hints > 50


def text_stl(corners):
    facets = (
        "facet normal 0 0 0\nouter loop\n"
        + "".join(f"vertex {x!r} {y!r} {z!r}\n" for x, y, z in triangle)
        + "endloop\nendfacet\n"
        for triangle in np.reshape(corners, (-1, 3, 3)).tolist()
    )
    return f"solid\n{''.join(facets)}endsolid\n".encode()


@pytest.mark.parametrize(("noise", "closes"), [(1e-15, True), (1e-7, True), (1e-4, False)])
def test_rounding_in_stl_is_closed_and_nothing_wider(noise, closes):
    corners = torus_positions(6, 8)[grid_triangles(6, 8)]
    data = text_stl(corners + np.random.default_rng(0).uniform(-noise, noise, corners.shape))
    assert naive.topology(read(data)[0].surface)[:3] == ((1, 0, 2) if closes else (96, 96, 0))
    assert naive.counts(read(data, weld=0)[0].surface)["boundaries"] > 0


def test_rounding_is_left_where_it_would_make_a_bad_edge():
    seam = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1e-14, 0], [0, 0, 0], [0, -1, 0]]
    book = [[[5, 0, 0], [6, page * 1e-14, 0], [5, page, 1]] for page in range(3)]
    ((_, surface, notes),) = read(text_stl([*seam, *np.reshape(book, (-1, 3))]))
    assert naive.counts(surface)["components"] == 4
    assert "joining 1 vertex" in notes[0].text


STL, OFF, PLY = (TEXTS[f"a.{format}"] for format in ("stl", "off", "ply"))


def _rebroken(text, seed):
    rng = random.Random(seed)
    return "".join(word + rng.choice("   \n") for word in text.replace("# a sample", "").split())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.stl", STL.replace("end", "End ").replace("outer loop", "outerloop")),
        ("a.off", " ".join(OFF.replace("# a sample", "").split())),
        ("a.off", "\n".join(OFF.replace("# a sample", "").split())),
        *[("a.off", _rebroken(OFF, seed)) for seed in range(20)],
        ("a.off", _rebroken(re.sub(r"(\.\d+)\n", r"\1 9 9 9 9\n", "C" + OFF), 0)),
        ("a.ply", re.sub(r"(\.\d+)\n", r"\1 0 0 1\n", PLY)),
        ("a.ply", PLY.replace("3 0 4 1", "3 0 4 1 0")),
    ],
    ids=lambda value: value[:5],
)
def test_harmless_deviations(name, text):
    naive.assert_same_surface(read(text.encode())[0].surface, read(FILES[name])[0].surface)


def test_joined_planar_code_files():
    little = b">>planar_code le<<" + bytes([0, 2, 0, 2, 0, 0, 0, 1, 0, 0, 0])
    readings = read(FILES["a.planar"] + little + FILES["a.planar"])
    assert [len(reading.surface.edge_ids) for reading in readings] == [6, 1, 6]


@pytest.mark.parametrize("base", [0, 1, 1.0])
def test_faces_in_json(base):
    faces = [[vertex + base for vertex in face] for face in FACES]
    assert naive.polygons(read(json.dumps(faces).encode(), name="a.json")[0].surface) == FACES
    placed = read(json.dumps({"vertices": POINTS, "faces": faces}).encode())[0].surface
    assert naive.polygons(placed) == FACES
    assert placed.positions.tolist() == POINTS


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.obj", (obj() + "v 1 2\n").encode(), "needs 3 coordinates"),
        ("a.ply", PLY.replace("3 0 4 1", "3 0 4").encode(), "line 17 .*declares more values"),
        ("a.stl", binary_stl()[:80] + struct.pack("<I", 9) + binary_stl()[84:], "data for 6"),
        ("a.json", b'{"name": "x"}', "neither a gem"),
        ("a.step", b"ISO-10303-21;\nHEADER;", "step files are not read; export .* STL"),
        ("a.nii", bytes(344) + b"n+1\0", "marching_cubes"),
        ("a.vtk", b"what is this", "format vtk, but it starts with 'what is this'"),
    ],
)
def test_whole_files_are_not_called_truncated(name, data, message):
    with pytest.raises(InvalidInputError, match=message) as refusal:
        read(data, name=name)
    assert "truncated" not in str(refusal.value)
