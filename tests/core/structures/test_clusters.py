"""The parts of the cluster forest, each against sets, with their invariants after every step."""

import random

import numpy as np
import pytest

from cotree_core._jit.jit import JIT_ENABLED
from cotree_core._jit.records import zeros
from cotree_core._structures import sequences
from cotree_core._structures.clusters import forest, graph, local_trees
from cotree_core._structures.clusters.graph import SPARE
from tests.bench.streams import STREAMS
from tests.core.structures.calls import Exposed
from tests.core.structures.naive_forest import Graph
from tests.model import Sets

forest, graph, local_trees, sequences = map(Exposed, (forest, graph, local_trees, sequences))
SCALE = 3 if JIT_ENABLED else 1


def in_order(nodes, index, is_inner=bool):
    if not is_inner(index):
        return [index] if index else []
    left, right = int(nodes[index].left), int(nodes[index].right)
    assert all(nodes[child].parent == index for child in (left, right) if child)
    middle = [index] * (is_inner is bool)
    return in_order(nodes, left, is_inner) + middle + in_order(nodes, right, is_inner)


def test_tours_walk_round_their_trees_and_bisection_finds_a_change_of_colour():
    dice, model, links = random.Random(0), Graph(), {}
    vertices, ends = zeros(31, local_trees.NODE), zeros(2000, graph.END)
    for end in range(2, 600 * SCALE, 2):
        first, second = sorted(dice.sample(range(1, 31), 2))
        joined = second in model.paths_from(first)
        assert graph.connected(vertices, ends, first, second) == joined
        if not joined:
            model.link(first, second)
            links[first, second] = end
            graph.insert(vertices, ends, end // 2, *dice.sample([first, second], 2))
            sequences.splay(ends, end)
            tour = np.array(in_order(ends, end))
            assert len(tour) == 2 * len(model.paths_from(first)) - 2
            assert np.array_equal(ends["vertex"][tour ^ 1], np.roll(ends["vertex"][tour], -1))
            continue
        walk = in_order(ends, graph.begin_bisection(vertices, ends, first, second))
        assert (ends[walk[0]].vertex, ends[walk[-1] ^ 1].vertex) == (first, second)
        pair = dice.choice(model.links())
        model.cut(*pair)
        assert graph.delete(vertices, ends, links.pop(pair) // 2) == 0
        assert graph.types_at(vertices, ends, pair[0]) == bool(model.neighbours[pair[0]])


def clusters_in(trees, leaves):
    """Check the local trees, and return each leaf's cluster on each level from 1."""
    rows = {name: trees.nodes[name].tolist() for name in trees.nodes.dtype.names}
    parent, level, rank, types = rows["parent"], rows["level"], rows["rank"], rows["types"]
    paths = {}
    for leaf in leaves:
        paths[leaf] = [leaf]
        while parent[paths[leaf][-1]]:
            paths[leaf].append(parent[paths[leaf][-1]])
    inner = {index for path in paths.values() for index in path[1:]}
    for index in inner:
        children, below = (rows["left"][index], rows["right"][index]), 2 ** level[index] - 1
        assert all(parent[child] == index and level[child] >= level[index] for child in children)
        assert rows["weight"][index] == sum(rows["weight"][child] for child in children)
        assert rank[index] == rows["weight"][index].bit_length() - 1
        assert types[index] == (types[children[0]] | types[children[1]]) & (below | below << SPARE)
        top = parent[parent[children[0]]]
        if level[top] == level[index]:
            assert all(rank[child] < rank[top] for child in children)
    free, index = 0, trees.workspace[0].free_node
    while index:
        free, index = free + 1, parent[index]
    assert len(inner) + free == trees.workspace[0].nodes_used < len(leaves)
    assert not any(rows["side"][index] for index in inner | paths.keys())
    return [
        {leaf: [each for each in path if level[each] >= depth][-1] for leaf, path in paths.items()}
        for depth in range(1, max((level[index] for index in inner), default=0) + 2)
    ]


def partition(labels):
    parts = {}
    for item, label in labels.items():
        parts.setdefault(label, set()).add(item)
    return set(map(frozenset, parts.values()))


def test_local_trees_follow_merges_and_splits_and_find_leaves_by_type():
    dice, trees, leaves = random.Random(1), local_trees.new_local_trees(41), range(2, 82, 2)
    nodes, deepest = trees.nodes, 6
    model = [dict.fromkeys(leaves, 0)] + [{leaf: leaf for leaf in leaves} for _ in range(deepest)]
    for leaf in leaves:
        local_trees.plant(nodes, leaf)
    for step in range(100, 100 + 150 * SCALE):
        level, leaf = dice.randrange(deepest), dice.choice(leaves)
        local_trees.set_types(nodes, leaf, dice.getrandbits(deepest) << dice.choice([0, SPARE]))
        child, wanted = local_trees.child_above(nodes, leaf, level), 1 << level
        found = [local_trees.next_leaf(nodes, child, 0, wanted)]
        while found[-1]:
            found.append(local_trees.next_leaf(nodes, child, found[-1], wanted))
        inside = [each for each in leaves if model[level + 1][each] == model[level + 1][leaf]]
        assert sorted(found[:-1]) == [each for each in inside if nodes[each].types & wanted]
        taken = [dice.choice(leaves) for _ in range(4)]
        taken = [leaf] + [each for each in taken if model[level][each] == model[level][leaf]]
        for depth in range(level, -1, -1):
            labels = {model[depth + 1][each] for each in taken}
            moved = [each for each in leaves if model[depth + 1][each] in labels]
            if depth and len(moved) == list(model[depth].values()).count(model[depth][leaf]):
                break
            children = list({local_trees.child_above(nodes, each, depth) for each in moved})
            nodes["side"][children], splits = 1, depth > 0 and dice.random() < 0.2
            local_trees.regroup(trees, np.array(children, np.int32), depth, splits)
            model[depth + 1].update(dict.fromkeys(moved, (step, depth)))
            if not splits:
                break
            model[depth].update(dict.fromkeys(moved, step))
            taken = [leaf]
        for labels, expected in zip(clusters_in(trees, leaves), model[1:], strict=False):
            assert partition(labels) == partition(expected)


def check_levels(ends, edges, vertex_types, clusters):
    """Check the vertices' types, and their clusters from level 1. Return the top level and sets."""
    types, count = ends["type"].tolist(), len(vertex_types)
    levels, expected = {edge: types[2 * edge] % SPARE for edge in edges}, [0] * count
    for edge, vertices in edges.items():
        assert types[2 * edge] == types[2 * edge + 1]
        for vertex in vertices:
            expected[vertex - 1] |= 1 << types[2 * edge]
    assert vertex_types == expected
    highest, sets = max(levels.values(), default=0), Sets()
    for level in range(highest, -1, -1):
        on_level = [edge for edge in edges if levels[edge] == level]
        for edge in sorted(on_level, key=lambda edge: types[2 * edge]):
            assert sets.unite(*edges[edge]) == (types[2 * edge] < SPARE)
        if level:
            parts = partition({2 * each: sets.find(each) for each in range(1, count + 1)})
            assert parts == partition(clusters[min(level, len(clusters)) - 1])
            assert max(map(len, parts)) <= max(count >> level - 1, 1)
    return highest, sets


def check(subject, edges, count):
    leaves = range(2, 2 * count + 2, 2)
    types = subject.trees.nodes["types"][leaves].tolist()
    return check_levels(subject.ends, edges, types, clusters_in(subject.trees, leaves))


def nested(dice, count):
    """Mostly edges within small blocks, so that searches miss and levels rise."""
    first = dice.randrange(count)
    return first + 1, (first ^ dice.randrange(2 ** min(int(dice.expovariate(0.6)) + 1, 6))) + 1


@pytest.mark.parametrize(("free_steps", "size"), [(0, 80), (0, 200), (4, 130)])
def test_the_forest_spans_the_graph_and_names_each_replacement(free_steps, size):
    dice, subject, edges, highest = random.Random(size), forest.new_cluster_forest(65, 2), {}, 0
    for vertex in range(1, 65):
        local_trees.plant(subject.trees.nodes, 2 * vertex)
    for edge in range(1, size + 300 * SCALE):
        subject = forest.with_room(subject, 65, edge + 1)
        if len(edges) < dice.randrange(size - 20, size):
            edges[edge] = nested(dice, 64)
            forest.insert(subject, edge, *edges[edge])
        else:
            before = {each for each in edges if subject.ends[2 * each].type < SPARE}
            gone = dice.choice(sorted(before if dice.random() < 0.4 else edges))
            replacement = forest.delete(subject, gone, free_steps)
            del edges[gone]
            after = {each for each in edges if subject.ends[2 * each].type < SPARE}
            assert after == (before | {replacement}) - {gone, 0}
        level, sets = check(subject, edges, 64)
        highest, (first, second) = max(highest, level), nested(dice, 64)
        assert forest.connected(subject, first, second) == (sets.find(first) == sets.find(second))
    assert highest >= 2


@pytest.mark.parametrize("name", ["bridges", "nested"])
def test_hostile_streams_reach_the_last_level_and_no_further(name):
    subject, edges, highest = forest.new_cluster_forest(65, 96), {}, 0
    for vertex in range(1, 65):
        local_trees.plant(subject.trees.nodes, 2 * vertex)
    for edge, first, second in STREAMS[name](32).tolist():
        if first:
            edges[edge] = first, second
            forest.insert(subject, edge, first, second)
        else:
            del edges[edge]
            forest.delete(subject, edge, 0)
        highest = max(highest, check(subject, edges, 64)[0])
    assert highest in (4, 5, 6)
