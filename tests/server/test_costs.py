"""What each kind of work takes from the budget covers what it allocates."""

import functools
import gzip
import tracemalloc

import numpy as np
import pytest

import cotree
from cotree.wire import events
from cotree.wire.analysis import QUERIES
from cotree.wire.handles import crossing_columns, handle_parts
from cotree_core import Batch, Map, Surface, Update, formats
from cotree_core._resources.claims import claim, claims_go_to, stage
from cotree_core.hosting import component_columns, resume_tracking
from cotree_server._memory import costs
from cotree_server._memory.costs import Size
from cotree_server._rpc import analysis as queries
from cotree_server._wire.batches import decode_batch
from cotree_server._wire.uploads import Upload
from tests.scans import scan
from tests.server import hogs
from tests.server.harness import reweight, service, updates
from tests.surfaces import grid_triangles, random_surface, torus_positions
from tests.syncing.checks import forced

#: What does not grow with the input belongs to the server's base.
CONSTANT = 100_000


@functools.cache
def shape(name, side=60):
    count = side**2
    if name == "torus":
        return Map.from_polygons(grid_triangles(side, side), torus_positions(side, side)).snapshot()
    if name == "soup":
        points = np.random.default_rng(0).random((3 * (count // 4), 3))
        return Map.from_polygons(np.arange(len(points)).reshape(-1, 3), points).snapshot()
    if name == "isolated":
        points, none = np.zeros((count, 3)), np.empty(0, int)
        return Map.from_rotation_system(none, degrees=[0] * count, positions=points).snapshot()
    return Map.from_gem(random_surface(count // 8, 1).se).snapshot()


def assert_covered(estimate, work):
    """Return the peak, and what was claimed."""
    claimed = []
    work()  # It loads the kernels.
    tracemalloc.start()
    try:
        with claims_go_to(claimed.append):
            work()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= estimate + sum(claimed) + CONSTANT
    return peak, sum(claimed)


SHAPES = pytest.mark.parametrize("name", ["torus", "soup", "isolated", "high genus"])


@SHAPES
def test_the_work_on_a_map(name):
    surface = shape(name)
    edited = Map.from_surface(surface)
    edited.prepare()
    size = Size.of(edited.summary())
    assert costs.arrays(surface) <= costs.surface(size)
    assert edited.nbytes <= costs.editable_map(size)
    assert_covered(costs.unedited_map(size), lambda: Map.from_surface(surface))
    assert_covered(costs.copy(size), edited.snapshot)
    assert_covered(costs.check(size), edited.check)
    assert_covered(costs.components(size), lambda: component_columns(surface, True))
    for is_prepared in False, True:
        fresh = [Map.from_surface(surface) for _ in range(2)]
        for subject in fresh * is_prepared:
            subject.prepare()
        assert_covered(0, lambda fresh=fresh: fresh.pop().cutset().as_delta())
    assert_covered(costs.whole_surface(size), lambda: events.whole_surface(surface))
    for format in ["gem", "obj", "off", "ply", "stl"] if name in ("torus", "soup") else ["gem"]:
        assert_covered(costs.file(size, format), functools.partial(formats.write, surface, format))


@pytest.mark.parametrize("crosses_itself", [False, True])
def test_one_large_polygon_as_triangles(crosses_itself):
    angles = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    points = np.column_stack([np.cos(angles), np.sin((1 + crosses_itself) * angles), angles / 99])
    disk = Map.from_polygons([range(len(points))], points)
    estimate = costs.file(costs.Size.of(disk.summary()), "stl")
    assert_covered(estimate, functools.partial(formats.write, disk.snapshot(), "stl"))


@pytest.fixture
def nothing_mapped(monkeypatch):
    """Tracing sees no memory that is mapped."""
    monkeypatch.setattr("cotree_core._jit.growth._addresses_are_free", lambda: False)


def patch_of(name):
    """Faces to start from, those to remove, and those to add."""
    rim, torus = np.arange(20_000), grid_triangles(60, 60).tolist()
    wheel = hogs.wheel(len(rim))["polygons"]["vertices"].reshape(-1, 3).tolist()
    return {
        "fill": ([], [], torus),
        "soup": ([], [], rim[2:].reshape(-1, 3).tolist()),
        "empty": (torus, range(len(torus)), []),
        "at a hub": (wheel, [0], []),
        "one long face": ([rim.tolist()], [0], []),
    }[name]


@pytest.mark.parametrize("name", ["fill", "soup", "empty", "at a hub", "one long face"])
def test_a_patch_claims_what_it_takes_and_not_much_more(name, nothing_mapped):
    faces, removed, added = patch_of(name)
    patch = [Update.replace_faces(removed, added)]
    subjects = [Map.from_polygons(faces) if faces else Map() for _ in range(2)]
    for subject in subjects:
        subject.prepare()
    peak, claimed = assert_covered(0, lambda: subjects.pop().apply(patch, delta=True))
    assert claimed < 2 * peak


def test_moves_claim_what_they_take(nothing_mapped):
    surface = shape("torus")
    moves = Batch.of([Update.move_vertex(*each) for each in enumerate(surface.positions + 0.01)])
    subjects = [Map.from_surface(surface) for _ in range(2)]
    for subject in subjects:
        subject.apply([], cutset=True)
    assert_covered(0, lambda: subjects.pop().apply(moves, delta=True, cutset=True))


ANALYSES = {
    "presentations": {},
    "shortest_loops": {},
    "dual_generators": {},
    "homology_basis": {},
    "remove_handles": {"below": 100},
    "separator": {"epsilon": 0.3},
    "implicit_decomposition": {},
}


class Unwatched:
    max_ids = 10**8

    def report(self, *_):
        return True


@SHAPES
def test_analyses(name):
    surface = shape(name, 60 if name == "torus" else 40)
    size = Size.of(Map.from_surface(surface).summary())
    for query, arguments in ANALYSES.items():
        span = costs.homology_span(size) if query == "homology_basis" else 0
        request = QUERIES[query].request(**arguments)
        start = functools.partial(queries._answer, query, surface, request, Unwatched())
        assert_covered(costs.analysis(size, query) + span, lambda start=start: next(start()))


@pytest.mark.parametrize("name", ["torus", "scan", "soup"])
def test_tracked_handles(name, nothing_mapped):
    surface = cotree.load(scan(40)).snapshot() if name == "scan" else shape(name)
    subjects = [Map.from_surface(surface) for _ in range(3)]
    size, subject = Size.of(subjects[0].summary()), subjects.pop()
    assert_covered(costs.analysis(size), lambda: subjects.pop().tracked_handles())
    handles = subject.tracked_handles()
    loops = [loop for handle in handles for loop in handle.loops]
    subjects = [Map.from_surface(surface) for _ in range(2)]
    assert_covered(costs.resuming(size), lambda: resume_tracking(subjects.pop(), handles, 10**6))
    edges = sum(len(loop.edges) for loop in loops)
    assert_covered(costs.tracked_loops(len(loops), edges), lambda: handle_parts(handles))
    walks = 10 * loops
    estimate = costs.crossings(len(walks), 10 * edges)
    assert_covered(estimate, lambda: crossing_columns(subject.crossings(walks)))


def uploads():
    for name in "torus", "soup":
        for format in "obj", "off", "ply", "stl", "gem":
            yield f"{name}.{format}", lambda n=name, f=format: {"file": formats.write(shape(n), f)}
    yield "gzip", lambda: {"file": gzip.compress(formats.write(shape("torus"), "obj"))}
    yield "vertices", lambda: hogs.packed_obj(1)[0]
    yield "catalogue", lambda: {"file": hogs.catalogue(5000)}
    triangles = grid_triangles(60, 60)
    yield "facets", lambda: {"file": b"t=%b" % str((triangles + 1).tolist()).encode()}
    yield "faces", lambda: {"file": b'{"faces": %b}' % str(triangles.tolist()).encode()}
    yield "polygons", lambda: {"polygons": {"vertices": triangles.ravel()}}
    yield "duplicates", lambda: {"polygons": {"vertices": np.tile(triangles.ravel(), 2)}}
    yield "one face", lambda: {"polygons": {"vertices": range(30_000), "sizes": [30_000]}}
    yield "empty faces", lambda: {"polygons": {"vertices": [0, 1, 2], "sizes": [3] + [0] * 30_000}}
    yield "a spike", lambda: {"polygons": {"vertices": [*range(30_000), 1, 0], "sizes": [30_002]}}
    yield "gem", lambda: {"gem": {"se": shape("torus").se}}
    yield "isolated", lambda: hogs.isolated_vertices(30_000)[0]
    yield "rotation", lambda: {"rotation": {"edges": np.arange(30_000) // 2, "degrees": [30_000]}}


@pytest.mark.parametrize("chunk", [pytest.param(one, id=name) for name, one in uploads()])
def test_uploads(chunk):
    request = service.CreateMapRequest(**chunk())
    ready = [Upload(10**6) for _ in range(2)]
    for upload in ready:
        upload.add(request)
    assert_covered(0, lambda: isinstance(ready.pop().build(service.ReadOptions()).surface, Surface))


@pytest.mark.parametrize("format", ["obj", "off", "ply", "stl"])
@pytest.mark.parametrize("name", ["torus", "soup"])
def test_a_file_claims_at_most_twice_its_peak(name, format):
    ready = [Upload(10**6) for _ in range(2)]
    for upload in ready:
        upload.add(service.CreateMapRequest(file=formats.write(shape(name), format)))
    peak, claimed = assert_covered(0, lambda: ready.pop().build(service.ReadOptions()))
    assert claimed <= 2 * peak


@pytest.mark.parametrize("fault", ["none", "holes", "doubled", "tangled", "book", "soup"])
@pytest.mark.parametrize("weld", [None, 1e-6])
@pytest.mark.parametrize("make", [Upload.build, Upload.target])
def test_welding_and_mending_claim_what_they_take(fault, weld, make):
    (points, faces), random = shape("torus").to_mesh(), np.random.default_rng(0)
    if fault == "soup":
        points, faces = points[faces.ravel()], np.arange(faces.size)
    faces = {
        "holes": faces[::2],
        "doubled": np.append(faces, faces[::-1]),
        "tangled": random.integers(100, size=faces.size),
        "book": np.array([[0, 1, page] for page in range(2, len(points))]),
    }.get(fault, faces)
    chunk = {"vertices": faces.ravel(), "positions": points.ravel()}
    ready = [Upload(10**6) for _ in range(2)]
    for upload in ready:
        upload.add(service.CreateMapRequest(polygons=chunk))
    assert_covered(0, lambda: make(ready.pop(), service.ReadOptions(weld=weld, mend=True)))


def test_later_claims_reuse_those_of_a_stage():
    heard = []
    with claims_go_to(heard.append):
        claim(10)
        with stage(100):
            claim(20)
        claim(70)
        claim(70)
    assert heard == [10, 100, 20, 0, 20]


@pytest.mark.parametrize(
    "batch",
    [
        {"updates": [reweight(0, 0)] * 20_000},
        {"updates": [{"cut_loop": {"vertices": [0] * 100_000}}]},
        {"columns": hogs.hub_moves(20_000)},
    ],
)
def test_decoding_a_batch(batch):
    message = updates.Batch(**batch)
    assert_covered(costs.request(message.ByteSize()), lambda: decode_batch(message, 10**6))


@pytest.mark.parametrize("name", ["torus", "soup"])
@pytest.mark.parametrize("share", [0, 0.1, 1])
@pytest.mark.parametrize("prepared", [False, True])
def test_a_batch_in_bulk_claims_what_it_takes(name, share, prepared, nothing_mapped):
    surface = shape(name)
    points, faces = surface.to_mesh()
    faces = faces[: int(share * len(faces))]
    patch = Update.replace_faces(range(len(faces)), faces + len(points), points)
    batch = Batch.of([Update.move_vertex(0, [0, 0, 0]), patch][: 2 if share else 1])
    subjects = [forced(Map.from_surface(surface), True) for _ in range(2)]
    for subject in subjects * prepared:
        subject.prepare()
    options = {"delta": True, "cutset": True, "details": False}
    peak, claimed = assert_covered(0, lambda: subjects.pop().apply(batch, **options).net_changes())
    assert claimed < 4 * peak
