"""What the commands write, as other programs open it."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import trimesh

from cotree_client import Client
from tests.cli.running import cotree, refusal
from tests.core.formats.libraries import WRITERS
from tests.core.formats.test_cases import CASES
from tests.core.repair.solids import torus as ring

POINTS, TRIANGLES = ring(3, 0.5)
MIXED = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 2 0 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
MIXED += "f 1/1 2/2 3/3 4/4\nf 2/1 5/2 3/4\n"
#: Two quadrilaterals back to back, whose first diagonals are one.
PILLOW = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 1 1\nf 1 2 3 4\nf 3 2 1 5\nf 1 4 5\nf 4 3 5\n"


@pytest.mark.parametrize("extension", ["obj", "off", "ply", "stl", "glb"])
def test_trimesh_finds_the_surface_that_was_reported(torus, extension):
    Path("pillow.obj").write_text(PILLOW)
    out = f"out.{extension}"
    for arguments, shape in [
        (("cut", torus, "--through", "5,50", "-o", out), (False, 1, 1)),
        (("handles", torus, "--below", 99, "--remove", "-o", out), (True, 2, 1)),
        (("export", CASES / "cubes_share_edge.obj", out, "--mend"), (True, 4, 2)),
        (("export", "pillow.obj", out), (True, 2, 1)),
    ]:
        cotree(*arguments)
        mesh = trimesh.load_mesh(out)
        assert (mesh.is_watertight, mesh.euler_number, mesh.body_count) == shape


def test_a_ply_with_seams_and_faces_of_two_sizes():
    Path("mixed.obj").write_text(MIXED)
    assert "divided 1 polygon" in cotree("export", "mixed.obj", "out.ply").err
    mesh = trimesh.load("out.ply")
    assert mesh.area == 1.5 and mesh.visual.uv[mesh.faces[-1]].tolist() == [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize("middle", ["a.ply", "a.vtk", "a.vtp", "a.vtu", "a.gii"])
def test_data_is_carried_over(middle):
    mesh = trimesh.Trimesh(POINTS, TRIANGLES, process=False)
    mesh.vertex_attributes["Thickness"] = POINTS[:, 0].astype(np.float32)
    mesh.vertex_attributes["label"] = (POINTS[:, 1] > 0.01).astype(np.uint8) * 7
    mesh.face_attributes["patch"] = np.arange(len(TRIANGLES), dtype=np.int32)
    mesh.export("in.ply")
    cotree("export", "in.ply", middle)
    assert "data" not in cotree("repair", middle, "--genus", 0, "-o", "out.vtp").err
    result = pytest.importorskip("pyvista").read("out.vtp")
    assert result.n_points > len(POINTS) and set(result["label"]) == {0, 7}
    np.testing.assert_allclose(result["Thickness"], result.points[:, 0], atol=0.6)
    if middle != "a.gii":
        given = mesh.triangles_center[result["patch"]]
        np.testing.assert_allclose(result.cell_centers().points, given, atol=1.2)
    assert "vertex data 'Thickness', 'label'" in cotree("export", middle, "out.obj").err


def test_brain_surfaces_keep_their_place_in_the_scan():
    volume = {"head": [2, 0, 20], "valid": "1", "filename": "T1.mgz", "volume": [256] * 3}
    volume |= dict(zip(("xras", "yras", "zras"), np.eye(3), strict=True))
    volume |= {"voxelsize": [1, 1, 1], "cras": [5, -18, 2.5]}
    nibabel.freesurfer.write_geometry("lh.white", POINTS, TRIANGLES, volume_info=volume)
    cotree("repair", "lh.white", "--genus", 0, "-o", "fixed.white")
    *mesh, kept = nibabel.freesurfer.read_geometry("fixed.white", read_metadata=True)
    assert trimesh.Trimesh(*mesh).euler_number == 2 and kept["cras"].tolist() == [5, -18, 2.5]

    cotree("export", "lh.white", "a.gii")
    image = nibabel.load("a.gii")
    image.darrays[0].meta["AnatomicalStructurePrimary"] = "CortexLeft"
    image.darrays[0].coordsys.xform = np.diag([2.0, 2, 2, 1])
    image.to_filename("a.gii")
    cotree("repair", "a.gii", "--genus", 0, "-o", "b.surf.gii")
    points = (image := nibabel.load("b.surf.gii")).darrays[0]
    assert trimesh.Trimesh(*image.agg_data(("pointset", "triangle"))).euler_number == 2
    assert "CortexLeft" in points.meta.values() and points.coordsys.xform[0, 0] == 2


def test_the_files_that_a_mesh_names_are_inputs_too(torus):
    Path(torus).write_text("mtllib my skin.mtl\n" + Path(torus).read_text())
    Path("my skin.mtl").write_text("newmtl skin\nmap_Kd -s 1 1 1 the skin.png\n")
    Path("the skin.png").write_text("precious")
    assert "is a part of torus.obj" in refusal("handles", torus, "--plot", "the skin.png")
    assert Path("the skin.png").read_text() == "precious"
    cotree("handles", torus, "--loops", "the skin.png", "--overwrite")
    WRITERS["beside.gltf"](Path("a.gltf"))
    assert "is a part of a.gltf" in refusal(
        "handles", "a.gltf", "--loops", next(Path().glob("*.bin"))
    )


@pytest.mark.parametrize("name", ["a.ply", "a.glb"])
def test_a_client_names_what_a_map_loses(address, name):
    trimesh.Trimesh(POINTS, TRIANGLES, vertex_colors=[255, 0, 0]).export(name)
    with Client(address) as client:
        notes = list(map(str, client.create("a", name).notes))
    assert notes[0].startswith("dropped vertex colours")
    assert notes == cotree("create", "b", name, "--json").record["notes"]
