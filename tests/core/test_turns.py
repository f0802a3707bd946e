"""Nothing outside a map's own edits can damage it: no interrupt, no thread and no shared array."""

import contextlib
import copy
import inspect
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cotree_core
import cotree_core.loops
from cotree_core import Map, RejectedBatchError, Role, Update
from cotree_core._dynamic.search import Search
from cotree_core._jit.jit import JIT_ENABLED
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import forced

CORE = cotree_core.__path__[0]
FACES, POINTS = grid_triangles(5, 5), torus_positions(5, 5)


def state(subject):
    fields = vars(subject.snapshot()).items()
    return {name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in fields}


def torus(*, weighted=True, search=Search.AUTO):
    subject = Map.from_polygons(FACES, POINTS, weighted=weighted)
    subject._search = search
    subject.split_edge(0, 1)
    return subject


def rejected(subject):
    handles = [Update.set_weight(7, 9.0), Update.add_handle(4, 20), Update.add_handle(0, 4)]
    with pytest.raises(RejectedBatchError, match="update 3"):
        subject.apply([*handles, Update.delete(-1)])


def traced(call, subject, interrupt_at=None):
    """Give the place of each call that the core or a kernel makes, and press Ctrl-C at one."""
    places = []

    def hook(frame, event, _):
        caller = frame.f_back or frame  # A kernel's frame has none.
        # Python drops an interrupt that comes as a generator is closed, and prints it.
        is_call = event == "call" and not frame.f_code.co_flags & inspect.CO_GENERATOR
        if is_call and caller.f_code.co_filename.startswith(CORE):
            places.append((caller.f_code, caller.f_lineno, frame.f_code))
            if len(places) - 1 == interrupt_at:
                raise KeyboardInterrupt

    # numpy drops an interrupt that comes as it probes an enum, and then the call goes on.
    with contextlib.suppress(KeyboardInterrupt):
        try:
            sys.setprofile(hook)
            call(subject)
        finally:
            sys.setprofile(None)
    return places


def first_and_last(places):
    """Of the calls from each line, as a loop or a kernel's many arguments repeat them."""
    numbered = list(enumerate(places))
    return sorted(
        {n for order in (numbered, numbered[::-1]) for n in {p: n for n, p in order}.values()}
    )


def searching():
    return torus(weighted=False, search=Search.HOLM)


def tracking():
    subject = torus()
    subject.tracked_handles()
    return subject


def one_sided():
    subject = searching()
    subject.add_cross_cap(4)
    return subject


CAPS = [Update.add_cross_cap(face) for face in range(10, 18)]
#: By name: what makes the map, and the call.
CALLS = {
    "lone move": (torus, lambda m: m.move_vertex(7, [0, 0, 3])),
    "lone collapse": (torus, lambda m: m.collapse_edge(12, 13)),
    "lone handle": (torus, lambda m: m.add_handle(4, 20)),
    "lone with a search": (searching, lambda m: m.cut_loop(range(10, 15))),
    "weights": (torus, lambda m: m.set_weights(range(70), -np.arange(70.0))),
    "growing batch": (torus, lambda m: m.apply(CAPS, delta=True)),
    "with the cutset": (torus, lambda m: m.apply(Update.remove_face(9), cutset=True)),
    "rejected batch": (lambda: torus(weighted=False), rejected),
    "guarded patch": (torus, lambda m: m.replace_faces([10], FACES[10:11], keep_topology=True)),
    "tracked": (tracking, lambda m: m.add_cross_cap(9)),
    "dry run": (searching, lambda m: m.apply(CAPS[:2], dry_run=True)),
    "patch": (torus, lambda m: m.replace_faces(range(10, 20), FACES[10:14])),
    "first sync": (Map, lambda m: m.sync(POINTS, FACES)),
    "sync": (lambda: forced(torus(), False), lambda m: m.sync(POINTS, FACES[3:])),
    "sync in bulk": (lambda: forced(torus(), True), lambda m: m.sync(POINTS, FACES[3:])),
    "queries": (one_sided, lambda m: (m.is_orientable(3), m.holes(), m.generators(), m.edge(9))),
}


