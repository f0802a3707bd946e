"""How the default moves between searches, and large maps under each."""

import itertools
import random

import numpy as np
import pytest

from cotree_core import Batch, Map, Op, Role, Update
from cotree_core._dynamic import levelled
from cotree_core._dynamic.forests import COVER_READER
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.search import DECLINED, Search
from cotree_core._dynamic.second_pass import NEEDS_SIDEDNESS
from cotree_core._jit.jit import JIT_ENABLED
from tests.bench import workloads
from tests.surfaces import grid_surface

needs_jit = pytest.mark.skipif(not JIT_ENABLED, reason="too slow with the JIT off")


def maintainer_of(subject):
    return subject._engine().maintainer


def test_the_skeleton_comes_and_goes_with_a_gap_between_the_thresholds():
    subject, seen = Map.from_surface(grid_surface(3, 3)), []
    for _ in range(70):
        subject.insert(0, 0)
        seen.append((subject.euler_genus, bool(maintainer_of(subject).listing.has_skeleton)))
    subject.check()
    for edge in reversed(range(27, 97)):
        subject.delete(edge)
        seen.append((subject.euler_genus, bool(maintainer_of(subject).listing.has_skeleton)))
    subject.check()
    switches = [now for before, now in itertools.pairwise(seen) if before[1] != now[1]]
    assert switches == [(29, True), (15, False)]
    assert subject.orientable
    assert subject._engine().gem.counts[0].clashes == 0


@needs_jit
@pytest.mark.parametrize("weighted", [True, False])
def test_all_searches_agree_on_a_large_map(weighted):
    surface = workloads.with_handles(grid_surface(60, 60), 600)
    batches, outcomes = workloads.batches(*workloads.mix(surface, 5000)), []
    for search in Search:
        subject = Map.from_surface(surface, weighted=weighted)
        subject._search = search
        results = [subject.apply(batch) for batch in batches]
        subject.check()
        fields = ["orientable", "euler_genus"] + ["changed_edges", "changed_roles"] * weighted
        outcomes.append([getattr(result, field).tolist() for result in results for field in fields])
    assert all(outcome == outcomes[0] for outcome in outcomes)


def two_halves(loops, weighted=True):
    """Two vertices with many light, long loops each, and two edges between them."""
    subject = Map.from_gem([], weighted=weighted)
    subject.add_vertex()
    subject.expand(-1, -2, 0.0)
    subject.insert(0, 3, 50.0)
    dice, corners, updates = random.Random(0), ([0], [2]), []
    for edge in range(2, 2 + 2 * loops):
        updates.append(Update(Op.INSERT, dice.choices(corners[edge % 2], k=2), [1.0]))
        corners[edge % 2].extend(range(4 * edge, 4 * edge + 4))
    subject.apply(updates)
    return subject


@needs_jit
def test_searches_that_keep_missing_hand_over_to_holm_and_back():
    subject, handed_over = two_halves(1000), []
    budget = maintainer_of(subject).budget
    # The real allowance covers any search until the genus is far higher.
    budget.allowance, budget.most = 10, 50_000
    for step in range(8500):
        (edge,) = subject.edges(Role.TREE)
        assert (1 - edge, Role.TREE) in subject.set_weight(edge, 100.0 + step).changes
        handed_over.append(budget.holm_searches_left > 0)
    first = handed_over.index(True)
    assert 0 < first < 200
    assert all(handed_over[first : first + 7500])
    assert not all(handed_over[first:])
    subject.check()


@needs_jit
@pytest.mark.parametrize("weighted", [True, False])
def test_a_levelled_structure_catches_up_in_pieces_while_the_tours_answer(weighted, monkeypatch):
    subject = Map.from_surface(workloads.with_handles(grid_surface(40, 40), 800), weighted=weighted)
    subject._search, answers, answer = Search.HOLM, [], Maintainer._best_across

    def watched(maintainer, cut):
        answers.append(answer(maintainer, cut))
        return answers[-1]

    monkeypatch.setattr(Maintainer, "_best_across", watched)
    for step in range(600):
        subject.delete(subject.edges(Role.TREE)[step])
        if step % 50 == 0:
            subject.check()
    assert answers[:3] == [DECLINED] * 3
    assert len(answers) - answers.count(DECLINED) > 100


@needs_jit
def test_a_full_pool_stops_a_long_catch_up_and_never_a_search():
    """Between two searches come many deletions, and each may raise a large tree."""
    subject = Map.from_surface(workloads.with_handles(grid_surface(40, 40), 300, small=True))
    subject._search, random_edges = Search.HOLM, np.random.default_rng(0)
    maintainer, pool_sizes = maintainer_of(subject), set()
    for step in range(600):
        maintainer._settings.search = Search.TOUR if step % 100 == 50 else Search.HOLM
        edges = random_edges.choice(subject.edges(Role.TREE), 300 if step % 100 == 50 else 1)
        subject.set_weights(edges, random_edges.random(len(edges)) + 0.3)
        if maintainer._lightest:
            nodes, notes, pool = maintainer._lightest.arrays()[0].tours
            assert 2 * pool[0].pairs_used + 2 <= len(nodes)
            pool_sizes.add(len(nodes))
    assert len(pool_sizes) > 3
    assert notes["level"].max() > 0
    subject.check()


