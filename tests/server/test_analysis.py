"""The long queries: each must give what the library gives."""

import threading

import numpy as np
import pytest

from cotree.wire import parts
from cotree_core import CancelledError, Map, formats, loops, separators
from tests.bench.workloads import with_handles
from tests.server.harness import analysis, fails, joined, reweight, running, types
from tests.surfaces import grid_surface, grid_triangles, torus_positions


@pytest.fixture(scope="module")
def surface(api):
    triangles, points = grid_triangles(8, 9), torus_positions(8, 9)
    api.create("m", {"polygons": {"vertices": triangles.ravel(), "positions": points.ravel()}})
    return Map.from_polygons(triangles, points).snapshot()


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_NUMBERS", 7)
    monkeypatch.setattr(parts, "PART_BYTES", 500)


def assert_same_loops(pieces, expected):
    assert expected
    assert [(loop.vertices, loop.edges, loop.length) for loop in joined(pieces)] == [
        (loop.vertices.tolist(), loop.edges.tolist(), loop.length) for loop in expected
    ]


def assert_same_fields(message, expected, *names):
    for name in names:
        value = getattr(expected, name)
        assert getattr(message, name) == (value.ravel().tolist() if np.ndim(value) else value)


def test_presentations(api, surface):
    (group,) = joined(api.call("ListPresentations", "m").presentations)
    assert (group.name, len(group.relation)) == ("torus", 4)
    (expected,) = loops.presentations(surface)
    assert_same_fields(group, expected, *vars(expected))


def test_short_loops(api, surface):
    found = api.call("FindShortestLoops", "m", base=5).loops
    assert_same_loops(found, loops.shortest_loops(surface, 5))
    for options in {}, {"non_separating": True, "approximate": True}:
        found = api.call("FindShortestCycle", "m", **options).loops
        assert_same_loops(found, [loops.shortest_cycle(surface, **options)])
    with fails("UNKNOWN_ID"):
        api.call("FindShortestLoops", "m", base=-3)


def test_walks(api, surface):
    ring = [*range(9), 0]
    answer = api.call("ClassifyWalk", "m", vertices=ring)
    assert_same_fields(answer, loops.classify_walk(surface, ring), "homology", "component")
    assert (answer.contractible, answer.HasField("homology_order")) == (False, False)
    answer = api.call("ClassifyWalk", "m", edges=[3, 3], backward=[False, True])
    assert (answer.contractible, answer.homology_order) == (True, 1)
    with fails("INVALID_INPUT"):
        api.call("ClassifyWalk", "m", vertices=[0, 1, 2])


def test_a_walk_among_thousands_of_generators(api, name, monkeypatch):
    """So long a column is packed by hand, and this one has signs."""
    monkeypatch.setattr(parts, "PART_NUMBERS", 100_000)
    surface = with_handles(grid_surface(50, 50), 1100)
    api.create_gem(name, surface)
    walk = Map.from_surface(surface).generators()[0].vertices
    signs = set()
    for vertices in walk, walk[::-1]:
        answer = api.call("ClassifyWalk", name, vertices=vertices)
        assert_same_fields(answer, loops.classify_walk(surface, vertices), "homology")
        assert len(answer.homology) > 2000
        signs |= set(answer.homology)
    assert {-1, 1} <= signs


def test_a_cut_as_arrays_and_as_a_file(api, surface):
    expected, answer = loops.cut(surface), api.call("CutToDisks", "m")
    assert_same_fields(answer, expected, "edges", "length", "original_vertices")
    assert_same_fields(answer.surface, expected.surface, "se", "positions", "is_hole", "sides")
    assert (answer.summary.euler_genus, answer.summary.boundaries) == (0, 1)
    data = api.call("CutToDisks", "m", format=types.FILE_FORMAT_OBJ).data
    assert data == formats.write(expected.surface, "obj")


def test_handles_and_their_removal(api, surface):
    (handle,) = loops.handles(surface)
    found = api.call("FindHandles", "m").loops
    assert_same_loops(found, [handle])
    assert (found[0].center.x, found[0].center.y, found[0].center.z) == handle.center
    assert not api.call("FindHandles", "m", below=0).loops
    repair = api.call("RemoveHandles", "m", below=100)
    assert_same_loops(repair.loops, [handle])
    assert (repair.summary.euler_genus, api.info("m").summary.euler_genus) == (0, 2)


