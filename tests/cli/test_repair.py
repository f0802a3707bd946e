"""`repair`, the short basis and the dual half, as commands."""

from pathlib import Path

import numpy as np
import pytest
import trimesh

from cotree_core import formats
from tests.cli.running import attempt, cotree, refusal
from tests.core.repair.solids import box, surface_of, torus


@pytest.fixture
def scene():
    """A thin ring with a triangle missing, a fat ring and a speck."""
    thin, fat, speck = torus(3, 0.5), torus(3, 2.2), box(0.1)
    parts = (thin[0] + 20, thin[1][1:]), fat, (speck[0] - 20, speck[1])
    Path("scene.off").write_bytes(formats.write(surface_of(*parts), "off"))
    return "scene.off"


@pytest.mark.parametrize("name", ["out.stl", "out.ply", "out.obj", "out.off"])
def test_a_repair_says_what_it_did(scene, name):
    options = "--genus", 0, "--holes-below", 5, "--pieces-below", 1
    lines = cotree("repair", scene, *options, "-o", name).out.splitlines()
    assert [line.split(", with")[0] for line in lines] == [
        "Dropped 1 loose piece.",
        "Filled 1 hole.",
        "Cut 1 handle",
        "Filled 1 tunnel",
        "The result has genus 0, orientable, 2 components.",
    ]
    mesh = trimesh.load(name)
    assert mesh.is_volume and (mesh.body_count, mesh.euler_number) == (2, 4)


def test_kinds_and_limits(scene):
    listed = cotree("handles", scene, "--json").record["handles"]
    assert [loop["kind"] for loop in listed] == ["handle", "tunnel"]
    assert [line.split()[:2] for line in cotree("handles", scene).out.splitlines()[1:]] == [
        ["0", "handle"],
        ["1", "tunnel"],
    ]
    outcome = cotree("repair", scene, "--below", 6, "--only", "cut", "-o", "out.obj", "--json")
    report = outcome.record
    assert [loop["vertices"] for loop in report["removed"]] == [listed[0]["vertices"]]
    assert (report["kept_handles"], report["repaired"]["genus"]) == (1, 1)
    assert "kept 1 handle" in outcome.err
    assert "nothing to repair" in cotree("repair", scene, "--below", 1, "-o", "out.obj").out
    assert cotree("repair", scene, "--below", 4, "-o", "-").out.startswith("v ")


def test_steering_by_the_listed_numbers(scene):
    pieces = cotree("pieces", scene)
    assert (
        len(pieces.out.splitlines()) == 4 and "--pieces-below 5.1` takes the first 1" in pieces.err
    )
    assert cotree("holes", scene, "--json").record["holes"][0]["edges"] == 3
    assert len(cotree("handles", scene, "--below", "5%", "--json").record["handles"]) == 1
    options = "--fill", 0, "--fill-holes", 0, "--pieces-below", "1%", "-o", "out.ply", "--json"
    report = cotree("repair", scene, *options).record
    assert [loop["kind"] for loop in report["removed"]] == ["tunnel"]
    assert (report["repaired"]["boundaries"], report["repaired"]["components"]) == (0, 2)
    assert report["volume_after"] == pytest.approx(abs(trimesh.load("out.ply").volume))
    assert "Filled 1 hole" in cotree("repair", scene, "--holes-below", 9, "-o", "out.ply").out
    assert "length" in refusal("repair", scene, "--below", "2mm", "-o", "out.ply")


def test_a_folder_goes_in_one_run(scene):
    Path("in").mkdir()
    Path("in/bad.obj").write_text("v 0 0 0\n")
    Path("in/notes.txt").write_text("no mesh")
    cotree("export", scene, "in/good.stl")
    outcome = attempt("repair", "in", scene, "--genus", 0, "-o", "out", "--json")
    bad, good, other = outcome.records
    assert outcome.status == 1 and "1 of 3" in outcome.err
    assert bad == {"name": "in/bad.obj", "error": "bad.obj: the file has no faces"}
    assert (good["output"], other["output"]) == ("out/good.stl", "out/scene.off")
    assert good["volume_change"] != 0 and good["notes"] == []
    cotree("repair", "out", "--largest-piece", "-o", "again", "--to", "ply")
    assert sorted(path.name for path in Path("again").iterdir()) == ["good.ply", "scene.ply"]
    assert "is an input" in refusal("repair", "out", "--genus", 0, "-o", "out")
    assert "cannot both" in refusal("repair", "out", scene, "--genus", 0, "-o", "again")
    assert "must name a folder" in refusal("repair", "out", "--genus", 0, "-o", "a.ply")
    assert "one mesh" in refusal("repair", "out", "--cut", 0, "-o", "again")


