import re
import struct
import tracemalloc

import numpy as np
import pytest
import trimesh

from cotree_core import InvalidInputError, LimitError
from cotree_core.formats import from_mesh, read
from tests.core.formats import naive
from tests.core.formats.samples import FACES, FILES, POINTS, TEXTS, TRIANGLES, binary_stl, obj
from tests.surfaces import grid_triangles, torus_positions

OBJ, OFF, PLY, STL = (TEXTS[f"a.{format}"] for format in ("obj", "off", "ply", "stl"))


def assert_is_the_pyramid(data, faces=FACES):
    ((_, surface, notes),) = read(data if isinstance(data, bytes) else data.encode())
    assert surface.positions.tolist() == POINTS
    assert naive.polygons(surface) == faces
    assert notes == []


@pytest.mark.parametrize("name", ["a.obj", "a.off", "a.ply", "little.ply", "big.ply"])
def test_polygons_and_indices_are_kept(name):
    assert_is_the_pyramid(FILES[name])


@pytest.mark.parametrize("name", ["a.stl", "binary.stl"])
def test_stl_is_welded(name):
    assert_is_the_pyramid(FILES[name], TRIANGLES)


@pytest.mark.parametrize(
    "text",
    [
        OBJ.replace("f 1 5 2", "f 1/9/9 5//7 2/4"),
        OBJ.replace("f 1 5 2", "f -5 -1 -4 # relative"),
        OBJ.replace("f 1 5 2", "f\\\n1 \\\n5\\  \n 2"),
        OBJ.replace("f 1 5 2", "vt 0 \\\n 1\ng one \\\n 2\nusemtl C:\\\nf 1 5 2"),
        OBJ.replace("v 0.0 1.5 0.0", "# C:\\meshes\\\n  v 0 15e-1 0 0.2 0.4 0.6"),
        OBJ.replace("v 0.75 0.5 -2.25\n", "") + "v 0.75 0.5 -2.25",
        OBJ.upper(),
        OFF.replace("OFF\n# a sample\n", "OFF"),
        OFF.replace("OFF\n", ""),
        OFF.replace("5 5 8", "5 5"),
        OFF.replace("OFF\n", "nOFF\n3\n"),
        re.sub(r"(\.\d+)\n", r"\1 1\n", OFF.replace("OFF", "4OFF")),
        re.sub(r"(\.\d+)\n", r"\1 0 0 1 9 9 9 9\n", OFF.replace("OFF", "CNOFF")),
        OFF.replace("3 0 4 1", "3 0 4 1 0.5 0.5 0.5"),
        OFF + "0 1\n" * 8,
        PLY.replace("vertex_indices", "vertex_index").replace("float", "float64"),
        PLY.replace("element face", "element nothing 99999999999\nelement face"),
        PLY.replace("comment", "Created by"),
        PLY.replace("\n3 ", " 3 "),
    ],
)
def test_dialects(text):
    assert_is_the_pyramid(text)


def test_relative_obj_indices_count_from_their_own_line():
    block = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf -3 -2 -1\n"
    assert naive.polygons(read(block.encode() * 2)[0].surface) == [[0, 1, 2], [3, 4, 5]]


def test_other_obj_statements_are_noted():
    (note,) = read((OBJ + "l 1 2\ncstype bezier\n").encode())[0].notes
    assert (note.kind, note.count) == ("ignored", 2) and note.text.endswith("'l' on line 12")


@pytest.mark.parametrize("order", ["<", ">"])
def test_ply_with_other_elements_lists_and_types(order):
    header = (
        f"ply\nformat binary_{'little' if order == '<' else 'big'}_endian 1.0\n"
        "element face 5\nproperty list ushort float texcoord\n"
        "property list int ushort vertex_indices\nproperty char flags\n"
        "element vertex 5\nproperty uchar red\nproperty double z\nproperty list uchar short a\n"
        "property double x\nproperty float y\nelement camera 1\nproperty int k\nend_header\n"
    )
    faces = [struct.pack(f"{order}H2fi{len(f)}Hb", 2, 0, 0, len(f), *f, -1) for f in FACES]
    points = [struct.pack(f"{order}BdBhdf", 9, z, 1, 7, x, y) for x, y, z in POINTS]
    assert_is_the_pyramid(b"".join([header.encode(), *faces, *points, bytes(4)]))


