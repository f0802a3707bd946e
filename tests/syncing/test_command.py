"""`cotree sync`, and the page on editors."""

import json
import os
import re
import time
from pathlib import Path

import pytest

from tests.cli.conftest import _own_folders  # noqa: F401
from tests.cli.running import cotree, interrupt, process, refusal
from tests.surfaces import grid_triangles, torus_positions

V, F = torus_positions(6, 8), grid_triangles(6, 8).tolist()


def obj(faces, positions=V):
    lines = [f"v {x!r} {y!r} {z!r}\n" for x, y, z in positions.tolist()]
    return "".join(lines + [f"f {' '.join(str(v + 1) for v in face)}\n" for face in faces])


def changes(record):
    return tuple(record[key] for key in ("revision", "moved", "removed", "added"))


@pytest.mark.parametrize(
    ("faces", "options"),
    [(F[::3], []), ([*F, [0, 1, 20]], ["--mend"]), ([*F, [0, 1, 20]], ["--cut-non-manifold"])],
)
def test_the_map_becomes_what_other_commands_read(faces, options):
    created = cotree("sync", "m", "-", "--json", stdin=obj(F).encode()).record
    assert created["created"] and changes(created) == (0, 0, 0, 0)
    Path("m.obj").write_text(obj(faces))
    expected = cotree("analyze", "m.obj", "--json", *options).record
    first, again = (cotree("sync", "m", "m.obj", "--json", *options).record for _ in range(2))
    for key in "components", "boundaries", "euler_genus":
        assert first[key] == expected[key]
    assert first["revision"] == 1 and changes(again) == (1, 0, 0, 0)


def test_mixed_winding_is_no_change_and_flipped_normals_are_exported():
    mixed = [face[::-1] for face in F[:5]] + F[5:]
    assert changes(cotree("sync", "m", "-", "--json", stdin=obj(mixed).encode()).record) == (0,) * 4
    flipped = [[a, c, b] for a, b, c in F]
    synced = cotree("sync", "m", "-", "--json", stdin=obj(flipped).encode()).record
    assert changes(synced) == (1, 0, 91, 91)
    exported = cotree("export", "m", "-").out
    assert set(re.findall("f .*", obj(flipped[5:]))) < set(exported.splitlines())


def test_refusals_create_and_change_nothing():
    Path("bad.obj").write_text(obj([*F, [0, 1, 20]]))
    assert "has 3 faces" in refusal("sync", "m", "bad.obj")
    assert "none.obj" in refusal("sync", "m", "none.obj")
    assert "none.obj" in refusal("sync", "m", "none.obj", "--follow")
    assert "stdin" in refusal("sync", "m", "-", "--follow")
    assert not cotree("list", "--json").records


def test_follow_takes_each_kind_of_save_and_outlasts_a_broken_one():
    path = Path("m.obj")
    path.write_text("v 0 0 0\nf 1 2 3\n")
    with process("sync", "m", path, "--follow", "--json") as child:

        def revision():
            return changes(json.loads(child.stdout.readline()))

        def complaint():
            return next(line for line in child.stderr if line.startswith("error: "))

        assert "cotree view map:m --server 127.0.0.1:" in child.stderr.readline()
        assert "waiting for the next save" in complaint()
        path.write_text(obj(F))
        assert revision() == (0, 0, 0, 0)

        Path("draft").write_text(obj(F[1:]))
        os.replace("draft", path)
        assert revision() == (1, 0, 1, 0)

        with path.open("w") as file:
            for line in obj(F, V + 1).splitlines(keepends=True):
                file.write(line)
                file.flush()
                time.sleep(0.004)
        record = json.loads(child.stdout.readline())
        assert changes(record) == (2, 48, 0, 1)
        assert [handle["id"] for handle in record["handles"]["changed"]] == [0]

        path.write_text("")
        assert "m.obj" in complaint()
        path.unlink()
        assert "m.obj" in complaint()
        path.write_text(obj(F[2:], V + 1))
        assert revision() == (3, 0, 2, 0)
        assert interrupt(child)[0] == 130
    assert cotree("show", "m", "--json").record["faces"] == 94
