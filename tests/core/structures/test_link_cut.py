"""Link-cut trees and the skeleton, against adjacency sets."""

import collections
import functools
import itertools
import operator
import random

import numpy as np
import pytest

from cotree_core._jit.jit import JIT_ENABLED
from cotree_core._jit.records import record_type, zeros
from cotree_core._structures import heavy_paths, link_cut, order, skeleton
from tests.core.structures.calls import Exposed
from tests.core.structures.naive_forest import Graph

heavy_paths, link_cut, order, skeleton = map(Exposed, (heavy_paths, link_cut, order, skeleton))
KEY = record_type(weight=np.float64, id=np.int64)
VERTICES = range(1, 31)


def xor(values):
    return functools.reduce(operator.xor, values, 0)


@pytest.mark.parametrize("reversed_order", [0, 1])
def test_paths_know_their_heaviest_edge_parity_and_marks(reversed_order):
    dice, model, odd, marked = random.Random(0), Graph(), {}, []
    nodes, keys, spare_edges = zeros(70, link_cut.NODE), zeros(70, KEY), list(range(31, 70))

    def steps(path):
        return list(map(frozenset, itertools.pairwise(path)))

    def add(start, end, is_odd):
        edge = spare_edges.pop(0) if dice.random() < 0.6 else 0
        if edge:
            keys[edge] = dice.choice([1.0, 1 + 1e-12, dice.uniform(-2, 2)]), dice.getrandbits(40)
            rank = order.rank_of(keys[edge].weight)
            nodes[edge].rank = order.MAX_RANK - rank if reversed_order else rank
            nodes[edge].heaviest = order.packed(int(nodes[edge].rank), edge)
            link_cut.set_tag(nodes, edge, 2 * edge + reversed_order)
        for step, pair in enumerate(
            itertools.pairwise([start, edge, end] if edge else [start, end])
        ):
            model.link(*pair)
            odd[frozenset(pair)] = is_odd and step == 0
        return edge

    for _ in range(1500):
        start, end = dice.sample(VERTICES, 2)
        path, is_odd = model.path(start, end), dice.random() < 0.5
        found = link_cut.heaviest_between(nodes, keys, start, end)
        if path is None:
            assert found == -1
            root = link_cut.root_of(nodes, keys, end)
            link_cut.join(nodes, keys, start, end, add(start, end, is_odd), is_odd)
            assert link_cut.root_of(nodes, keys, start) == root
            continue
        edges = [node for node in path if node not in VERTICES]
        pick = min if reversed_order else max
        assert found == pick(edges, key=lambda edge: keys[edge].tolist(), default=0)
        mark = dice.getrandbits(30) if dice.random() < 0.2 else 0
        assert link_cut.toggle(nodes, keys, start, end, mark) == xor(map(odd.get, steps(path)))
        marked += [(start, end, mark)] * (mark > 0)
        if len(marked) > 2:
            link_cut.toggle(nodes, keys, *marked.pop(0))

        first, second = dice.choice(model.links())
        step = frozenset((first, second))
        link = link_cut.lower_of(nodes, keys, first if second in VERTICES else second, second)
        crossing = xor(mark for *ends, mark in marked if step in steps(model.path(*ends)))
        assert link_cut.marks_across(nodes, keys, link) == crossing
        is_used = link_cut.path_uses(nodes, keys, start, end, link)
        assert is_used == (step in steps(path))
        if not is_used and (crossing or dice.random() < 0.7):
            continue
        around = [first] if second in VERTICES else list(model.neighbours[second])
        for other in around:
            model.cut(other, second)
        if is_used:
            link_cut.swap(nodes, keys, link, start, end, add(start, end, is_odd), is_odd)
        else:
            link_cut.expose(nodes, keys, around[0], around[-1])
            link_cut.cut(nodes, keys, link)
        spare_edges += [second] * (second not in VERTICES)


@pytest.mark.parametrize("seed", range(3))
def test_the_skeleton_is_the_contracted_tree_of_the_pins(seed):
    dice, model = random.Random(seed), Graph()
    nodes, keys, contracted = zeros(81, link_cut.NODE), zeros(1, KEY), skeleton.new_skeleton(60, 1)
    for node in range(3, 81):
        parent = dice.choice([old for old in range(1, node) if len(model.neighbours[old]) < 4][-6:])
        model.link(node, parent)
        link_cut.join(nodes, keys, node, parent, 0, False)
    pins = []
    for _ in range(200):
        if len(pins) > dice.randrange(20):
            skeleton.unpin(nodes, keys, contracted, pins.pop(dice.randrange(len(pins)))[1])
        else:
            node = dice.randrange(1, 81)
            pins.append((node, skeleton.pin(nodes, keys, contracted, node)))
        assert contracted.changes[0, 0] <= 3
        while contracted.changes[0, 0]:
            skeleton.take_change(contracted, 0)

        pinned = {node for node, _ in pins}
        paths = (model.paths_from(node) for node in pinned)
        used = {
            frozenset(step)
            for reach in paths
            for other in pinned & reach.keys()
            for step in itertools.pairwise(reach[other])
        }
        degrees = collections.Counter(itertools.chain(*used))
        vertices = {node for node in range(1, 81) if link_cut.tag_of(nodes, node)}
        assert vertices == pinned | {node for node in degrees if degrees[node] > 2}
        covered = {}
        for number in np.flatnonzero(contracted.edges["kind"]):
            edge = contracted.edges[number]
            path = model.path(
                contracted.vertices[edge.first].node, contracted.vertices[edge.second].node
            )
            assert vertices.isdisjoint(path[1:-1])
            covered |= dict.fromkeys(map(frozenset, itertools.pairwise(path)), number)
        assert covered.keys() == used
        for ends in model.links():
            link = link_cut.lower_of(nodes, keys, *ends)
            assert link_cut.marks_across(nodes, keys, link) == covered.get(frozenset(ends), 0)


def test_balancing_keeps_every_answer_and_makes_the_forest_shallow():
    dice, model, size = random.Random(0), Graph(), 3000 if JIT_ENABLED else 400
    nodes, keys, odd = zeros(size + 1, link_cut.NODE), zeros(1, KEY), {1: False}
    for node in range(2, size + 1):
        parent = max(node - dice.choice([1, 1, 1, 2, 5]), 1)
        model.link(node, parent)
        odd[node] = dice.random() < 0.5
        link_cut.attach_leaf(nodes, node, parent, odd[node] != odd[parent])

    def depth(node):
        steps = 0
        while node := nodes[node].parent:
            steps += 1
        return steps

    assert depth(size) > size / 4
    for node in range(size, 0, -1):
        heavy_paths.add_node(nodes, keys, node)
    assert max(map(depth, range(1, size + 1, 7))) < 64
    assert not nodes["total"].any()
    for first, second in dice.sample(model.links(), 200):
        assert link_cut.lower_of(nodes, keys, first, second) == second
        other = dice.randint(1, size)
        assert link_cut.toggle(nodes, keys, first, other, 0) == (odd[first] != odd[other])