def test_ply_strips():
    text = PLY[: PLY.index("4 0 1 2 3")].replace("face 5", "tristrips 2")
    text += "8 1 2 0 3 -1 0 4 1\n3 2 4 3\n"
    surface = read(text.encode(), cut_non_manifold=True)[0].surface
    assert naive.polygons(surface)[:2] == [[0, 1, 2], [0, 2, 3]]
    assert (~surface.is_hole).sum() == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (OBJ.replace("f 1 5 2", "f 1 6 2"), "line 8: a face names vertex 6, .* 5 vertices"),
        (OBJ.replace("f 1 5 2", "f 0 4 1"), "line 8: a face names vertex 0, .* from 1"),
        (OBJ.replace("f 1 5 2", "f 1 \\\n-6 2"), "line 9: a face names vertex -6"),
        (OBJ.replace("f 1 5 2", "f 1 2.5 2"), "line 8: expected a count or an index, not '2.5'"),
        (OBJ.replace("f 1 5 2", "f1 5 2"), "line 8 .*a space must follow"),
        (OBJ.replace("f 1 5 2", "f 1 5\n2"), "line 9 .*not an OBJ statement"),
        (OBJ.replace("1.5 1.5", "1,5 1,5"), "line 4: '1,5' is not a number; write decimal points"),
        (OBJ.replace("1.5 1.5", "1.5"), "line 4 .*3 coordinates"),
        (OBJ.replace("1.5 1.5", "nan 1.5"), "vertex 2 .*not finite"),
        (OBJ[:-3], "line 11 .*truncated"),
        (OBJ[: OBJ.index("f ")], "no faces"),
        (obj(faces=[[0, 1, 1]]), "no face has three or more corners"),
        (OFF.replace("5 5 8", "5 4 8"), "line 13 .*declares only 4 faces"),
        (OFF.replace("5 5 8", "4 6 8"), "line 8: expected a count or an index"),
        (OFF.replace("5 5 8", "5 -5 8"), "line 3 .*expected the counts"),
        (OFF.replace("3 0 4 1", "4 0 4 1"), "line 10 .*as many indices"),
        (OFF.replace("3 0 4 1", "3 0 5 1"), "line 10: a face names vertex 5"),
        (b"OFF BINARY\n\0\0\0\5", "binary OFF is not read"),
        (PLY.replace("face 5", "face 4"), "line 20: the file goes on"),
        (PLY.replace("3 0 4 1", "3 0 -1 1"), "line 17: face 1 names vertex -1"),
        (PLY.replace("3 0 4 1", "x 0 4 1"), "not a count, in 'face' 1 of 5"),
        (PLY.replace("float y", "real y"), "line 6 .*not a valid PLY header"),
        (PLY.replace("vertex_indices", "corners"), "no vertex_indices"),
        (FILES["big.ply"] + b"more", "byte 312: the file goes on"),
        (STL.replace(" endloop\n", "", 1), "line 7 .*expected vertex or endloop"),
        (STL.replace("-2.25", "inf"), "face 2 has a corner .*not finite"),
        (binary_stl() + bytes(50), "declares 6 triangles, but there is data for 7"),
    ],
    ids=lambda value: "" if len(value) > 60 else None,
)
def test_refusals_name_the_place(data, message):
    with pytest.raises(InvalidInputError, match=message):
        read(data if isinstance(data, bytes) else data.encode())


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"a.obj"}))
def test_every_truncation_is_refused(name):
    """OBJ is left out: it declares no counts, so a cut between two faces cannot be seen."""
    data = FILES[name].rstrip() if name in TEXTS else FILES[name]
    for size in range(len(data)):
        with pytest.raises(InvalidInputError):
            read(data[:size], name=name)
    with pytest.raises(InvalidInputError, match=r"(line|byte) \d+.*truncated|truncated.* \d+"):
        read(data[: len(data) * 9 // 10], name=name)


@pytest.mark.parametrize(("count", "error"), [(4 * 10**9, LimitError), (10**8, InvalidInputError)])
def test_huge_declared_counts_are_refused_before_allocating(count, error):
    files = [
        OFF.replace("5 5 8", f"5 {count} 8").encode(),
        OFF.replace("5 5 8", f"{count} 5 8").encode(),
        PLY.replace("face 5", f"face {count}").encode(),
        FILES["big.ply"].replace(b"vertex 5", b"vertex %d" % count),
        binary_stl()[:80] + struct.pack("<I", count) + binary_stl()[84:],
    ]
    read(FILES["a.ply"])
    tracemalloc.start()
    try:
        for data in files:
            with pytest.raises(error, match=str(count)):
                read(data)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", FILES)
def test_the_edge_limit(name):
    edges = len(read(FILES[name])[0].surface.edge_ids)
    assert read(FILES[name], max_edges=edges)
    with pytest.raises(LimitError):
        read(FILES[name], max_edges=edges - 1)


def test_cracks_are_welded_only_on_request():
    corners = torus_positions(6, 8)[grid_triangles(6, 8)].reshape(-1, 3)
    corners += np.random.default_rng(0).uniform(-1e-7, 1e-7, corners.shape)
    data = obj(corners.tolist(), np.arange(len(corners)).reshape(-1, 3).tolist()).encode()
    ((_, soup, (note,)),) = read(data)
    assert naive.counts(soup)["components"] == 96
    assert (note.kind, note.count, note.tolerance) == ("weld_hint", 288, 1e-6)
    assert "--weld 1e-6" in str(note)
    found = naive.counts(read(data, weld=1e-6)[0].surface)
    assert (found["vertices"], found["boundaries"], found["euler_genus"]) == (48, 0, 2)
    assert read(obj(faces=FACES[1:]).encode())[0].notes == []


def test_trimesh_objects_and_pairs():
    mesh = trimesh.creation.torus(2, 0.5, major_sections=6, minor_sections=5)
    surface = from_mesh(mesh).surface
    assert naive.counts(surface)["euler_genus"] == 2
    assert naive.polygons(surface) == [naive.least_rotation(face) for face in mesh.faces.tolist()]
    naive.assert_same_surface(from_mesh((mesh.vertices, mesh.faces)).surface, surface)
    with pytest.raises(InvalidInputError, match="faces must hold integers"):
        from_mesh((mesh.faces, mesh.vertices))