def test_separators(api, surface):
    expected = separators.planarizing_set(surface)
    assert_same_fields(api.call("Planarize", "m"), expected, "vertices", "bound")
    expected, answer = (
        separators.separator(surface, 0.3),
        api.call("FindSeparator", "m", epsilon=0.3),
    )
    assert_same_fields(answer, expected, *set(vars(expected)) - {"part_offsets", "revision"})
    assert answer.part_sizes == np.diff(expected.part_offsets).tolist()
    with fails("INVALID_INPUT", "epsilon"):
        api.call("FindSeparator", "m")


def test_tree_decompositions(api, surface):
    expected, answer = separators.tree_decomposition(surface), api.call("GetTreeDecomposition", "m")
    assert_same_fields(answer, expected, "width", "parents")
    bags = np.split(np.array(answer.bag_vertices), np.cumsum(answer.bag_sizes)[:-1])
    assert [sorted(bag) for bag in bags] == [bag.tolist() for bag in expected.bags()]
    text = api.call("GetTreeDecomposition", "m", pace=True).data.decode()
    assert text == "".join(expected.pace_text())
    assert api.call("ExportGraph", "m").data.decode() == "".join(
        separators.pace_graph_text(surface)
    )
    implicit = separators.implicit_decomposition(surface)
    assert_same_fields(
        api.call("GetImplicitDecomposition", "m"), implicit, *vars(implicit).keys() - {"revision"}
    )


def test_an_empty_map_has_empty_answers(api):
    api.create("empty")
    for method in "ListPresentations", "FindShortestLoops", "FindShortestCycle", "Planarize":
        answer = api.call(method, "empty")
        assert {field.name for field, _ in answer.ListFields()} <= {"progress"}
    assert api.call("GetTreeDecomposition", "empty").width == -1
    assert api.call("CutToDisks", "empty").summary.vertices == 0


def test_a_long_query_reports_progress_lets_edits_pass_and_stops_when_cancelled(monkeypatch):
    stopped = threading.Event()

    def endless(surface, *, progress, **_):
        while progress(1, 4):
            stopped.wait(0.01)
        stopped.set()
        raise CancelledError

    monkeypatch.setattr(loops, "shortest_cycle", endless)
    with running(analysis_workers=1) as api:
        api.create_gem("m", grid_surface(4, 4))
        call = api.analysis.FindShortestCycle(analysis.FindShortestCycleRequest(map={"name": "m"}))
        assert next(call).progress == 0.25
        assert api.apply("m", reweight(0, 1)).revision == 1
        assert next(call).revision == 0
        call.cancel()
        assert stopped.wait(60)
        assert api.call("Planarize", "m").revision == 1


def test_the_basis_and_the_dual_generators(api, surface):
    found, expected = api.call("FindHomologyBasis", "m").loops, loops.homology_basis(surface)
    assert_same_loops(found, expected)
    assert [loop.partner for loop in joined(found)] == [1, 0]
    found = joined(api.call("ListDualGenerators", "m").loops)
    for message, path in zip(found, loops.dual_generators(surface), strict=True):
        assert_same_fields(message, path, "faces", "edges", "one_sided", "edge")


def test_repair(api, surface):
    answer = api.call("RepairMesh", "m", genus=0, only=types.LOOP_KIND_TUNNEL)
    expected = loops.repair(surface, genus=0, only="fill")
    (loop,) = joined(answer.loops)
    assert (loop.kind, answer.summary.euler_genus) == (types.LOOP_KIND_TUNNEL, 0)
    assert_same_fields(loop, expected.report.removed[0], "vertices", "length")
    assert_same_fields(answer, expected, "original_faces")
    assert_same_fields(answer.surface, expected.surface, "se", "positions", "originals")
    for bad in {}, {"genus": -1}, {"below": float("nan")}, {"genus": 0, "only": 9}:
        with fails("INVALID_INPUT"):
            api.call("RepairMesh", "m", **bad)
