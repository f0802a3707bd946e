"""One suite, written for a `Map`, that also runs on a `RemoteMap`, blocking and under asyncio.

Each answer must equal, in type and in every field, that of a second `Map` with the same history.
"""

import asyncio
import contextlib
import inspect
import pickle
import threading

import numpy as np
import pytest

import cotree
from cotree import Op, Role, Update, loops, separators
from cotree.wire.analysis import QUERIES
from tests.client.checks import assert_mirrors
from tests.surfaces import grid_triangles, random_surface, torus_positions
from tests.values import assert_same

POINT = (0.5, 0.25, 2.0)
TORUS = torus_positions(6, 8), grid_triangles(6, 8)
#: Each edit, with arguments that suit the torus after the steps before it.
STEPS = [
    ("set_weight", (3, -2.5), {}),
    ("insert", (0, 2, 4.0), {}),
    ("delete", (144,), {}),
    ("expand", (0, 1, 4.0), {}),
    ("contract", (145,), {}),
    ("add_vertex", (POINT,), {}),
    ("remove_vertex", (49,), {}),
    ("flip_edge", (0, 9), {}),
    ("split_edge", (2, 3), {"position": POINT}),
    ("collapse_edge", (2, 50), {"position": POINT}),
    ("split_vertex", (20, 19, 21), {"moved": 28, "position": POINT}),
    ("move_vertex", (5, POINT), {}),
    ("remove_face", (66,), {}),
    ("fill_hole", (66,), {}),
    ("remove_face", (66,), {}),
    ("add_face", ([33, 34, 42],), {}),
    ("add_handle", (50, 92), {"twisted": True}),
    ("add_cross_cap", (60,), {}),
    ("cut_loop", ([7, 15, 23, 31, 39, 47],), {}),
    ("delete", (115,), {}),
    ("split_face", (36, 43), {}),
    ("replace_faces", ([8], [[0, 10, 27]]), {}),
    ("weld_vertices", (10, 13), {}),
]
PROPERTIES = "revision weighted has_positions next_ids mst_weight genus euler_genus orientable"
TRACKING = "tracked_handles", "crossings", "tighten_handles"
QUICK_QUERIES = [
    ("summary", (), {}),
    ("components", (), {}),
    ("connected", (0, 1), {}),
    ("connected", (0, 999), {}),
    ("is_orientable", (0,), {}),
    ("is_orientable", (999,), {}),
    ("edge", (3,), {}),
    ("edge", (999,), {}),
    *[("edges", (role,), {}) for role in Role],
    *[
        (name, (item,), {})
        for name in ("vertex_flags", "position", "face_flags", "face_vertices", "is_hole")
        for item in (0, np.int32(1), 999)
    ],
    ("holes", (), {}),
    ("generators", (), {}),
    ("generators", (), {"base": 0}),
    ("generators", (), {"which": []}),
    ("generators", (), {"which": [999]}),
    ("dual_generators", (), {}),
    ("dual_generators", (), {"which": [999]}),
    ("one_sided_loop", (), {}),
    ("one_sided_loop", (0,), {}),
    ("snapshot", (), {}),
    ("to_mesh", (), {"triangles": True}),
]
LONG_QUERIES = [
    (loops.presentations, (), {}),
    (loops.shortest_loops, (), {}),
    (loops.shortest_loops, (0,), {}),
    (loops.homology_basis, (), {"exact": True}),
    (loops.dual_generators, (), {}),
    (loops.shortest_cycle, (), {"non_separating": True}),
    (loops.classify_walk, ([0, 1, 9, 0],), {}),
    (loops.classify_walk, (), {"edges": [0, 0], "backward": [False, True]}),
    (loops.cut, (), {}),
    (loops.cut, (), {"thorough": False}),
    (loops.handles, (), {}),
    (loops.handles, (), {"below": 0.1, "approximate": True}),
    (loops.remove_handles, (100,), {}),
    (loops.repair, (), {"genus": 0, "only": "fill", "holes_below": 9}),
    (loops.repair, (), {"genus": 0, "only": "both"}),
    (separators.planarizing_set, (), {}),
    (separators.planarizing_set, (), {"progress": lambda _: False}),
    (separators.separator, (), {}),
    (separators.separator, (1.5,), {}),
    (separators.tree_decomposition, (), {}),
    (separators.tree_decomposition, (), {"max_entries": 3}),
    (separators.implicit_decomposition, (), {}),
    (separators.pace_graph_text, (), {}),
]
SOURCES = {
    "torus": lambda: (TORUS, True),
    "holed": lambda: ((TORUS[0], np.delete(TORUS[1], [20, 60], axis=0)), True),
    "gem": lambda: (random_surface(30, seed=1), True),
    "unweighted": lambda: (random_surface(30, seed=2), False),
    "empty": lambda: (cotree.Map().snapshot(), True),
}


