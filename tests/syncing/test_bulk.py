"""The bulk path against the updates: the same map, the same refusals, and a true net change."""

import copy
from unittest import mock

import numpy as np
import pytest

from cotree_core import (
    Batch,
    CotreeError,
    InvalidInputError,
    LimitError,
    Map,
    Op,
    Role,
    Update,
    _bulk,
)
from cotree_core._dynamic.edits import replay
from cotree_core._static.editing import edited
from cotree_core.hosting import is_prepared, joined, surface_after, sync_by, target_of
from tests import scans
from tests.surfaces import random_surface
from tests.syncing.checks import forced, renumbered
from tests.syncing.test_map_sync import MESHES, mangled, meddle, torus

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(surface, expected, *, but=()):
    for name, value in vars(expected).items():
        if name not in but:
            own = getattr(surface, name)
            assert np.array_equal(own, value), name
            assert getattr(own, "dtype", None) == getattr(value, "dtype", None), name


def tables(surface):
    """What a subscriber keeps of each edge, vertex and face, and the flags that each cell has."""

    def public(flag):
        return 4 * surface.edge_ids[flag >> 2] + flag % 4 if flag >= 0 else -1

    vertices, faces = surface.vertex_ids.tolist(), surface.face_ids.tolist()
    flags = [{cell: set() for cell in cells} for cells in (vertices, faces)]
    for flag in range(len(surface.se)):
        flags[0][vertices[surface.ends[flag >> 2, flag >> 1 & 1]]].add(public(flag))
        flags[1][faces[surface.sides[flag >> 2, flag & 1]]].add(public(flag))
    for vertex, face in surface.isolated:
        flags[0][vertices[vertex]] = flags[1][faces[face]] = {-1 - 2 * vertices[vertex]}
    first_flags = None if surface.first_flags is None else list(map(public, surface.first_flags))
    se = np.reshape(list(map(public, surface.se)), (-1, 4))
    return rows(surface, surface.edge_ids, se, vertices, faces, first_flags), flags


def rows(source, edges, se, vertices, faces, first_flags):
    positions = [()] * len(vertices) if source.positions is None else source.positions.tolist()
    originals = vertices if source.originals is None else source.originals
    first_flags = [-1] * len(faces) if first_flags is None else first_flags
    return (
        dict(zip(edges, zip(se.tolist(), source.weights, strict=True), strict=True)),
        dict(zip(vertices, zip(positions, originals, strict=True), strict=True)),
        dict(zip(faces, zip(source.is_hole, first_flags, strict=True), strict=True)),
    )


def assert_delta_leads(before, delta, after):
    (held, old_flags), (expected, flags) = tables(before), tables(after)
    given = rows(delta, delta.edges, delta.se, delta.vertices, delta.faces, delta.first_flags)
    removals = delta.removed_edges, delta.removed_vertices, delta.removed_faces
    for table, changes, removed in zip(held, given, removals, strict=True):
        table |= changes
        for key in removed:
            table.pop(key, None)
    assert held == expected
    sent = (delta.vertices, delta.vertex_flags), (delta.faces, delta.face_flags)
    for old, new, (cells, anchors) in zip(old_flags, flags, sent, strict=True):
        assert all(anchor in new[cell] for cell, anchor in zip(cells, anchors, strict=True))
        assert all(old[cell] == new[cell] for cell in new.keys() - set(cells))


def walks(loops):
    return [(loop.edges.tolist(), loop.vertices.tolist(), loop.one_sided) for loop in loops]


def apply_and_follow(shape, batch):
    """Apply a batch as a server does, and check all that it would tell its subscribers."""
    before, cutset = shape.snapshot(), shape.cutset()
    walks(cutset)
    result = shape.apply(batch, delta=True, cutset=True, details=False)
    after = shape.snapshot()
    shape.check()
    assert (result.summary, result.revision) == (shape.summary(), shape.revision)
    assert result.new_vertices == range(before.next_ids[1], after.next_ids[1])
    assert_delta_leads(before, result.delta, after)
    cutset.apply(result.cutset)
    assert walks(cutset) == walks(shape.generators())
    roles = dict(zip(before.edge_ids, before.roles, strict=True))
    roles |= dict(zip(*result.net_changes(), strict=True))
    roles = {edge: role for edge, role in roles.items() if role != Role.REMOVED}
    assert roles == dict(zip(after.edge_ids, after.roles, strict=True))
    with pytest.raises(CotreeError, match="details=False"):
        list(result)


def start_twins(surface, weighted):
    return [forced(Map.from_surface(surface, weighted=weighted), way) for way in (False, True)]


