"""The cutset, followed through its deltas alone, against the map's own generators."""

import copy
import itertools
import random

import numpy as np
import pytest

from cotree_core import Batch, Cutset, Map, Op, RejectedBatchError, Role, UnknownIdError, Update
from cotree_core._dynamic.cutset import note_tree_edges
from cotree_core._dynamic.search import Search
from cotree_core._jit.jit import JIT_ENABLED
from cotree_core.hosting import Retracer, apply_with_cutsets, joined
from cotree_core.model._forest import RootedForest
from tests import scans
from tests.core.dynamic.test_against_model import STARTS, start
from tests.model import Model, Sets
from tests.surfaces import grid_surface, grid_triangles, torus_positions

BATCHES = 150 if JIT_ENABLED else 12


def walks(loops):
    return {
        (loop.edge, loop.hole): (loop.vertices.tolist(), loop.edges.tolist(), loop.one_sided)
        for loop in loops
    }


def rows_of(delta):
    """All but the flags of holes, of which any will do."""
    tables = (
        (delta.edges, delta.ends, delta.is_leftover, delta.is_odd),
        (delta.rim_flags, delta.rim_ends, delta.rim_ties),
        (delta.holes, delta.is_generator),
    )
    return [sorted(zip(*(column.tolist() for column in table), strict=True)) for table in tables]


class Follower:
    """Applies batches, and holds each delta to the map and to what the delta promises."""

    def __init__(self, subject):
        self.subject, self.cutset = subject, subject.cutset()
        self.loops = walks(self.cutset.changed_generators()[0])
        assert self.loops == walks(subject.generators())
        self.retracer, self.unread = Retracer(), [self.cutset.as_delta()]

    def apply(self, updates):
        edges_before, rims_before, _ = rows_of(self.cutset.as_delta())
        result = self.subject.apply(updates, cutset=True)
        delta, loops = result.cutset, walks(self.subject.generators())
        assert result.loops_changed or not delta
        self.cutset.apply(delta)
        assert list(walks(self.cutset.generators()).items()) == list(loops.items())
        changed, gone = self.cutset.changed_generators()
        assert walks(changed) == {
            key: one for key, one in loops.items() if self.loops.get(key) != one
        }
        assert walks(gone).keys() == self.loops.keys() - loops.keys()
        self.loops = loops
        self.unread.append(delta)
        if result.revision % 3:
            self.retracer.apply(self.unread)
            self.unread = []
            old, new = walks(self.retracer.loops.values()), walks(self.retracer.retraced())
            assert walks(self.retracer.loops.values()) == loops
            assert new == {key: walk for key, walk in loops.items() if old.get(key) != walk}
        edges, rims, _ = rows_of(delta)
        assert not any(row in edges_before for row in edges), "only what changed is sent"
        assert not any(row in rims_before for row in rims)
        assert set(delta.removed_edges).isdisjoint(delta.edges)
        return delta

    def assert_equals_a_restart(self):
        self.subject.check()
        whole = rows_of(self.cutset.as_delta())
        assert whole == rows_of(self.subject.cutset().as_delta())
        assert whole == rows_of(copy.copy(self.subject).cutset().as_delta())
        assert walks(Cutset(self.cutset.as_delta())) == self.loops


def random_batch(subject, dice, size, wildness):
    model, updates = Model(subject.snapshot()), []
    if dice.random() < 0.2 and model.se:
        face = dice.choice(list(model.cells[1].values()))
        return [Update(Op.FILL_HOLE if face in model.holes else Op.REMOVE_FACE, [face])]
    for _ in range(dice.choice([1, 1, 1, 2, 8])):
        updates.append(model.random_update(dice, size, wildness))
        model.apply(updates[-1])
    return updates


@pytest.mark.parametrize("search", [Search.AUTO, Search.HOLM])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("name", STARTS)
def test_the_deltas_give_the_generators_after_every_batch(name, weighted, search):
    surface, size, wildness = STARTS[name]
    follower, dice = Follower(start(surface, weighted, search)), random.Random(f"{name} {weighted}")
    for step in range(BATCHES):
        updates = random_batch(follower.subject, dice, size, wildness)
        if dice.random() < 0.15:
            with pytest.raises(RejectedBatchError):
                follower.subject.apply([*updates, Update(Op.DELETE, [10**9])], cutset=True)
        follower.apply(updates)
        if step % 5 == 0:
            follower.assert_equals_a_restart()
        if step % 40 == 39:
            follower.subject = start(follower.subject.snapshot(), weighted, search)


