"""A sync that sends a difference does exactly what the whole mesh would."""

import contextlib

import numpy as np
import pytest

import cotree
from cotree.wire import differences
from cotree_client._sync import columns_of
from cotree_server._wire.uploads import Upload
from tests import scans
from tests.faults.proxy import Proxy
from tests.server.harness import fails, running, service
from tests.server.test_costs import assert_covered
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import renumbered
from tests.syncing.test_sync_call import chunks, sync
from tests.values import assert_same

V, F = torus_positions(6, 8), grid_triangles(6, 8)


def numbers_sent(base, mesh):
    """It checks that every bit arrives."""
    changes = service.MeshDifference()
    sent = differences.difference(base, mesh, changes)
    assert differences.lengths_of(changes) == {name: len(one) for name, one in mesh.items()}
    for name, column in differences.expanded(base, sent, changes).items():
        assert column.tobytes() == mesh[name].tobytes()
    return sum(map(len, sent.values())) + changes.ByteSize()


def spliced(rows, random):
    """Pieces of the rows: left out, repeated, moved, and among new ones."""
    cuts = np.sort(random.integers(len(rows) + 1, size=random.integers(6)))
    pieces = [*np.split(rows, cuts), random.permutation(rows)[:9]]
    chosen = random.integers(len(pieces), size=random.integers(9))
    return np.concatenate([rows[:0], *(pieces[one] for one in chosen)])


@pytest.mark.parametrize("most_numbers", [6, differences.MOST_NUMBERS])
def test_any_columns_arrive_bit_for_bit(most_numbers, monkeypatch):
    monkeypatch.setattr(differences, "MOST_NUMBERS", most_numbers)
    for seed in range(150):
        random = np.random.default_rng(seed)
        count = random.choice([0, 1, 2, 50, 2000])
        points = random.choice([0.0, -0.0, np.nan, *random.random(seed)], (count, 3))
        vertices, sizes = random.integers(max(count, 1), size=(2, 3 * count), dtype=np.int32)
        base = {"positions": points[: count * (seed % 5)], "vertices": vertices, "sizes": sizes % 2}
        mesh = {name: spliced(rows, random) for name, rows in base.items()}
        numbers_sent(*({name: one.ravel() for name, one in each.items()} for each in (base, mesh)))


def test_little_is_sent_for_a_stroke_or_a_few_moves():
    volume, random = scans.scan_volume(scans.SMALL), np.random.default_rng(0)
    points, faces = scans.mesh_of(volume)
    base, moved = columns_of(points, faces, None), points.copy()
    moved[::1000] += 0.1
    scans.stroke(volume, random)
    whole = points.size + faces.size
    assert numbers_sent(base, columns_of(moved, faces, None)) < whole / 500
    assert numbers_sent(base, columns_of(*scans.mesh_of(volume), None)) < whole / 15
    assert numbers_sent(base, columns_of(points + 1, faces, None)) < points.size + 50


@pytest.fixture
def expansions(monkeypatch):
    made, expand = [], Upload.expand
    monkeypatch.setattr(Upload, "expand", lambda *given: made.append(1) or expand(*given))
    return made


def edited(mesh, volume, random):
    points, faces = mesh
    match random.integers(7):
        case 0 | 1:
            scans.stroke(volume, random)
            return scans.mesh_of(volume)
        case 2:
            return points + 0.01, faces
        case 3:
            points[random.integers(len(points), size=9)] += 0.01  # In the caller's own array.
        case 4:
            return points, np.concatenate([faces[5:], faces[-1:], [[0, 0, 1]]])
        case 5:
            points, faces, *_ = renumbered(points, faces, random)
    return points, np.array(faces)