def assert_twins(twins):
    """Without weights any roles will do, and `check` has seen to that."""
    by_updates, in_bulk = (twin.snapshot() for twin in twins)
    assert_same(in_bulk, by_updates, but=() if twins[0].weighted else ["roles"])
    assert twins[0].revision == twins[1].revision


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MESHES)
def test_both_ways_of_a_sync_give_the_same_map(name, seed):
    seed += 3 * len(name)
    random, mesh, is_placed = np.random.default_rng(seed), MESHES[name](), seed % 3 > 0
    start = Map.from_polygons(mesh[1], mesh[0] if is_placed else None)
    twins = start_twins(start, weighted=seed % 4 < 3)
    for _ in range(12):
        if random.random() < 0.4:
            meddle(twins[0], copy.deepcopy(random))
            meddle(twins[1], random)
        positions, faces = mangled(*mesh, random)
        if random.random() < 0.3 and all(faces):
            positions, faces, *_ = renumbered(positions, faces, random)
        try:
            expected = twins[0].sync(positions if is_placed else None, faces)
        except InvalidInputError:
            continue
        synced = twins[1].sync(positions if is_placed else None, faces)
        assert is_prepared(twins[1]) <= (synced.moved + synced.added + synced.removed == 0)
        assert_twins(twins)
        assert_same(synced, expected, but=["_copies"])
        ids = twins[0].snapshot().vertex_ids
        assert np.array_equal(synced.vertex_indices(ids), expected.vertex_indices(ids))
        mesh = positions, faces


def random_batch(surface, random):
    """It takes no care, so it is often refused."""
    next_vertex, has_positions = surface.next_ids[1], surface.positions is not None
    names = np.append(surface.vertex_ids, [] if surface.originals is None else surface.originals)
    names, updates = names.astype(int), []
    holes = [hole for hole in surface.face_ids[surface.is_hole] if random.random() < 0.1]
    updates += map(Update.fill_hole, holes)
    if len(surface.edge_ids) and random.random() < 0.3:
        edges = random.choice(surface.edge_ids, 4)
        updates += [Update.set_weight(edge, random.integers(3)) for edge in edges]
    if has_positions and len(names) and random.random() < 0.5:
        updates += [Update.move_vertex(one, random.random(3)) for one in random.choice(names, 3)]
    faces = np.append(surface.face_ids[~surface.is_hole], holes).astype(int)
    removed = faces[random.random(len(faces)) < random.choice([0, 0.1, 0.5, 1])]
    shape = Map.from_surface(surface)
    rings = [shape.face_vertices(face).tolist() for face in removed if random.random() < 0.6]
    added = [ring[:: random.choice([1, -1])] for ring in rings if len(set(ring)) == len(ring) > 2]
    pool = np.append(random.choice(names, min(len(names), 5)), next_vertex + np.arange(3))
    added += [random.choice(pool, random.integers(3, 5), replace=len(pool) < 4) for _ in range(2)]
    points = random.random((3, 3)) if has_positions else None
    return Batch.of([*updates, Update.replace_faces(removed, added[: random.integers(99)], points)])


@pytest.mark.parametrize("seed", range(16))
def test_a_batch_in_bulk_is_declined_just_when_updates_refuse_it(seed):
    random, (positions, faces) = np.random.default_rng(seed), [*MESHES.values()][seed % 8]()
    start = Map.from_polygons(faces[:40], positions if seed % 3 else None)
    twins = start_twins(random_surface(14, seed) if seed % 5 == 0 else start, seed % 4 < 3)
    accepted = 0
    for _ in range(25):
        if random.random() < 0.4:
            meddle(twins[0], copy.deepcopy(random))
            meddle(twins[1], random)
        before = twins[0].snapshot()
        batch = random_batch(before, random)
        try:
            twins[0].apply(batch)
        except InvalidInputError as error:
            assert edited(before, batch) is None
            with pytest.raises(type(error)):
                twins[1].apply(batch, details=False)
        else:
            apply_and_follow(twins[1], batch)
            assert not is_prepared(twins[1])
            assert_same(surface_after(before, [batch]), twins[0].snapshot(), but=["roles"])
            accepted += 1
        assert_twins(twins)
    assert accepted