@pytest.mark.parametrize("name", STARTS)
def test_batches_may_come_between_the_halves_of_the_start(name):
    surface, size, wildness = STARTS[name]
    subject, dice = start(surface, True, Search.AUTO), random.Random(name)
    note_tree_edges(subject._engine().gem, subject._engine().maintainer)
    for _ in range(BATCHES // 5):
        subject.apply(random_batch(subject, dice, size, wildness))
    Follower(subject).assert_equals_a_restart()


@pytest.mark.parametrize("klein", [False, True])
def test_the_edges_are_x_and_the_least_forest_that_joins_its_ends(klein):
    subject = Map.from_surface(grid_surface(7, 8, klein))
    tree = {edge: subject.edge(edge).ends for edge in subject.edges(Role.TREE).tolist()}
    leftovers = subject.edges(Role.LEFTOVER).tolist()
    terminals = [end for edge in leftovers for end in subject.edge(edge).ends]

    def is_needed(edge):
        sets = Sets()
        for other in tree.keys() - {edge}:
            sets.unite(*tree[other])
        return len(set(map(sets.find, terminals))) > 1

    expected = sorted([*filter(is_needed, tree), *leftovers])
    assert sorted(subject.cutset().as_delta().edges) == expected
    subject.prepare()
    assert sorted(subject.cutset().as_delta().edges) == expected


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("pause", [None, 7])
def test_following_can_start_and_stop_on_either_side_of_both_thresholds(weighted, pause):
    subject = Map.from_surface(grid_surface(3, 3), weighted=weighted)
    rising = [Update(Op.INSERT, [flag, flag], [1.0]) for flag in range(36)]
    falling = [Update(Op.DELETE, [edge]) for edge in reversed(range(27, 63))]
    follower = Follower(subject)
    for step, update in enumerate(rising + falling):
        if pause and step % pause == 0:
            assert subject.apply([update]).cutset is None
            assert subject._engine().cutset_keeper is None
            subject.check()
            follower = Follower(subject)
        else:
            follower.apply([update])
    follower.assert_equals_a_restart()
    subject.set_weight(0, 5)
    assert not subject._engine().maintainer.listing.has_skeleton


@pytest.mark.parametrize("klein", [False, True])
def test_mesh_edits_are_followed(klein):
    subject = Map.from_polygons(grid_triangles(6, 6, klein), torus_positions(6, 6))
    follower, dice, accepted = Follower(subject), random.Random(klein), set()
    for step in range(2 * BATCHES):
        surface = subject.snapshot()
        u, v = surface.vertex_ids[dice.choice(surface.ends)].tolist()
        face, other = dice.sample(surface.face_ids.tolist(), 2)
        loop = dice.choice(subject.generators() or [None])
        update = dice.choice(
            [
                Update.split_edge(u, v),
                Update.flip_edge(u, v),
                Update.collapse_edge(u, v),
                Update.move_vertex(u, [dice.random() for _ in range(3)]),
                Update.remove_face(face),
                Update.fill_hole(dice.choice([face, *subject.holes()])),
                Update.add_handle(face, other, twisted=dice.random() < 0.3),
                Update.add_cross_cap(face),
                Update.cut_loop(loop.vertices.tolist() if loop else [u]),
            ]
        )
        try:
            if step % 9 == 0:
                subject.apply([update, Update.delete(10**9)], cutset=True)
            follower.apply([update])
            accepted.add(update.op)
        except RejectedBatchError:
            follower.assert_equals_a_restart()
    assert len(accepted) == 9 or not JIT_ENABLED


def as_a_run(surface_map, batches):
    return apply_with_cutsets(surface_map, joined(batches), list(map(len, batches)), 999)


@pytest.mark.parametrize("search", [Search.AUTO, Search.HOLM])
@pytest.mark.parametrize("name", ["low genus", "Klein bottle", "high genus"])
def test_each_batch_of_a_run_gets_its_own_delta(name, search):
    together, apart = (start(STARTS[name][0], True, search) for _ in range(2))
    dice, edges, changing = random.Random(name), range(len(together.snapshot().weights)), 0
    for _ in range(BATCHES // 10):
        batches = [
            Batch.of(Update.set_weight(edge, dice.uniform(-3, 8)) for edge in chosen)
            for chosen in (dice.sample(edges, dice.randint(1, 3)) for _ in range(8))
        ]
        with pytest.raises(RejectedBatchError):
            as_a_run(together, [*batches, Batch.of([Update.set_weight(-1, 0)])])
        assert as_a_run(together, [*batches, Batch.of([Update.delete(0)])]) == []
        for batch, result in zip(batches, as_a_run(together, batches), strict=True):
            expected = apart.apply(batch, cutset=True)
            assert list(result) == list(expected)
            assert rows_of(result.cutset) == rows_of(expected.cutset)
            assert sorted(result.cutset.removed_edges) == sorted(expected.cutset.removed_edges)
            changing += bool(result.cutset)
        together.check()
    assert changing


def test_a_run_makes_room_for_a_cutset_that_grows():
    side, dice = 12, random.Random(0)
    together = Map.from_surface(grid_surface(side, side))
    ends = together.snapshot().ends
    together.apply(Batch.set_weights(range(len(ends)), ends.min(axis=1) // side))
    cutset = together.cutset()
    edges = [dice.randrange(len(ends)) for _ in range(600)]
    batches = [Batch.of(Update.set_weight(edge, -dice.random())) for edge in edges]
    rows = len(together._engine().keep_cutset()._kept.rows)
    for result in as_a_run(together, batches):
        cutset.apply(result.cutset)
    assert len(together._engine().cutset_keeper._kept.rows) > rows
    assert rows_of(cutset.as_delta()) == rows_of(together.cutset().as_delta())
    together.check()


def test_a_change_to_a_long_rim_sends_only_that_change():
    size = 300
    rings = [[i, (i + 1) % size, size + (i + 1) % size, size + i] for i in range(size)]
    follower = Follower(Map.from_polygons(rings))
    delta = follower.apply([Update.split_edge(size + 5, size + 6)])
    assert len(delta.holes) == 1
    assert len(delta.rim_flags) <= 3


@pytest.mark.skipif(not JIT_ENABLED, reason="too slow with the JIT off")
def test_moves_on_a_scan_change_a_few_edges_each():
    positions, triangles = scans.scan(48)
    subject, sent = Map.from_polygons(triangles, positions), []
    cutset = subject.cutset()
    for vertex, position in zip(*scans.moves(positions, 2000), strict=True):
        delta = subject.apply(Update.move_vertex(vertex, position), cutset=True).cutset
        cutset.apply(delta)
        sent.append(len(delta.edges) + len(delta.removed_edges))
        if len(sent) % 100 == 0:
            assert walks(cutset) == walks(subject.generators())
    assert 0 < np.mean(sent) < 6


def test_only_a_leftover_edge_has_a_loop():
    torus = Map.from_rotation_system([[0, 1, 2], [0, 1, 2]], weights=[1, 2, 3])
    assert walks(torus.cutset().generators(which=[2])) == walks(torus.generators(which=[2]))
    assert type(torus.cutset().generators(which=np.array([2]))[0].edge) is int
    with pytest.raises(UnknownIdError, match="edge 0 is not a leftover edge"):
        torus.cutset().generators(which=[0])


def test_a_rooted_forest_gives_the_paths_of_its_links():
    forest, links, dice = RootedForest(), {}, random.Random(0)
    for edge in range(600):
        sets = Sets()
        for ends in links.values():
            sets.unite(*ends)
        start, end = dice.randrange(25), dice.randrange(25)
        if sets.find(start) != sets.find(end):
            links[edge] = start, end
            forest.link(edge, start, end)
            continue
        vertices, edges = forest.path(start, end)
        assert (vertices[0], vertices[-1], len(set(vertices))) == (start, end, len(vertices))
        assert [set(links[one]) for one in edges] == list(map(set, itertools.pairwise(vertices)))
        if edges and dice.random() < 0.5:
            cut = dice.choice(edges)
            forest.cut(cut, *links.pop(cut))


@pytest.mark.parametrize("seed", range(3))
def test_loops_through_vertices_of_high_degree(seed):
    """Hubs in a row, whose long chains make the walk from edge to edge splay."""
    dice, leaves = random.Random(seed), itertools.count(6)
    rotations = [[(hub - 1) % 5, hub, *itertools.islice(leaves, 150)] for hub in range(5)]
    rotations[0].append(5)
    rotations[3].append(5)
    for rotation in rotations:
        dice.shuffle(rotation)
    rotations += [[leaf] for leaf in range(6, 756)]
    subject = Map.from_rotation_system(rotations, signs=[-1] * 6 + [1] * 750)
    follower = Follower(subject)
    for step in range(20):
        follower.apply([Update.set_weight(dice.randrange(6), 2 + step)])
    follower.assert_equals_a_restart()
    assert max(len(edges) for _, edges, _ in follower.loops.values()) >= 3