class Awaiting:
    """Gives what an asynchronous object's calls and properties give once they are awaited."""

    def __init__(self, target, loop):
        self._target, self._loop = target, loop

    def _settled(self, value):
        if inspect.iscoroutine(value):
            return asyncio.run_coroutine_threadsafe(value, self._loop).result(120)
        return value

    def __getattr__(self, name):
        found = getattr(self._target, name)
        if callable(found):
            return lambda *arguments, **options: self._settled(found(*arguments, **options))
        return self._settled(found)


@contextlib.contextmanager
def async_client(address):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        with contextlib.closing(Awaiting(cotree.AsyncClient(address), loop)) as client:
            yield client, loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@pytest.fixture(params=["local", "blocking", "asyncio"])
def make(request, address, client, name):
    if request.param == "local":
        yield cotree.load
    elif request.param == "blocking":
        yield lambda source, **options: client.create(name, source, **options)
    else:
        with async_client(address) as (other, loop):
            yield lambda source, **options: Awaiting(other.create(name, source, **options), loop)


def outcome(function, arguments, options):
    try:
        return function(*arguments, **options)
    except cotree.CotreeError as error:
        return error


def assert_answers_alike(subject, twin):
    for name in PROPERTIES.split():
        assert_same(getattr(subject, name), getattr(twin, name))
    which = {"which": twin.edges(Role.LEFTOVER)[::-1][:2]}
    for name, *call in [*QUICK_QUERIES, ("generators", (), which), ("dual_generators", (), which)]:
        if name == "position" and not twin.has_positions:
            assert isinstance(outcome(subject.position, *call), cotree.InvalidInputError)
            continue
        assert_same(outcome(getattr(subject, name), *call), outcome(getattr(twin, name), *call))
    assert_same(subject.cutset().generators(), twin.generators())


def test_the_suite_leaves_out_nothing_that_both_have():
    both = {name for name in set(dir(cotree.Map)) & set(dir(cotree.RemoteMap)) if name[0] != "_"}
    tried = {row[0] for row in STEPS + QUICK_QUERIES} | set(PROPERTIES.split())
    assert both - tried == {"apply", "set_weights", "sync", "cutset", "check", *TRACKING}
    assert {name.upper() for name, _, _ in STEPS} == set(Op.__members__)
    assert {function.__name__ for function, _, _ in LONG_QUERIES} == set(QUERIES)


@pytest.mark.parametrize("source", SOURCES)
def test_quick_queries(make, source):
    given, weighted = SOURCES[source]()
    subject = make(given, weighted=weighted)
    assert_answers_alike(subject, cotree.load(given, weighted=weighted))
    subject.check()


def test_each_edit(make):
    subject, twin = make(TORUS), cotree.load(TORUS)
    for name, arguments, options in STEPS:
        expected = getattr(twin, name)(*arguments, **options)
        result = getattr(subject, name)(*arguments, **options)
        assert_same(result, expected)
        assert (result.revision, result.summary) == (twin.revision, subject.summary())
    assert_answers_alike(subject, twin)


@pytest.mark.parametrize("weighted", [True, False])
def test_batches(make, weighted):
    subject, twin = make(TORUS, weighted=weighted), cotree.load(TORUS, weighted=weighted)
    updates = [getattr(Update, name)(*arguments, **options) for name, arguments, options in STEPS]
    calls = [
        ("apply", updates[0]),
        ("apply", updates[1:9]),
        ("apply", []),
        ("apply", [updates[9], Update.delete(999)]),
        ("apply", [Update.delete(0), "delete"]),
        ("apply", cotree.Batch.of(updates[9:])),
        ("set_weights", [40, 40, 41], [9, 0.5, -1]),
        ("set_weights", [40], [np.nan]),
        ("apply", [Update.insert(160, 162), Update.flip_edge(*twin.edge(40).ends)]),
        ("delete", 999),
    ]
    for name, *arguments in calls:
        result = outcome(getattr(subject, name), arguments, {})
        assert_same(result, outcome(getattr(twin, name), arguments, {}))
        assert getattr(result, "summary", twin.summary()) == subject.summary() == twin.summary()
    assert result.cause == "edge 999 does not exist, or was deleted"
    assert_answers_alike(subject, twin)


def test_sync(make):
    subject, twin = make(TORUS), cotree.load(TORUS)
    mesh = 2 * TORUS[0], TORUS[1][3:]
    assert_same(subject.sync(*mesh), twin.sync(*mesh))
    assert_answers_alike(subject, twin)


def test_a_dry_run_of_a_renumbered_mesh_leaves_the_indices_as_they_were(make):
    subject, (points, faces) = make(TORUS), TORUS
    assert subject.sync(points[::-1], len(points) - 1 - faces, dry_run=True).added == 0
    synced = subject.sync(2 * points, faces)
    assert synced.vertex_ids.tolist() == list(range(len(points)))
    assert (synced.moved, synced.added) == (len(points), 0)


def assert_tracks_alike(subject, twin):
    handles = twin.tracked_handles()
    assert_same(subject.tracked_handles(), handles)
    walks = [*twin.generators(), *(loop for handle in handles for loop in handle.loops)]
    for given in walks, [], [[0, 1, 9, 0], [0]], [[0, 1]], [[0], [999, 999]], [[]]:
        assert_same(outcome(subject.crossings, [given], {}), outcome(twin.crossings, [given], {}))