@pytest.mark.parametrize("options", [{}, {"weld": 0.01, "mend": True}])
def test_seeded_edits_against_the_whole_mesh(options, tmp_path, expansions):
    volume, random = scans.scan_volume(24), np.random.default_rng(len(options))
    mesh = scans.mesh_of(volume)
    with contextlib.closing(Proxy()) as proxy, cotree.Client(proxy.address) as client:
        for start in range(3):
            with cotree.embedded(cotree.Settings(data=tmp_path)) as address:
                proxy.target = int(address.rpartition(":")[2])
                if start == 0:
                    own, _ = (client.create(name, mesh) for name in ("own", "whole"))
                for step in range(12):
                    mesh, terms = edited(mesh, volume, random), options | {"dry_run": step == 3}
                    for name in ("own", "whole") * (step == 6):
                        client.open(name).sync(V, F)
                    for other in map(client.open, ("own", "whole") * (step == 9)):
                        other.set_weight(int(other.edges(cotree.Role.TREE)[0]), -1)
                    assert_same(own.sync(*mesh, **terms), client.open("whole").sync(*mesh, **terms))
                assert_same(own.snapshot(), client.open("whole").snapshot())
    assert len(expansions) >= 15


def test_polygons_without_positions_and_a_refusal_in_between(expansions):
    faces = [[0, 1, 2, 3], *(F + 4).tolist()]
    with cotree.embedded() as address, cotree.Client(address) as client:
        remote, local = client.create("m"), cotree.Map()
        for later in faces, faces[:-1], faces[1:], faces:
            assert_same(remote.sync(None, later), local.sync(None, later))
            with pytest.raises(cotree.InvalidInputError, match="has 3 faces"):
                remote.sync(None, [*later, [4, 5, 0]])
    assert len(expansions) >= 6


def test_the_call_refuses_a_bad_difference_and_knows_the_key_of_a_good_one():
    same = {"runs": [0, 288], "stretches": [288]}
    good = {"positions": {"runs": [0, 48], "stretches": [1, 1, 46]}, "vertices": same}
    good |= {"base": "a", "sizes": {"runs": [0, 96], "stretches": [96]}}
    point, huge = {"polygons": {"positions": [1, 2, 3]}}, 2**31
    with running(max_edges=5000) as api:
        api.create("m")
        sync(api, "m", *chunks(V, F), keep_as="a")
        for reason, words, changed in [
            ("COMPACTED", "send the whole mesh", {"base": "b"}),
            ("INVALID_INPUT", "in pairs", {"vertices": {"runs": [0]}}),
            ("INVALID_INPUT", "differ in length", {"vertices": same | {"stretches": [9]}}),
            ("INVALID_INPUT", "but 0 came", {"vertices": same | {"stretches": [0, 288]}}),
            ("LIMIT", "max_edges", {"vertices": {"runs": [0, huge], "stretches": [huge]}}),
        ]:
            with fails(reason, words):
                sync(api, "m", point, difference=good | changed)
        with fails("INVALID_INPUT", "not with a file"):
            sync(api, "m", {"file": b"v 0 0 0"}, difference=good)
        with fails("INVALID_INPUT", "128 characters"):
            sync(api, "m", *chunks(V, F), keep_as="a" * 129)
        synced = sync(api, "m", point, difference=good, idempotency_key="k")
        assert (synced.revision, synced.moved, synced.added) == (2, 1, 0)
        assert sync(api, "m", *chunks([V[0], [1, 2, 3], *V[2:]], F), idempotency_key="k").duplicate


@pytest.mark.parametrize("shift", [0, 1])
def test_expanding_claims_what_it_takes(shift):
    points, faces = torus_positions(90, 90), grid_triangles(90, 90)
    base, changes = columns_of(points, faces, None), service.MeshDifference()
    mesh = columns_of([[0, 0, 0], *points + shift], faces + 1, None)
    request = service.SyncRequest(polygons=differences.difference(base, mesh, changes))
    uploads = [Upload(10**6) for _ in range(2)]
    for upload in uploads:
        upload.add(request)
    assert_covered(0, lambda: uploads.pop().expand(base, changes))
