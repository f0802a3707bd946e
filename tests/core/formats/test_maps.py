"""The formats without coordinates."""

import json
import random
import struct

import pytest

from cotree_core import InvalidInputError, LimitError
from cotree_core.formats import read, reading
from tests.core.formats import naive
from tests.core.formats.samples import FILES

HEADER = b">>planar_code<<"


def planar_entries(neighbours):
    return [len(neighbours), *(entry for row in neighbours for entry in (*row, 0))]


def random_plane_multigraph(rng, steps):
    """Grow by leaves and by chords of a face. Return each vertex's neighbours, from 1."""
    rotations, ends = [[0], [0]], [(0, 1)]
    for edge in range(1, steps):
        vertex = rng.randrange(len(rotations))
        corner = start = vertex, rng.randrange(len(rotations[vertex]))
        face = []
        while not face or corner != start:
            face.append(corner)
            crossed = rotations[corner[0]][corner[1]]
            far = sum(ends[crossed]) - corner[0]
            corner = far, (rotations[far].index(crossed) + 1) % len(rotations[far])
        other, place = rng.choice(face)
        if other == vertex:
            other, place = len(rotations), 0
            rotations.append([])
        rotations[vertex].insert(start[1], edge)
        rotations[other].insert(place, edge)
        ends.append((vertex, other))
    return [[sum(ends[edge]) - v + 1 for edge in edges] for v, edges in enumerate(rotations)]


def test_parallel_edges_are_paired_so_that_the_graph_is_plane():
    rng = random.Random(0)
    graphs = [random_plane_multigraph(rng, rng.randint(2, 16)) for _ in range(150)]
    assert sum(any(len(set(row)) < len(row) for row in graph) for graph in graphs) > 100
    data = HEADER + b"".join(bytes(planar_entries(graph)) for graph in graphs)
    for index, (graph, each) in enumerate(zip(graphs, read(data, name="x.pc"), strict=True)):
        found = naive.counts(each.surface)
        assert (found["vertices"], found["euler_genus"]) == (len(graph), 0)
        assert each.name == f"x.pc#{index}"


@pytest.mark.parametrize(
    ("neighbours", "faces", "genus"),
    [
        ([[]], 1, 0),
        ([[1, 2, 1, 3], [1], [1]], 2, 0),
        ([[(v + step) % 7 + 1 for step in (1, 3, 2, 6, 4, 5)] for v in range(7)], 14, 2),
    ],
)
def test_planar_code_with_no_edge_a_loop_or_a_handle(neighbours, faces, genus):
    surface = read(bytes(planar_entries(neighbours)), format="planar_code")[0].surface
    found = naive.counts(surface)
    assert (found["faces"], found["euler_genus"]) == (faces, genus)


@pytest.mark.parametrize("size", [3, 256, 257, 300, 513, 1024, 2000])
@pytest.mark.parametrize(("mark", "order"), [("", "<"), ("", ">"), (" le", "<"), (" be", ">")])
def test_planar_code_with_wide_entries(size, mark, order):
    entries = planar_entries([[(v - 1) % size + 1, (v + 1) % size + 1] for v in range(size)])
    graph = b"\0" + struct.pack(f"{order}{len(entries)}H", *entries)
    readings = read(f">>planar_code{mark}<<".encode() + graph * 2)
    assert [each.surface.next_ids for each in readings] == [(size, size, 2)] * 2


def test_facet_lists():
    text = b"# two\nball := [ [1, 2, 3], [1, 2, 4],\n [1, 3, 4], [2, 3, 4] ];\n\n[[2,3,9]]"
    ball, triangle = read(text, name="list")
    assert (ball.name, triangle.name) == ("ball", "list#1")
    assert naive.counts(ball.surface)["boundaries"] == 0
    assert naive.polygons(triangle.surface) == [[1, 2, 8]]


def test_limits_apply_to_the_whole_file(monkeypatch):
    with pytest.raises(LimitError, match="12 edges"):
        read(FILES["a.txt"] * 2, max_edges=11)
    monkeypatch.setattr(reading, "MAX_SURFACES", 2)
    assert len(read(HEADER + b"\1\0" * 2)) == 2
    with pytest.raises(LimitError, match="more surfaces"):
        read(HEADER + b"\1\0" * 3)


def gem(**fields):
    return json.dumps({"se": [1, 0, 3, 2]} | fields).encode()


def test_the_smallest_projective_plane():
    found = naive.counts(read(FILES["a.json"])[0].surface)
    assert (found["vertices"], found["euler_genus"], found["orientable"]) == (1, 1, False)


def test_gem_defaults_and_unknown_keys():
    ((_, surface, notes),) = read(gem(weight=[5]))
    assert surface.weights.tolist() == [1]
    assert list(map(str, notes)) == ["ignored 1 unknown key ('weight')"]


def test_a_gem_may_have_comment_lines_and_decimal_points():
    data = b"// exported\n" + gem(se=[1.0, 0.0, 3.0, 2.0])
    naive.assert_same_surface(read(data)[0].surface, read(gem())[0].surface)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HEADER, "no surfaces"),
        (HEADER + bytes([2, 2, 0, 0]), "graph 0: vertex 1 lists vertex 2, which does not"),
        (HEADER + bytes([2, 3, 0, 1, 0]), "lists vertex 3, but there are 2"),
        (HEADER + bytes([1, 1, 1, 1, 1, 0]), "several loops"),
        (HEADER + bytes([4, 2, 3, 4, 2, 0, 1, 3, 4, 1, 0, 1, 2, 0, 1, 2, 0]), "not plane"),
        (b"a=[[1,2,3]]\nb=[[1,2,3,4]]", "line 2: expected triangles"),
        (b"a=[[0,1,2]]", "number vertices from 1"),
        (b"a=[[1,2,3],[1,2,4],[1,2,5]]", "a: the edge between vertices 0 and 1 has 3 faces"),
        (b"{}", 'the list "se"'),
        (b'{"se": [1,\n0,,]}', "line 2 column 3"),
        (b'{"se": [], "se": []}', "appears twice"),
        (b'{"se": ' + b"[" * 100_000, "nested too deeply|truncated"),
        (b'{"se": [' + b"1" * 5000 + b"]}", "too many digits"),
        (gem(se=[1, 0, 3, 3]), r"se\[2\] is 3"),
        (gem(se=[True, 0, 3, 2]), "se must be a list of integers"),
        (gem(se=[1.5, 0, 3, 2]), "se must be a list of integers, not of 1.5"),
        (gem(weights=["1"]), "weights must be a list of numbers"),
        (gem(weights=[float("nan")]), "not finite"),
        (gem(weights=[1, 2]), "as many weights"),
        (gem(holes=[1]), "holes must list face ids"),
        (gem(ends=[[0, 0]]), "disagrees with se"),
        (gem(ends=[[0, 2**32 + 1]]), "indices from 0"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_refusals(data, message):
    with pytest.raises(InvalidInputError, match=message):
        read(data)
