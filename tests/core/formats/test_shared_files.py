import json

import pytest

from cotree_core import InvalidInputError
from cotree_core.formats import from_mesh, read, read_updates, write
from tests.core.formats import naive
from tests.shared_data import MESHES, VECTORS, needs_shared

pytestmark = needs_shared


def _listed(path):
    return {entry["file"]: entry for entry in json.loads(path.read_text())} if path.exists() else {}


EXPECTED = _listed(MESHES / "expected.json")
CATALOGUES = _listed(MESHES / "maps" / "expected.json")


def expected_counts(entry):
    same = {
        key: entry[key] for key in ("edges", "faces", "components", "euler_genus", "orientable")
    }
    vertices = entry.get("vertices_after_split", entry["referenced_vertices"])
    return same | {"vertices": vertices, "boundaries": entry["boundary_loops"]}


@pytest.mark.parametrize("name", EXPECTED)
def test_meshes(name):
    entry, path = EXPECTED[name], MESHES / name
    if entry["malformed"]:
        with pytest.raises(
            InvalidInputError, match="truncated: it ends at line 27, before face 16"
        ):
            read(path)
        return
    if entry["nonmanifold_edges"]:
        with pytest.raises(InvalidInputError, match=r"vertices \d+ and \d+ .*--cut-non-manifold"):
            read(path)
        (cut,) = read(path, cut_non_manifold=True)
        assert naive.counts(cut.surface)["faces"] == entry["faces"]
        assert cut.notes[0].text.startswith(
            f"cut along {entry['nonmanifold_edges']} non-manifold edge"
        )
        for surface in (cut.surface, read(path, mend=True)[0].surface):
            assert naive.topology(read(write(surface, "obj"))[0].surface) == naive.topology(surface)
        return
    exact = {"weld": 0} if entry["format"].startswith("stl") else {}
    ((_, surface, notes),) = read(path, **exact)
    assert naive.counts(surface) == expected_counts(entry)
    assert naive.mst_weight(surface) == pytest.approx(entry["mst_weight_after_split"], rel=1e-12)
    assert (surface.vertex_ids < entry["vertices_in_file"]).sum() == entry["referenced_vertices"]
    counts = {note.kind: note.count for note in notes}
    assert counts.get("degenerate_faces", 0) == entry["degenerate_faces"]
    assert counts.get("unused_vertices", 0) == entry["unreferenced_vertices"]
    assert counts.get("non_manifold_vertices", 0) == entry["nonmanifold_vertices"]
    naive.assert_same_surface(surface, read(path.read_bytes(), **exact)[0].surface)
    written = read(write(surface, "ply"))[0].surface
    assert sorted(written.weights) == sorted(surface.weights)
    assert written.is_hole.sum() == entry["boundary_loops"]


@pytest.mark.parametrize("name", CATALOGUES)
def test_catalogues(name):
    entry, path = CATALOGUES[name], MESHES / name
    if "neighborly" in name:
        rows = [line.split()[1:] for line in path.read_text().splitlines() if line]
        lists = [[[int(digit, 16) for digit in word] for word in row] for row in rows]
        readings = [from_mesh((None, faces)) for faces in lists]
    else:
        readings = read(path)
    entries = entry.get("entries") or [entry["each"]] * entry["surfaces"]
    for reading, each in zip(readings, entries, strict=True):
        assert naive.counts(reading.surface) == expected_counts(each)
        assert reading.name == each.get("id", reading.name)
        assert set(reading.surface.weights) == {1}


def test_the_suggested_weld_closes_a_cracked_export():
    path = MESHES / "trimesh_angle_block.STL"
    suggested = read(path, weld=0)[0].notes[-1].tolerance
    for tolerance in (suggested, 1e-6, None):
        ((_, surface, notes),) = read(path, weld=tolerance)
        found = naive.counts(surface)
        assert (found["boundaries"], found["components"], found["faces"]) == (0, 1, 704)
        assert len(notes) == 1


@pytest.mark.parametrize("path", sorted(VECTORS.glob("*.gem.json")), ids=lambda path: path.name)
def test_vectors(path):
    surface, given = read(path)[0].surface, json.loads(path.read_text())
    assert json.loads(write(surface, "gem")) == given
    updates_path = path.with_name(path.name.replace("gem.json", "updates.jsonl"))
    rows = [list(json.loads(line).values()) for line in updates_path.read_text().splitlines()]
    assert [
        [op.name.lower(), *ids, *values] for op, ids, values in read_updates(updates_path)
    ] == rows
