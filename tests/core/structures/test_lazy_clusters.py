"""Thorup's refinements, each against sets, with their invariants after every step."""

import collections
import math
import random

import numpy as np
import pytest

from cotree_core._jit.jit import JIT_ENABLED
from cotree_core._jit.records import zeros
from cotree_core._structures.clusters import graph, local_trees
from cotree_core._structures.clusters.connectivity import Connectivity, _apply_lazily
from cotree_core._structures.clusters.graph import SPARE
from cotree_core._structures.clusters.lazy import counts, forest, shortcuts, trees
from cotree_core._structures.clusters.lazy.trees import ARC, BOTTOM, COUNTED, FRESH, POWER, TREE
from tests.bench.streams import STREAMS
from tests.core.structures.calls import Exposed
from tests.core.structures.test_clusters import check_levels, nested

counts, forest, shortcuts, trees = map(Exposed, (counts, forest, shortcuts, trees))
SCALE = 2 if JIT_ENABLED else 1


def decoded(word):
    """The lanes of a word, read from the description of the format."""
    lanes = [word >> 15 * lane & 0x7FFF for lane in range(4)]
    return [(1 + lane % 512 / 512) * 2.0 ** (lane // 512 - 1) if lane else 0 for lane in lanes]


def test_packed_sums_are_rounded_down_in_each_lane():
    dice, words = random.Random(0), []
    for levels in range(16):
        words.append(counts.only(levels << 4, 1, counts.ONES))
        assert decoded(words[-1]) == [levels >> lane & 1 for lane in range(4)]
    while max(decoded(words[-1])) < 2**29:
        first, second = dice.choice(words[-40:]), dice.choice(words)
        words.append(counts.add(first, second))
        for lane, terms in enumerate(zip(decoded(first), decoded(second), strict=True)):
            unit = 2.0 ** (math.frexp(sum(terms))[1] - 10)
            assert counts.value(np.array(words[-1:]), lane) == sum(terms) // unit * unit


class Nodes:
    """A pool as lists, which are quick to read."""

    def __init__(self, pool):
        used = pool.nodes[: pool.workspace[0].nodes_used + 1]
        vars(self).update({name: used[name].tolist() for name in used.dtype.names})
        self.seen = set()

    def arcs_of(self, index, depth=0):
        """Check a local tree, and return the depth of each of its arcs."""
        self.seen.add(index)
        if self.role[index] == ARC:
            return {index: depth}
        children, arcs = [each for each in (self.left[index], self.right[index]) if each], {}
        for child in children:
            assert self.parent[child] == index
            arcs |= self.arcs_of(child, depth + 1)
        if self.role[index] == BOTTOM:
            assert sum(self.weight[arc] for arc in arcs) >> self.rank[index] == 1
        if self.role[index] == trees.CLUSTER:
            for kind in range(POWER):
                once = twice = 0
                for arc in arcs:
                    once, twice = once | self.types[arc][kind], twice | once & self.types[arc][kind]
                assert (self.types[index][kind], self.twice[index][kind]) == (once, twice)
        return arcs

    def count(self, index, level):
        return decoded(self.counts[index][level // 4])[level % 4]


def listed(nodes, first):
    while first:
        yield first
        first = int(nodes[first].following)


def test_lazy_trees_hold_their_arcs_at_depths_that_follow_the_weights():
    dice, pool = random.Random(1), trees.new_pool(2000, 2)
    sets, nodes = {trees.allocate(pool, trees.CLUSTER): set() for _ in range(6)}, pool.nodes
    for step in range(300 * SCALE):
        cluster, other = dice.sample(sorted(sets), 2)
        if step % 40 == 39:
            trees.meld(pool, cluster, other)
            trees.release(pool, other)
            sets[cluster] |= sets.pop(other)
            sets[trees.allocate(pool, trees.CLUSTER)] = set()
        elif sets[cluster] and dice.random() < 0.45:
            arc = dice.choice(sorted(sets[cluster]))
            assert trees.tail_of(nodes, arc) == cluster
            trees.take(pool, arc)
            sets[cluster].remove(arc)
        else:
            arc, levels = trees.allocate(pool, ARC), 1 << dice.randrange(4)
            nodes[arc].weight, nodes[arc].types[COUNTED] = 1 << dice.randrange(12), levels
            nodes[arc].counts[0] = counts.only(levels, 0, counts.ONES)
            trees.put(pool, cluster, arc)
            sets[cluster].add(arc)
        seen, level = Nodes(pool), step % 4
        depths = seen.arcs_of(cluster)
        total = sum(seen.weight[arc] for arc in depths)
        assert depths.keys() == sets[cluster]
        assert all(depths[arc] <= 2 * math.log2(total / seen.weight[arc]) + 9 for arc in depths)
        expected = {arc for arc in depths if seen.types[arc][COUNTED] >> level & 1}
        assert set(listed(nodes, trees.collect(pool, cluster, COUNTED, 1 << level, 0))) == expected
        assert seen.count(cluster, level) == len(expected)
    assert seen.role.count(BOTTOM) > 5


def check_arcs(pool, vertices):
    """Every invariant of the arcs above some vertices' nodes. Return each one's path, and all."""
    seen, tail = Nodes(pool), {}
    paths = {vertex: [vertex] for vertex in vertices}
    for path in paths.values():
        while seen.depth[path[0]]:
            index = seen.arcs[path[0]][0]
            while seen.role[index] != trees.CLUSTER:
                index = seen.parent[index]
            path.insert(0, index)
        assert [seen.depth[index] for index in path] == list(range(len(path)))
    weights = collections.Counter(index for path in paths.values() for index in path)
    for index, weight in weights.items():
        assert seen.weight[index] == weight
        tail |= dict.fromkeys(seen.arcs_of(index), index)
    arcs = {arc for index in weights for arc in seen.arcs[index] if arc}
    free, index = 0, pool.workspace[0].free_node
    while index:
        free, index = free + 1, seen.parent[index]
    assert len(seen.seen | arcs) + free == pool.workspace[0].nodes_used
    assert len(weights) == pool.workspace[0].clusters
    for path in {tuple(each[: end + 1]) for each in paths.values() for end in range(len(each))}:
        head, depth, brought = path[-1], len(path) - 1, [0] * POWER
        for power, arc in enumerate(seen.arcs[head]):
            assert (arc in tail) == (any(seen.types[arc][:POWER]) or (power == 0 and depth > 0))
            if arc in tail:
                assert depth % 2**power == 0
                assert (tail[arc], seen.head[arc]) == (path[depth - 2**power], head)
                assert power == 0 or seen.middle[arc] == path[depth - 2 ** (power - 1)]
                for kind in range(POWER):
                    assert not brought[kind] & seen.types[arc][kind]
                    brought[kind] |= seen.types[arc][kind]
                for passed in path[depth - 2**power + 1 : -1]:
                    assert not seen.types[passed][COUNTED] & seen.types[arc][COUNTED]
        assert depth == 0 or brought == seen.types[head][:POWER]
        for level in range(seen.types[head][COUNTED].bit_length()):
            if seen.types[head][COUNTED] >> level & 1:
                below = [each for each in paths if paths[each][depth : depth + 1] == [head]]
                counted = sum(seen.types[each][COUNTED] >> level & 1 for each in below)
                assert seen.count(head, level) == counted
    return paths, seen


def test_shortcuts_shrink_a_long_path_and_give_way_to_a_branch():
    dice, pool, depth = random.Random(2), trees.new_pool(5000, 1), 24
    nodes, paths = pool.nodes, []
    for shared in (0, 24, 13, 8, 3):
        path = paths[0][:shared] if shared else []
        path += [trees.allocate(pool, trees.CLUSTER) for _ in range(shared, depth)]
        paths.append([*path, trees.allocate(pool, trees.VERTEX)])
        nodes["depth"][paths[-1]] = range(depth + 1)
        nodes["weight"][paths[-1]] += 1
        for above, below in zip(paths[-1], paths[-1][1:], strict=False):
            shortcuts.follow_head(pool, above, shortcuts.arc_into(pool, below, 0))
    vertices, root = [path[-1] for path in paths], paths[0][0]
    for step in range(60 * SCALE):
        path, level = dice.choice(paths), dice.randrange(3)
        nodes[path[-1]].types[TREE] ^= 1 << level
        shortcuts.follow_vertex(pool, path[-1])
        check_arcs(pool, vertices)
        if step % 3 == 0:
            for cluster in path[: dice.randrange(depth)]:
                shortcuts.expose(pool, cluster)
                assert nodes[cluster].types[POWER] == 1
            check_arcs(pool, vertices)
            shortcuts.cover_path(pool, depth)
        elif step % 3 == 1:
            arcs = list(listed(nodes, shortcuts.arcs_below(pool, root, TREE, 1 << level)))
            expected = {each for each in vertices if nodes[each].types[TREE] >> level & 1}
            assert set(nodes["head"][arcs]) & set(vertices) == expected
            assert len(arcs) == 2 if len(expected) == 1 else len(arcs) <= 8 * len(expected)
        check_arcs(pool, vertices)


def check(subject, edges, count):
    """Every invariant of a lazy forest. Return its highest level, and its nodes."""
    node_of = {vertex: int(subject.node_of[2 * vertex]) for vertex in range(1, count + 1)}
    paths, seen = check_arcs(subject.pool, node_of.values())
    clusters = [
        {2 * vertex: paths[node][: depth + 1][-1] for vertex, node in node_of.items()}
        for depth in range(max(map(len, paths.values())))
    ]
    types = [seen.types[node] for node in node_of.values()]
    assert not any(each[FRESH] & each[COUNTED] for each in types)
    types = [each[TREE] | (each[FRESH] | each[COUNTED]) << SPARE for each in types]
    return check_levels(subject.ends, edges, types, clusters)[0], seen


def apply(subject, edge, first, second, sample_cost=0):
    done, replacement = _apply_lazily(subject, np.int32([[edge, first, second]]), 0, sample_cost)
    assert done
    return replacement


def delete(subject, edge, sample_cost):
    return apply(subject, edge, 0, 0, sample_cost)


def new_forest(count, edges, buffer_rank):
    vertices, ends = zeros(2 * count + 2, local_trees.NODE), zeros(2 * edges, graph.END)
    subject = forest.new_lazy_forest(vertices, ends, buffer_rank)
    for vertex in range(1, count + 1):
        forest.adopt(subject, 2 * vertex)
    return subject


@pytest.mark.parametrize(("buffer_rank", "sample_cost", "size"), [(1, 1, 200), (2, 9, 110)])
def test_the_lazy_forest_spans_the_graph(buffer_rank, sample_cost, size):
    dice, subject, edges = random.Random(size), new_forest(64, 2000, buffer_rank), {}
    roles, types = set(), np.zeros(POWER + 1, np.int32)
    for edge in range(1, size + 250 * SCALE):
        if len(edges) < dice.randrange(size - 20, size):
            edges[edge] = nested(dice, 64)
            apply(subject, edge, *edges[edge])
        else:
            before = {each for each in edges if subject.ends[2 * each].type < SPARE}
            gone = dice.choice(sorted(before if dice.random() < 0.6 else edges))
            replacement = delete(subject, gone, sample_cost)
            del edges[gone]
            after = {each for each in edges if subject.ends[2 * each].type < SPARE}
            assert after == (before | {replacement}) - {gone, 0}
        if edge > size - 20:
            seen = check(subject, edges, 64)[1]
            roles, types = roles | set(seen.role), types | np.bitwise_or.reduce(seen.types)
        subject = forest.with_room(subject, subject.vertices, subject.ends)
    assert BOTTOM in roles
    assert all(types > 1)


@pytest.mark.parametrize("name", ["bridges", "nested"])
def test_hostile_streams_drive_edges_through_the_levels_and_shortcuts(name):
    subject, edges, highest, powers = new_forest(128, 192, 2), {}, 0, 0
    for edge, first, second in STREAMS[name](64).tolist():
        if first:
            edges[edge] = first, second
            apply(subject, edge, first, second)
            continue
        del edges[edge]
        delete(subject, edge, 2)
        subject = forest.with_room(subject, subject.vertices, subject.ends)
        level, seen = check(subject, edges, 128)
        highest, powers = max(highest, level), powers | max(each[POWER] for each in seen.types)
    assert highest >= 5
    assert powers >= 4


def test_a_dense_cut_is_counted_once_and_then_sampled_evenly():
    """A ladder: two paths, and a rung between each two of their vertices."""
    subject, rungs = new_forest(80, 200, 2), range(1, 41)
    for rung in rungs[1:]:
        apply(subject, 40 + rung, rung - 1, rung)
        apply(subject, 80 + rung, 39 + rung, 40 + rung)
    for rung in rungs:
        apply(subject, rung, rung, 40 + rung)
    replacement, nodes = delete(subject, 1, 1), subject.pool.nodes
    counted = np.flatnonzero((nodes["types"][:, COUNTED] == 1) & (nodes["role"] == trees.VERTEX))
    shortcuts.trace(subject.pool, counted[0])
    root = subject.pool.workspace[0].path[0]
    drawn = collections.Counter(trees.sample(subject.pool, root, 0) for _ in range(38 * 100))
    assert sorted(drawn) == counted.tolist()
    assert len(drawn) == 38
    assert 60 < min(drawn.values()) <= max(drawn.values()) < 140
    chosen = [replacement]
    for _ in range(20):
        chosen.append(delete(subject, chosen[-1], 1))
    assert len(set(chosen) & set(rungs)) == 21
    assert chosen[1:] not in (sorted(chosen[1:]), sorted(chosen[1:], reverse=True))


def test_the_lazy_forest_takes_over_only_when_the_budget_is_spent(monkeypatch):
    rows, outcomes = STREAMS["nested"](64), []
    for hands_over in (False, True):
        subject = Connectivity()
        subject.make_room(129, 192)
        subject.apply(rows[:189])
        if hands_over:
            monkeypatch.setattr(subject, "_raises_allowed", 150)
            monkeypatch.setattr(subject, "raises_an_update", lambda: 0)
        edges = {edge: (first, second) for edge, first, second in rows[:189].tolist()}
        for row in rows[189:, None]:
            del edges[row[0, 0]]
            assert subject.apply(row) in {0, *edges}
            outcomes.append(subject.lazy is not None)
        if hands_over:
            check(subject.lazy, edges, 128)
    assert len(outcomes) // 2 + 1 < outcomes.index(True) < len(outcomes) - 10