def test_colours_and_texture_coordinates_carry_over():
    points, triangles = torus(3, 0.5)
    colours = np.rint((points + 4) * 30).astype(np.uint8)
    trimesh.Trimesh(points, triangles, vertex_colors=colours).export("coloured.ply")
    cotree("repair", "coloured.ply", "--genus", 0, "--width", 0.1, "-o", "out.ply")
    mesh = trimesh.load("out.ply")
    assert mesh.is_watertight and len(mesh.vertices) > len(points)
    np.testing.assert_allclose(mesh.visual.vertex_colors[:, :3], (mesh.vertices + 4) * 30, atol=3)

    visual = trimesh.visual.TextureVisuals(uv=(points[:, :2] + 4) / 8)
    trimesh.Trimesh(points, triangles, visual=visual).export("textured.obj")
    cotree("repair", "textured.obj", "--genus", 0, "--width", 0.1, "-o", "out.obj")
    mesh = trimesh.load("out.obj")
    assert mesh.is_watertight and len(mesh.vertices) > len(points)
    np.testing.assert_allclose(mesh.visual.uv, (mesh.vertices[:, :2] + 4) / 8, atol=0.01)


def test_refusals(scene):
    assert "one of --below and --genus" in refusal("repair", scene, "-o", "out.obj")
    assert "exclude each" in refusal("repair", scene, "--below", 1, "--genus", 1, "-o", "out.obj")
    assert "genus must be" in refusal("repair", scene, "--genus", -1, "-o", "out.obj")
    assert "cannot write" in refusal("repair", scene, "--genus", 0, "-o", "out.txt")
    assert not Path("out.obj").exists()


def test_a_crossing_fails_the_repair_unless_it_is_allowed():
    rod = box(np.array([1, 1, 20]))
    Path("rod.off").write_bytes(formats.write(surface_of(torus(3, 0.5), rod), "off"))
    line = "repair", "rod.off", "--genus", 0, "--only", "fill", "-o", "out.obj"
    assert "crossing triangles, such as at (" in refusal(*line)
    assert not Path("out.obj").exists()
    outcome = cotree(*line, "--allow-crossings", "--json")
    assert outcome.record["crossings_before"] == [] and "the input had 0" in outcome.err
    assert np.shape(outcome.record["crossings_after"]) == (outcome.record["colliding_triangles"], 3)


def test_the_older_commands_point_to_the_newer(scene):
    removal = cotree("handles", scene, "--below", 4, "--remove", "-o", "out.obj")
    assert "cotree repair" in removal.err
    assert "share a base point" in cotree("loops", "shortest", scene).err


def test_the_basis_pairs_the_loops_of_each_handle(scene):
    found = cotree("loops", "basis", scene, "--json", "--plot", "basis.svg").record["loops"]
    assert [found[loop["partner"]]["partner"] for loop in found] == [0, 1, 2, 3]
    for loop in found:
        assert loop["vertices"][0] == loop["vertices"][-1]
        assert set(loop["vertices"]) & set(found[loop["partner"]]["vertices"])
    drawn = Path("basis.svg").read_text()
    assert all(f"<!-- {text} -->" in drawn for text in "0123") and "off: genus 2," in drawn


def test_the_dual_half(scene):
    generators = cotree("analyze", scene, "--json").record["generators"]
    duals = cotree("loops", "dual", scene, "--json").record["loops"]
    crossings = [[len(set(a["edges"]) & set(b["edges"])) for a in generators] for b in duals]
    assert crossings == np.eye(4).tolist()
    cocycles = cotree("loops", "cocycles", scene, "--json").record["cocycles"]
    assert [sorted(each["edges"]) for each in cocycles] == [sorted(each["edges"]) for each in duals]
    record = cotree("loops", "intersections", scene, "--json").record
    form = np.array(record["form"])
    assert (form == -form.T).all() and round(np.linalg.det(form)) == 1
    for command in "dual", "cocycles", "intersections":
        rows = cotree("loops", command, scene).out.splitlines()[1:]
        assert [row.split()[0] for row in rows] == record["generators"]

    cotree("dual", scene, "-o", "dual.json")
    before, after = (cotree("analyze", name, "--json").record for name in (scene, "dual.json"))
    assert (after["vertices"], after["faces"]) == (before["faces"] + 1, before["vertices"])