@pytest.mark.parametrize("workload", ["moving", "diffusing"])
def test_a_scan_has_the_same_loops_either_way(workload):
    """Its loops are long, and share stretches."""
    volume, (positions, faces), random = (
        scans.scan_volume(36),
        scans.scan(36),
        np.random.default_rng(0),
    )
    twins = start_twins(Map.from_polygons(faces, positions), weighted=True)
    for share in 0.01, 0.3, 1, 0.001:
        if workload == "moving":
            positions = scans.moving(positions, share, random)
        else:
            scans.diffuse(volume, positions, share, random)
            positions, faces = scans.mesh_of(volume)
        assert_same(*(twin.sync(positions, faces) for twin in twins))
        assert_twins(twins)
        assert walks(twins[0].generators()) == walks(twins[1].generators())
        duals = ([walk.faces.tolist() for walk in twin.dual_generators()] for twin in twins)
        assert next(duals) == next(duals)
    twins[0].check()


@pytest.mark.parametrize("seed", range(4))
def test_any_batch_can_go_in_bulk(seed):
    random, (positions, faces) = np.random.default_rng(seed), torus()
    twins = start_twins(Map.from_polygons(faces, positions), weighted=seed < 2)
    for _ in range(3):
        recorder, updates = Map.from_surface(twins[0]), []
        recorder._apply_one = lambda update: updates.append((update, recorder.apply(update)))  # noqa: B023
        meddle(recorder, random)
        batch = Batch.of([update for update, _ in updates] + [Update.add_vertex([0, 0, 0])])
        twins[0].apply(batch)
        apply_and_follow(twins[1], batch)
        assert not is_prepared(twins[1])
        assert_twins(twins)
    with pytest.raises(InvalidInputError, match="update 1: edge 9999 does not exist"):
        twins[1].apply([Update.add_vertex([0, 0, 0]), Update.delete(9999)], details=False)
    assert_twins(twins)


def test_the_limit_holds_in_bulk():
    shape = forced(Map.from_polygons([[0, 1, 2]]), True)
    with pytest.raises(LimitError):
        shape.apply(Update.replace_faces([], [[3, 4, 5]]), max_edges=5, details=False)
    assert (shape.revision, shape.summary().edges) == (0, 3)


def test_a_log_replays_its_large_stages_in_bulk(monkeypatch):
    positions, faces = torus(16, 20)
    shape, log = forced(Map.from_polygons(faces, positions), False), []
    start = shape.snapshot()

    def apply(updates):
        log.append(Batch.of(updates))
        shape.apply(log[-1])

    apply(Update.flip_edge(0, 21))
    sync_by(shape, target_of(positions + 1, faces, None), apply)
    apply(Update.remove_face(50))
    sync_by(shape, target_of(positions, [face[::-1] for face in faces[9:]], None), apply)
    apply(Update.add_vertex([0, 0, 0]))
    in_bulk = mock.Mock(wraps=edited)
    monkeypatch.setattr(replay, "edited", in_bulk)
    assert_same(surface_after(start, [joined(log)]), shape.snapshot(), but=["roles"])
    assert [call.args[1].ops[0] for call in in_bulk.mock_calls] == [
        Op.MOVE_VERTEX,
        Op.REPLACE_FACES,
    ]


def test_the_map_chooses_its_way():
    positions, faces = torus(100, 100)
    shape, random, ways = Map.from_polygons(faces, positions), np.random.default_rng(0), ""
    for step in "sssss" + "L" + "sLsLsL" + "ssss":
        positions = scans.moving(positions, 0.001 if step == "s" else 1, random)
        shape.sync(positions, faces)
        ways += "u" if is_prepared(shape) else "b"
    assert ways == "bbuuu" + "b" + "bbbbbb" + "bbuu"


def test_no_order_of_small_and_large_steps_costs_twice_the_best_in_hindsight():
    edges = 10**6
    steps = [Batch.from_columns([Op.MOVE_VERTEX] * n, [0] * n, [0] * 3 * n) for n in (300, 10**5)]
    steps = [(batch, *_bulk.Chooser()._costs(batch, edges)) for batch in steps]
    # Comparing the meshes and tracing the loops, which every step pays.
    common, snapshot, preparing = 0.2 * edges, _bulk._SNAPSHOT.of(edges), _bulk._PREPARING.of(edges)
    for run in range(1, 12):
        chooser, prepared, paid, best_static, best_prepared = _bulk.Chooser(), False, 0, 0, np.inf
        for batch, updates, in_bulk in ([steps[0]] * run + [steps[1]]) * 4:
            if chooser.prefers_bulk(batch, edges, prepared):
                paid, prepared = paid + common + in_bulk + prepared * snapshot, False
            else:
                paid, prepared = paid + common + updates + (not prepared) * preparing, True
            best_static, best_prepared = (
                common + in_bulk + min(best_static, best_prepared + snapshot),
                common + updates + min(best_prepared, best_static + preparing),
            )
        assert paid <= 2 * min(best_static, best_prepared)
