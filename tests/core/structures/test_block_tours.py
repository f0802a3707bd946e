"""Euler tours in blocks, and their search, against adjacency sets."""

import math
import random

import pytest

from cotree_core._jit.jit import JIT_ENABLED, entry
from cotree_core._structures import block_search, block_tours
from cotree_core._structures.blocks import CAPACITY
from cotree_core._structures.order import NODE_MASK
from tests.core.structures.naive_forest import Graph

SIZE = 300
LINK, CUT, DIVIDE, DROP, SET_SPARE, REMOVE_SPARE = range(6)


@entry
def change(blocks, kind, edge, first, second, weight):
    if kind == LINK:
        block_tours.link(blocks, edge, first, second)
    elif kind == CUT:
        block_tours.cut(blocks, edge)
    elif kind == DIVIDE:
        block_tours.divide(blocks, edge, second, first)
    elif kind == DROP:
        block_tours.drop(blocks, first, edge)
    elif kind == SET_SPARE:
        block_tours.set_spare(blocks, edge, first, second, weight, edge)
    else:
        block_tours.remove_edge(blocks, edge)


@entry
def ask(tours, edge, weight, edge_id, takes_any, most_steps, first, second):
    found = block_search.lightest_across(tours, edge, weight, edge_id, takes_any, most_steps)
    return found, block_tours.are_apart(tours.blocks, edge, first, second)


def assert_blocks_hold(blocks):
    (nodes, notes, _), contents, _, homes, keys = blocks
    listed = 0
    for block in set(homes.tolist()) - {0}:
        content, node = contents[block >> 1], nodes[block]
        entries = content.entries[: content.count].tolist()
        assert 0 < len(entries) <= CAPACITY
        assert all(homes[entry & NODE_MASK] == block for entry in entries)
        ends = [entry & NODE_MASK for entry in entries if entry > NODE_MASK]
        shown = [keys[end // 4].item() for end in ends if homes[end ^ 1] != block]
        assert bool(node.rank) == bool(shown)
        assert not shown or (notes[block >> 1].weight, notes[block >> 1].id) == min(shown)
        below = nodes[node.left].vertex_count + nodes[node.right].vertex_count
        assert node.vertex_count == below + 1
        listed += len(entries)
    assert listed == (homes != 0).sum()
    assert blocks.tree.pool[0].pairs_live == len(set(homes.tolist()) - {0})


class Pair:
    """The tours beside their model."""

    def __init__(self, dice, weights):
        self.dice, self.weights, self.model = dice, weights, Graph()
        self.tours, self.paths, self.spares = block_search.new_searched_tours(4 * SIZE, 400), {}, {}
        self.unused = list(range(1, 4 * SIZE))

    def change(self, kind, edge, first=0, second=0, weight=0.0):
        change(self.tours.blocks, kind, edge, first, second, weight)

    def link(self, first, second):
        self.model.link(first, second)
        self.paths[edge := self.unused.pop()] = first, second
        self.change(LINK, edge, first, second)

    def cut(self, edge):
        self.model.cut(*self.paths.pop(edge))
        self.unused.append(edge)
        self.change(CUT, edge)

    def set_spare(self, edge):
        """Mostly short ones, which hide in blocks."""
        first = self.dice.randrange(1, SIZE)
        near = min(max(first + self.dice.randint(-3, 3), 1), SIZE - 1)
        ends = first, near if self.dice.random() < 0.9 else self.dice.randrange(1, SIZE)
        if edge in self.spares and self.dice.random() < 0.5:
            ends = self.spares[edge][2:]
        elif edge in self.spares:
            self.change(REMOVE_SPARE, edge)
        self.spares[edge] = self.dice.choice(self.weights), edge, *ends
        self.change(SET_SPARE, edge, *ends, self.spares[edge][0])

    def crossing(self, half):
        return [edge for edge, row in self.spares.items() if (row[2] in half) != (row[3] in half)]


@pytest.mark.parametrize("weights", [[1.0], [0.1, 0.1 + 1e-12, -0.0, 0.0], range(-99, 99)])
def test_the_search_finds_the_lightest_edge_across_any_tree_edge(weights):
    dice = random.Random(len(weights))
    both = Pair(dice, [float(weight) for weight in weights])
    for vertex in range(2, SIZE):
        both.link(*dice.sample([vertex, max(vertex - dice.randint(1, 3), 1)], 2))
    for _ in range(SIZE):
        both.set_spare(both.unused.pop())
    gave_up = 0
    for _ in range(150 if JIT_ENABLED else 40):
        both.set_spare(dice.choice(list(both.spares)))
        edge = dice.choice(list(both.paths))
        # The vertex SIZE comes and goes in the middle of the edge, and shifts what the blocks hold.
        both.change(DIVIDE, edge, SIZE, both.unused[-1])
        both.change(DROP, both.unused[-1], SIZE)
        ends = both.paths[edge]
        both.model.cut(*ends)
        half, other_half = (both.model.paths_from(end).keys() for end in ends)
        both.model.link(*ends)
        crossing, pair = both.crossing(half), dice.sample(range(1, SIZE), 2)
        for key in (math.inf, 0), dice.choice(list(both.spares.values()))[:2]:
            (found, _), apart = ask(both.tours, edge, *key, False, 10**9, *pair)
            lighter = [spare for spare in crossing if both.spares[spare][:2] < key]
            assert found == min(lighter, key=both.spares.get, default=0)
            assert apart == (len(half & pair) == 1)
        (found, _), _ = ask(both.tours, edge, math.inf, 0, True, 10**9, *pair)
        assert found in (crossing or [0])
        (found, _), _ = ask(both.tours, edge, math.inf, 0, False, 0, *pair)
        assert found in (block_search.UNDECIDED, min(crossing, key=both.spares.get, default=0))
        gave_up += found == block_search.UNDECIDED
        both.cut(edge)
        first = dice.choice(sorted(half))
        both.link(first, min(other_half, key=lambda vertex: abs(vertex - first)))
        assert_blocks_hold(both.tours.blocks)
    assert gave_up > 0