@pytest.mark.parametrize("source", SOURCES)
def test_tracked_handles(make, source):
    given, weighted = SOURCES[source]()
    subject, twin = make(given, weighted=weighted), cotree.load(given, weighted=weighted)
    assert_tracks_alike(subject, twin)
    assert_same(subject.apply([]), twin.apply([]))


def test_tightening(make):
    """A shortcut along the far side of a long torus is too little wear to prompt a search."""
    ring = cotree.load((None, grid_triangles(12, 110))).snapshot()
    subject, twin = make(ring), cotree.load(ring)
    assert_same(subject.tighten_handles(), twin.tighten_handles())
    (handle,) = twin.tracked_handles()
    row = np.bincount(handle.loops[1].vertices // 110, minlength=12).argmin()
    edges = np.flatnonzero((ring.ends // 110 == row).all(axis=1))
    for one in subject, twin:
        one.set_weights(edges, np.full(len(edges), 0.5))
    expected = twin.tighten_handles()
    assert expected.changed[0].loops[1].length == 55
    assert_same(subject.tighten_handles(), expected)
    assert_tracks_alike(subject, twin)


def test_results_tell_of_the_handles(make):
    subject, twin = make(TORUS), cotree.load(TORUS)
    assert_tracks_alike(subject, twin)
    calls = [
        *STEPS,
        ("apply", (Update.add_cross_cap(0),), {"dry_run": True}),
        ("apply", ([Update.add_cross_cap(0), Update.delete(999)],), {}),
        ("apply", ([Update.add_cross_cap(0), Update.add_handle(2, 30)],), {}),
        ("sync", TORUS, {"dry_run": True}),
        ("sync", TORUS, {}),
        ("sync", TORUS, {}),
        ("sync", (2 * TORUS[0], TORUS[1]), {}),
    ]
    for name, *call in calls:
        assert_same(outcome(getattr(subject, name), *call), outcome(getattr(twin, name), *call))
        assert_tracks_alike(subject, twin)


def test_handles_compare_by_value(make):
    subject = make(TORUS)
    before = subject.tracked_handles()
    assert subject.apply([]).handles.born == []
    assert subject.tracked_handles() == before == cotree.load(TORUS).tracked_handles()
    subject.move_vertex(before[0].loops[1].vertices[0], POINT)
    (handle,) = subject.tracked_handles()
    assert handle not in set(before)
    assert subject.cut_loop(handle.loops[0].vertices[:-1]).handles.died == [handle]


@pytest.mark.parametrize("details", [True, False])
def test_the_result_of_a_batch_can_pass_between_processes(make, details):
    subject = make(TORUS)
    subject.tracked_handles()
    result = subject.apply([Update.add_cross_cap(0), Update.remove_face(9)], details=details)
    passed = pickle.loads(pickle.dumps(result))
    for name in "revision", "summary", "new_edges", "handles":
        assert getattr(passed, name) == getattr(result, name)
    if details:
        assert list(passed) == list(result)
        assert passed.changed_edges.tolist() == result.changed_edges.tolist()


@pytest.mark.parametrize("source", SOURCES)
def test_long_queries(make, source):
    """As the library's functions, and on a server also as methods."""
    given, weighted = SOURCES[source]()
    subject, twin = make(given, weighted=weighted), cotree.load(given, weighted=weighted)
    subject.apply([])
    for function, arguments, options in LONG_QUERIES:
        ways = [lambda *given, f=function, **named: f(subject, *given, **named)]
        if not isinstance(subject, cotree.Map):
            ways.append(getattr(subject, function.__name__))
        for way in ways:
            result = outcome(way, arguments, options)
            assert_same(result, outcome(function, (twin, *arguments), options))
        assert len(ways) == 1 or getattr(result, "revision", 1) == 1


@pytest.mark.parametrize("name", sorted(QUERIES.keys() - {"dual_generators"}))
def test_a_long_query_has_the_library_s_arguments(name):
    def arguments(function):
        _, *rest = inspect.signature(function).parameters.values()
        return [(one.name, one.kind, one.default) for one in rest]

    library = getattr(loops, name, None) or getattr(separators, name)
    assert arguments(getattr(cotree.RemoteMap, name)) == arguments(library)


def test_a_mirror_follows_each_edit(torus):
    with torus.mirror(*cotree.Topic) as mirror:
        for name, arguments, options in STEPS:
            getattr(torus, name)(*arguments, **options)
            assert_mirrors(mirror, torus)


def test_a_result_without_details_says_so(torus):
    result = torus.apply(Update.split_edge(2, 3), details=False)
    assert (result.revision, result.summary.vertices, result.new_vertices) == (1, 49, range(48, 49))
    for read in len, list, lambda one: one.faces, lambda one: one.net_changes():
        with pytest.raises(cotree.CotreeError, match="details=False"):
            read(result)
