"""Euler tours, levelled forests and the minimum spanning forest, against adjacency sets."""

import random

import numpy as np
import pytest

from cotree_core._jit.jit import JIT_ENABLED
from cotree_core._jit.records import zeros
from cotree_core._structures import connectivity, minimum_forest, tours
from tests.core.structures.calls import Exposed
from tests.core.structures.naive_forest import Graph
from tests.core.structures.test_link_cut import KEY
from tests.model import Sets

connectivity, minimum_forest, euler = map(Exposed, (connectivity, minimum_forest, tours))
SCALE = 10 if JIT_ENABLED else 1


def test_tours_know_their_size_and_their_lightest_leaving_edge():
    dice, model, pool = random.Random(0), Graph(), euler.new_tours(200)
    nodes, notes, _ = pool
    vertices, arcs, spares = [euler.new_vertex(pool) for _ in range(30)], {}, {}
    for number in range(60):
        ends, weight = dice.sample(vertices, 2), float(dice.randrange(-5, 6))
        pair = euler.new_pair(pool, *ends)
        euler.set_key(notes, pair, weight, number, 0)
        euler.add_spare(nodes, notes, pair, *ends)
        spares[pair] = (weight, number, set(ends))
    for _ in range(100 * SCALE):
        first, second = sorted(dice.sample(vertices, 2))
        tree = model.paths_from(first).keys()
        assert euler.connected(nodes, notes, second, first) == (second in tree)
        assert nodes[first].vertex_count == len(tree)
        leaving = [pair for pair in spares if len(spares[pair][2] & tree) == 1]
        found = euler.lightest_leaving(nodes, notes, first, 99)
        assert found == min(leaving, key=spares.get, default=0)
        if second in tree:
            ends = dice.choice(model.links())
            model.cut(*ends)
            euler.cut(nodes, notes, arcs[ends])
            euler.release(pool, arcs.pop(ends))
        else:
            model.link(first, second)
            arcs[first, second] = euler.new_pair(pool, first, second)
            euler.link(nodes, notes, arcs[first, second], first, second)


def clustered(dice, count):
    """Mostly edges within blocks of eight, so that searches miss and levels rise."""
    first = dice.randrange(count)
    return first, dice.randrange(count) if dice.random() < 0.03 else first ^ dice.randrange(8)


def assert_levels_are_bounded(pool, vertices):
    highest = 0
    for vertex in vertices:
        level = 0
        while vertex := int(euler.note_of(pool.notes, vertex).up):
            level += 1
            euler.splay(pool.nodes, pool.notes, vertex)
            assert pool.nodes[vertex].vertex_count <= len(vertices) >> level
        highest = max(highest, level)
    return highest


def test_deletions_alone_keep_the_forest_minimum():
    dice, pool, edges = random.Random(2), euler.new_tours(3000), {}
    vertices = [euler.new_vertex(pool) for _ in range(64)]
    for number in range(60 * SCALE):
        ends = [vertices[end] for end in clustered(dice, 64)]
        edges[connectivity.insert(pool, *ends, float(number // 7), number, 0)] = ends
    while edges:
        sets = Sets()
        forest = [edge for edge, ends in edges.items() if sets.unite(*ends)]
        assert forest == [edge for edge in edges if euler.note_of(pool.notes, edge).in_forest]
        edge = dice.choice(forest or list(edges))
        live = pool.pool[0].pairs_live
        connectivity.delete(pool, edge)
        assert pool.pool[0].pairs_live - live <= connectivity.PAIRS_A_VERTEX * len(vertices)
        del edges[edge]
    assert assert_levels_are_bounded(pool, vertices) > 0 or not JIT_ENABLED


@pytest.mark.parametrize("seed", range(2))
def test_the_lightest_edge_across_any_cut_is_waiting(seed):
    dice, model, keys, size = random.Random(seed), Graph(), zeros(1, KEY), 120
    subject, spares = minimum_forest.new_minimum_forest(1000, 4000), {}
    for node in range(2, size):
        parent = dice.choice([old for old in range(1, node) if len(model.neighbours[old]) < 3][-4:])
        model.link(node, parent)
        minimum_forest.link(subject, keys, node, parent)
    unused, built = list(range(1, 1000)), np.zeros(len(subject.tiers), np.bool_)
    for step in range(40 * SCALE):
        while len(spares) < 600:
            first = dice.randrange(1, size)
            second = min(max(first + dice.randint(-9, 9), 1), size - 1)
            spare = unused.pop(dice.randrange(len(unused)))
            spares[spare] = (float(dice.randrange(50)), dice.getrandbits(40), first, second)
            minimum_forest.add_spare(subject, spare, first, second, *spares[spare][:2])
        # In pieces, which stop for their steps or for a full pool.
        while minimum_forest.settle(subject := minimum_forest.with_room(subject, 50), keys, 200):
            pass
        assert not minimum_forest.is_settling(subject)
        built |= subject.tiers["members"] > 0
        assert subject.waiting[0] <= 32
        for spare in dice.sample(list(spares), step % 5):
            minimum_forest.remove_spare(subject := minimum_forest.with_room(subject, 0), spare)
            del spares[spare]
            unused.append(spare)

        ends = dice.choice(model.links())
        model.cut(*ends)
        subject = minimum_forest.with_room(subject, 0)
        assert minimum_forest.has_room(subject)
        minimum_forest.cut(subject, keys, *ends)
        half = model.paths_from(ends[0]).keys()
        crossing = [spare for spare in spares if len(half & spares[spare][2:]) == 1]
        crossing = [spare for spare in crossing if spares[spare][2] != spares[spare][3]]
        waiting = set(subject.waiting[1 : subject.waiting[0] + 1].tolist())
        assert waiting <= spares.keys()
        assert not crossing or min(crossing, key=spares.get) in waiting
        free = [node for node in range(1, size) if len(model.neighbours[node]) < 3]
        ends = (
            dice.choice([n for n in free if n in half]),
            dice.choice([n for n in free if n not in half]),
        )
        model.link(*ends)
        minimum_forest.link(subject, keys, *ends)
    assert built.sum() >= 2