@needs_jit
def test_the_double_cover_catches_up_in_pieces_while_a_scan_answers():
    subject = Map.from_surface(workloads.with_handles(grid_surface(40, 40), 800))
    (twisted,) = subject.insert(0, 0).new_edges
    subject.apply(Update.add_vertex())
    subject.expand(-1 - 2 * 1600, -2 - 2 * 1600)
    backlog = []
    for _ in range(80):
        assert not subject.is_orientable(0)
        assert subject.is_orientable(1600)
        backlog.append(int(maintainer_of(subject).forests.skeleton.changes[0, COVER_READER]))
    assert backlog[0] > backlog[1] > backlog[-1] == 0
    assert subject.delete(twisted).summary.orientable


@needs_jit
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(("search", "cutset"), [(Search.AUTO, True), (Search.HOLM, False)])
def test_the_search_structures_shrink_with_the_genus(weighted, search, cutset):
    subject = Map.from_surface(
        workloads.with_handles(grid_surface(40, 40), 1000), weighted=weighted
    )
    subject._search, sizes = search, []
    for stop in range(4800 + 1000, 4800, -50):
        subject.apply([Update.delete(edge) for edge in range(stop - 50, stop)], cutset=cutset)
        subject.check()
        maintainer = maintainer_of(subject)
        assert maintainer.listing.places_used == subject.euler_genus
        assert len(maintainer.forests.leftovers) <= 8 * subject.euler_genus + 64
        fixed = maintainer.forests.nodes.nbytes + maintainer.forests.keys.nbytes
        sizes.append(maintainer.nbytes - fixed)
    assert subject.euler_genus == 2
    assert sizes[-1] < sizes[0] / 5


@needs_jit
def test_slots_are_reused_so_memory_follows_the_live_size():
    subject, sizes = Map.from_surface(grid_surface(10, 10)), []
    for _ in range(20):
        first = subject.next_ids[0]
        flags = np.full(500, 8)
        subject.apply(*workloads.batches(*workloads.added_and_removed(flags, flags ^ 2, first)))
        sizes.append(subject.nbytes)
    assert len(set(sizes)) == 1
    assert subject.next_ids[0] == 300 + 20 * 500
    subject.apply(Batch.from_columns([Op.SET_WEIGHT], [0], [1.0]))
    assert subject.nbytes < sizes[0]


def questions_asked(monkeypatch):
    needs, serve = [], Maintainer.serve

    def watched(maintainer, need, edge_ids):
        needs.append(need)
        serve(maintainer, need, edge_ids)

    monkeypatch.setattr(Maintainer, "serve", watched)
    return needs


def test_a_witness_answers_for_a_map_that_stays_one_sided(monkeypatch):
    subject = Map.from_surface(workloads.with_handles(grid_surface(12, 12), 60))
    (twisted,) = subject.insert(0, 0).new_edges
    needs, sidedness = questions_asked(monkeypatch), maintainer_of(subject).sidedness
    sidedness.tests_saved = 0
    for handle in range(twisted - 20, twisted):
        assert not subject.delete(handle).summary.orientable
    assert subject.euler_genus == 83
    assert NEEDS_SIDEDNESS not in needs
    assert not subject.is_orientable(0)
    assert subject.one_sided_loop(0).edge == twisted
    assert not maintainer_of(subject)._levelled.arrays()
    subject.check()


@needs_jit
def test_the_double_cover_takes_over_once_the_saved_tests_are_spent(monkeypatch):
    """A cross-cap on another component keeps the windings from proving anything."""
    subject = Map.from_surface(workloads.with_handles(grid_surface(12, 12), 60))
    (apart,) = subject.add_vertex().new_vertices
    subject.insert(-2 * apart - 1, -2 * apart - 1)
    needs, asked = questions_asked(monkeypatch), []
    for _ in range(100):
        (twisted,) = subject.insert(0, 0).new_edges
        needs.clear()
        subject.delete(twisted)
        asked.append(NEEDS_SIDEDNESS in needs)
        assert maintainer_of(subject).totals.one_sided_components == 1
    assert not asked[0]
    assert 90 < sum(asked) < 100
    subject.check()


def test_undoing_a_handle_restores_an_unweighted_map_without_a_search():
    surface = workloads.with_handles(grid_surface(12, 12), 60)
    subject = Map.from_surface(surface, weighted=False)
    cotree, search = subject.edges(Role.COTREE), maintainer_of(subject).tours.search[0]
    for p, q in np.random.default_rng(0).choice(workloads.wound_corners(surface), (20, 2)):
        subject.delete(subject.insert(p, surface.se[q]).new_edges[0])
        assert subject.edges(Role.COTREE).tolist() == cotree.tolist()
    assert search.number == 0
    subject.check()


@needs_jit
def test_the_log_alone_keeps_a_cluster_forest_current(monkeypatch):
    surface = workloads.with_handles(grid_surface(12, 12), 12)
    subject, rows = Map.from_surface(surface, weighted=False), []
    subject._search, read_changes = Search.HOLM, levelled._read_changes

    def watched(copy, contracted, reader, *more):
        found = read_changes(copy, contracted, reader, *more)
        rows.extend([len(found)] * (reader != COVER_READER))
        return found

    monkeypatch.setattr(levelled, "_read_changes", watched)
    for p, q in np.random.default_rng(0).choice(workloads.wound_corners(surface), (200, 2)):
        subject.delete(subject.insert(p, surface.se[q]).new_edges[0])
    subject.check()
    assert rows[0] > 0
    assert rows.count(0) > 180
