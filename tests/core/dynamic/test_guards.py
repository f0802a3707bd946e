"""`keep_topology` and `dry_run`, against models that start from scratch."""

import collections
import itertools
import random
import re

import numpy as np
import pytest

from cotree_core import InvalidInputError, Map, RejectedBatchError, Update
from cotree_core._dynamic.edits.topology import keeps_topology
from cotree_core._dynamic.search import Search
from cotree_core.hosting import is_prepared
from tests.core.dynamic.test_against_model import STARTS, STEPS, start
from tests.core.dynamic.test_cutset import walks
from tests.core.patches.soup import assert_same_surface, polygons_of, sides_of
from tests.core.patches.test_against_polygons import SHAPES, random_patch, soup_of
from tests.core.patches.test_exports import random_edit
from tests.model import Model
from tests.surfaces import grid_triangles, torus_positions
from tests.syncing.checks import forced


def kinds_of_components(subject):
    parts = (part.summary for part in Map.from_surface(subject).components())
    return sorted((part.euler_genus, part.orientable, part.boundaries) for part in parts)


def is_kept(subject, updates):
    """Whether the guard lets a batch pass. The map stays as it is."""
    before = subject.snapshot()
    try:
        subject.apply(updates, keep_topology=True, dry_run=True)
    except RejectedBatchError as error:
        if "topology would change" not in str(error):
            raise
        return False
    finally:
        assert_same_surface(subject.snapshot(), before)
    return True


def applied_and_judged(subject, updates):
    """Return the guard's verdict, and whether all components stayed of their kinds."""
    verdict, before = is_kept(subject, updates), kinds_of_components(subject)
    earlier = subject.snapshot()
    subject.apply(updates)
    assert keeps_topology(earlier, subject.snapshot()) == verdict
    return verdict, kinds_of_components(subject) == before