@pytest.mark.skipif(not JIT_ENABLED, reason="only a compiled kernel is never cut short")
@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_at_any_call_leaves_the_map_as_before_or_as_after(name):
    make, call = CALLS[name]
    subject = make()
    states = {subject.revision: state(subject)}
    call(subject)
    states[subject.revision] = state(subject)
    points, cut_short = first_and_last(traced(call, make())), 0
    for number, point in enumerate(points):
        subject = make()
        cut_short += len(traced(call, subject, point)) == point + 1
        if number % 4 == 0:  # A second Ctrl-C, while it recovers from the first.
            traced(Map.summary, subject, number // 4 % 30)
        assert state(subject) == states[subject.revision]
        if make is tracking:
            assert sum(len(one.loops) for one in subject.tracked_handles()) == subject.euler_genus
        if number % 25 == 0:
            subject.sync(POINTS, FACES)
            subject.check()
            assert (subject.genus, subject.summary().faces) == (1, len(FACES))
    assert cut_short > max(3, 0.9 * len(points))  # Caches vary the count of calls a little.


@pytest.mark.parametrize("name", ["lone handle", "growing batch", "sync in bulk"])
@pytest.mark.parametrize("lets_it_out", [False, True])
def test_a_signal_handler_cannot_call_a_map_in_the_middle_of_an_edit(name, lets_it_out):
    make, call = CALLS[name]
    subject, twin, errors = make(), make(), []
    if not lets_it_out:
        call(twin)

    def handler(frame, event, _):
        if event == "call" and frame.f_code.co_name in ("_engine", "apply_one", "surface_in_bulk"):
            try:
                subject.remove_face(9)
            except RuntimeError as error:
                errors.append(str(error))
                if lets_it_out:
                    raise

    with contextlib.suppress(RuntimeError):
        try:
            sys.setprofile(handler)
            call(subject)
        finally:
            sys.setprofile(None)
    assert "middle of its own edit" in errors[0]
    assert state(subject) == state(twin)
    subject.check()


def test_the_revision_counts_what_was_accepted():
    subject = Map.from_polygons(FACES, POINTS)
    assert subject.revision == 0
    with pytest.raises(RejectedBatchError):
        subject.delete(-1)
    results = [
        subject.set_weight(0, 1.0),
        subject.add_handle(4, 20),
        subject.apply(CAPS)[3],
        subject.apply([]),
        subject.sync(POINTS, FACES),
        subject.sync(POINTS, FACES),
    ]
    assert [result.revision for result in results] == [1, 2, 3, 4, 5, 5]
    assert subject.revision == 5


def test_a_refusal_builds_nothing_anew():
    subject = torus()
    engine = subject._engine()
    for bad in (lambda: subject.edge(None), lambda: subject.edge(-1), lambda: subject.delete(-1)):
        with pytest.raises((TypeError, cotree_core.InvalidInputError)):
            bad()
    subject.summary()
    assert subject._engine() is engine


def test_threads_take_turns():
    subject = Map.from_polygons(grid_triangles(20, 20), torus_positions(20, 20))

    def work(seed):
        dice = np.random.default_rng(seed)
        for _ in range(150 if JIT_ENABLED else 2):
            subject.set_weights(dice.integers(1200, size=50), dice.random(50))
            subject.move_vertex(dice.integers(400), dice.random(3))
            assert subject.connected(*dice.integers(400, size=2))
            assert len(subject.generators()) == 2

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(work, range(3)))
    subject.check()
    assert subject.revision == (900 if JIT_ENABLED else 12)


def scribble(value, depth=4):
    """Overwrite every array that can be reached by public names."""
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            value[...] = 7
    elif isinstance(value, list | tuple):
        for item in value:
            scribble(item, depth)
    elif depth and type(value).__module__.startswith("cotree_core") and not isinstance(value, int):
        names = [name for name in dir(value) if not name.startswith("_")]
        scribble([getattr(value, name) for name in names], depth - 1)


@pytest.mark.parametrize("edited", [False, True])
def test_nothing_that_a_call_returns_changes_the_map(edited):
    subject, twin = (Map.from_polygons(FACES[2:], POINTS) for _ in range(2))
    queries = [
        lambda m: (m.snapshot(), m.capture()(), m.to_mesh(), m.cutset(), m.cutset().as_delta()),
        lambda m: (m.generators(), m.dual_generators(), m.components(), m.holes(), m.position(1)),
        lambda m: (m.vertex_flags(0), m.face_flags(0), m.face_vertices(0), m.edges(Role.LEFTOVER)),
        lambda m: cotree_core.loops.dual(m),
        lambda m: m.sync(POINTS, FACES[2:]),
    ]
    if edited:
        queries.insert(0, lambda m: m.apply(CAPS, delta=True, cutset=True))
        queries += [lambda m: m.sync(POINTS, FACES[2:]), lambda m: m.sync(2 * POINTS, FACES)]
    for query in queries:
        scribble(query(subject))
        query(twin)
        assert state(subject) == state(twin)
    own, expected = (each.sync(POINTS, FACES[1:]) for each in (subject, twin))
    assert np.array_equal(own.face_ids, expected.face_ids)
    assert state(subject) == state(twin)
    subject.check()


def test_nothing_that_tracking_returns_changes_the_handles():
    def seen(subject):
        loops = [loop for handle in subject.tracked_handles() for loop in handle.loops]
        return [(loop.length, loop.vertices.tolist(), loop.positions.tolist()) for loop in loops]

    subject, twin = tracking(), tracking()
    for call in Map.tracked_handles, lambda m: m.add_handle(4, 20), lambda m: m.flip_edge(12, 13):
        scribble(call(subject))
        call(twin)
        assert seen(subject) == seen(twin)


def test_nothing_that_was_passed_in_changes_the_map():
    def synced(points, faces):
        made = Map()
        made.sync(points, faces)
        return made

    surface = Map.from_polygons(FACES, POINTS).snapshot()
    rotations, weights = np.array([[0, 1, 0, 1]], np.int64), np.array([1.0, 2.0])
    for make, *arguments in [
        (Map.from_surface, surface),
        (lambda given: Map.from_surface(given, weighted=False), surface),
        (cotree_core.load, surface),
        (Map.from_gem, surface.se, surface.weights),
        (Map.from_polygons, FACES.astype(np.int32), POINTS),
        (Map.from_polygons, FACES.astype(np.int64), POINTS),
        (lambda *mesh: cotree_core.load(mesh), POINTS, FACES),
        (lambda given: cotree_core.load((POINTS, FACES), weights=given), surface.weights),
        (lambda *own: Map.from_rotation_system(own[0], None, own[1]), rotations, weights),
        (lambda given: Map.from_rotation_system(rotations, positions=given), POINTS[:1]),
        (synced, POINTS, FACES),
    ]:
        given = copy.deepcopy(arguments)
        subject, twin = make(*given), make(*arguments)
        scribble(given)
        assert state(subject) == state(twin)
        if make is synced:
            assert subject.sync(POINTS, FACES).revision == 1