@pytest.mark.parametrize("name", STARTS)
def test_one_primitive_update_passes_just_if_it_keeps_every_component(name):
    surface, size, wildness = STARTS[name]
    subject, model, dice = Map.from_surface(surface), Model(surface), random.Random(name)
    verdicts = set()
    for _ in range(STEPS // 3):
        model.apply(update := model.random_update(dice, size, wildness))
        verdict, is_same = applied_and_judged(subject, [update])
        assert verdict == is_same, update
        verdicts.add(verdict)
    assert verdicts == {True, False}
    subject.check()


@pytest.mark.parametrize("seed", range(4))
def test_one_mesh_edit_passes_just_if_it_keeps_every_component(seed):
    subject = Map.from_polygons(grid_triangles(5, 5, klein=seed % 2), torus_positions(5, 5))
    dice, verdicts = random.Random(seed), collections.Counter()
    for _ in range(STEPS // 3):
        update = random_edit(subject, dice)
        try:
            verdict, is_same = applied_and_judged(subject, [update])
        except RejectedBatchError:
            continue
        # A patch can close one hole and open another.
        assert verdict == is_same or (is_same and update.op.name == "REPLACE_FACES"), update
        verdicts[verdict] += 1
    assert min(verdicts[True], verdicts[False]) > STEPS // 100


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_no_patch_passes_that_changes_a_component(shape, seed):
    soup, dice = soup_of(shape, seed), random.Random(f"{shape} {seed}")
    for _ in range(STEPS // 20):
        patch, before = random_patch(soup, dice), kinds_of_components(soup.map)
        verdict = is_kept(soup.map, [Update.replace_faces(*patch)])
        earlier = soup.map.snapshot()
        soup.replace(*patch)
        assert verdict or not keeps_topology(earlier, soup.map.snapshot())
        assert not verdict or kinds_of_components(soup.map) == before
    soup.check()


def parts_of(polygons):
    """The rim, Euler genus and orientability of each connected part of a mesh with no pinch."""
    whole, parts = Map.from_polygons(polygons), []
    for part in whole.components():
        own = [polygon for polygon in polygons if whole.connected(polygon[0], part.vertex)]
        uses = collections.Counter(itertools.chain(*map(sides_of, own)))
        rim = sorted(sorted(side) for side in uses if uses[side] == 1)
        parts.append((rim, part.summary.euler_genus, part.summary.orientable))
    return sorted(parts)


def tube(low, high):
    return [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(low))]


def filling(rims, dice, new_vertices):
    """Polygons on some triangular rims, which they pair off by tubes or close by cones."""
    rims, polygons = dice.sample(rims, len(rims)), []
    while rims:
        if len(rims) > 1 and dice.random() < 0.5:
            waist = [next(new_vertices) for _ in range(3)]
            polygons += tube(rims.pop(), waist) + tube(waist, rims.pop())
        else:
            rim, tip = rims.pop(), next(new_vertices)
            polygons += [[rim[i - 1], rim[i], tip] for i in range(3)]
    return polygons


def test_a_patch_passes_just_if_each_part_is_replaced_by_its_like():
    """Four openings in a Klein bottle are closed anew, so the totals often stay."""
    faces, openings = grid_triangles(8, 8, klein=True).tolist(), [0, 8, 64, 72]
    rims = [faces[face] for face in openings]
    subject, dice = Map.from_polygons(faces), random.Random(0)
    old, seen = dict(zip(openings, rims, strict=True)), collections.Counter()
    for _ in range(STEPS // 5):
        added = filling(rims, dice, itertools.count(subject.next_ids[1]))
        verdict, is_same = applied_and_judged(subject, [Update.replace_faces(list(old), added)])
        assert verdict == (parts_of(added) == parts_of(list(old.values())))
        old = dict(list(polygons_of(subject.snapshot()).items())[-len(added) :])
        seen[verdict, is_same] += 1
    assert seen.keys() == {(True, True), (False, True), (False, False)}


def test_a_ring_that_goes_back_with_a_flip_is_caught():
    rings = np.arange(20).reshape(5, 4).tolist()
    faces = [
        face
        for low, high in zip(rings, rings[1:] + rings, strict=False)
        for face in tube(low, high)
    ]
    torus = Map.from_polygons(faces)
    turned, flipped = rings[1][1:] + rings[1][:1], rings[1][::-1]
    torus.replace_faces(range(4), tube(rings[0], turned), keep_topology=True, dry_run=True)
    with pytest.raises(RejectedBatchError, match=r"orientable from True to False.*another way"):
        torus.replace_faces(range(4), tube(rings[0], flipped), keep_topology=True)


def test_a_refusal_says_what_and_where():
    subject = Map.from_polygons(grid_triangles(12, 12), torus_positions(12, 12))
    updates = [Update.flip_edge(60, 61), Update.add_cross_cap(200), Update.set_weight(0, 1.0)]
    with pytest.raises(RejectedBatchError) as caught:
        subject.apply(updates, keep_topology=True)
    assert (caught.value.position, subject.revision) == (1, 0)
    words = r"\(euler_genus from 2 to 3, orientable from True to False\): near vertex (\d+) at"
    found = re.search(
        words + r" \((.*)\), 1 disk would become 1 disk with 1 cross-cap$", caught.value.cause
    )
    assert int(found[1]) in subject.face_vertices(200)
    assert np.allclose(np.array(found[2].split(","), float), subject.position(int(found[1])))


def test_a_handle_that_dies_while_another_is_born_is_caught():
    faces = grid_triangles(12, 12).tolist()
    subject, ring = Map.from_polygons(faces), range(12)
    band = [face for face, corners in enumerate(faces) if max(corners) < 24]
    far = [face for face, corners in enumerate(faces) if min(corners) in (60, 100)][::3][:2]
    caps = [list(ring), [12 + vertex for vertex in ring][::-1]]
    added = caps + tube(faces[far[0]], faces[far[1]][::-1])
    assert subject.replace_faces(band + far, added, dry_run=True).summary.euler_genus == 2
    with pytest.raises(RejectedBatchError) as caught:
        subject.replace_faces(band + far, added, keep_topology=True)
    assert "near vertex 0, 1 tube would become 2 disks" in caught.value.cause
    assert "2 disks would become 1 tube" in caught.value.cause


def test_a_batch_is_judged_by_its_outcome():
    subject = Map.from_polygons(grid_triangles(8, 8))
    subject.apply([Update.remove_face(0), Update.fill_hole(0)], keep_topology=True)
    subject.remove_face(0)
    with pytest.raises(RejectedBatchError, match="though not its counts"):
        subject.apply([Update.remove_face(72), Update.fill_hole(0)], keep_topology=True)
    # A hole may grow and shrink.
    subject.apply(Update.remove_face(1), keep_topology=True)
    subject.replace_faces([], [grid_triangles(8, 8)[0]], keep_topology=True)


def rows_of(delta):
    """A delta comes in no order."""
    rows = sorted(np.c_[delta.edges, delta.se.reshape(-1, 4), delta.weights].tolist())
    return rows, *map(sorted, (delta.vertices, delta.faces, delta.removed_edges))


@pytest.mark.parametrize("search", [Search.AUTO, Search.HOLM])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_a_dry_run_gives_the_result_and_changes_nothing(name, weighted, search):
    surface, size, wildness = STARTS[name]
    subject, model, dice = start(surface, weighted, search), Model(surface), random.Random(name)
    maintainer, followed = subject._engine().maintainer, subject.cutset()
    for revision in range(STEPS // 60):
        before, updates = subject.snapshot(), []
        for _ in range(dice.randrange(60)):
            updates.append(model.random_update(dice, size, wildness))
            model.apply(updates[-1])
        tried = subject.apply(updates, dry_run=True, delta=True)
        assert_same_surface(subject.snapshot(), before)
        assert subject.revision == tried.revision == revision
        subject.check()
        done = subject.apply(updates, delta=True, cutset=True)
        assert rows_of(tried.delta) == rows_of(done.delta)
        assert [one.summary for one in tried] == [one.summary for one in done]
        # Without weights, any of several replacements will do.
        assert not weighted or list(tried) == list(done)
        followed.apply(done.cutset)
        assert walks(followed.generators()) == walks(subject.generators())
    assert subject._engine().maintainer is maintainer


def test_a_dry_run_has_no_cutset():
    with pytest.raises(InvalidInputError, match="dry run"):
        Map().apply([], dry_run=True, cutset=True)


@pytest.mark.parametrize("in_bulk", [False, True])
@pytest.mark.parametrize("tracking", [False, True])
def test_a_sync_takes_both_flags(tracking, in_bulk):
    points, faces = torus_positions(8, 8), grid_triangles(8, 8)
    subject = forced(Map.from_polygons(faces, points), in_bulk)
    handles = subject.tracked_handles() if tracking else None
    before = subject.snapshot()
    with pytest.raises(RejectedBatchError, match="boundaries from 0 to 1"):
        subject.sync(2 * points, faces[1:], keep_topology=True)
    finer = torus_positions(9, 9), grid_triangles(9, 9)
    tried = subject.sync(*finer, keep_topology=True, dry_run=True)
    assert_same_surface(subject.snapshot(), before)
    assert not tracking or subject.tracked_handles() == handles
    done = subject.sync(*finer, keep_topology=True)
    assert (tried.revision, done.revision, tried.summary) == (0, 1, done.summary)
    assert np.array_equal(tried.vertex_ids, done.vertex_ids)
    assert np.array_equal(tried.face_ids, done.face_ids)
    assert subject.sync(2 * finer[0], finer[1], keep_topology=True).moved == 81
    assert is_prepared(subject) != in_bulk
    assert not tracking or len(subject.tracked_handles()) == 1
    subject.check()
