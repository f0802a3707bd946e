"""Ranks, the exact sum, the registry and sequences, each against plain Python."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

from cotree_core._jit.records import zeros
from cotree_core._structures import exact_sum, order, registry, sequences
from cotree_core._structures.boruvka import minimum_forest
from tests.core.structures.calls import Exposed
from tests.model import Sets

exact_sum, order, registry, sequences = map(Exposed, (exact_sum, order, registry, sequences))

EXTREMES = [0.0, 5e-324, 2.2250738585072014e-308, 1.0, 1.7976931348623157e308]


def test_ranks_rise_with_weights_and_are_never_zero_in_either_order():
    dice = random.Random(0)
    weights = EXTREMES + [math.ldexp(dice.random(), dice.randint(-1070, 1020)) for _ in range(500)]
    ranks = [order.rank_of(weight) for weight in sorted(weights + [-weight for weight in weights])]
    assert ranks == sorted(ranks)
    assert 0 < ranks[0] < ranks[-1] < order.MAX_RANK
    assert order.rank_of(-0.0) == order.rank_of(0.0) < order.rank_of(1.0) < order.rank_of(1.001)


def test_ranks_of_keys_follow_their_order_and_tell_unit_weights_apart():
    weights = [*EXTREMES, math.nextafter(1, 0), math.nextafter(1, 2), 0.5, 2.0]
    ids = [0, 1, 2**29, 2**30, 2**30 + 1, 2**62]
    keys = sorted((sign * weight, edge) for weight in weights for sign in (1, -1) for edge in ids)
    ranks = [order.key_rank(*key) for key in keys]
    assert ranks == sorted(ranks)
    assert 0 < ranks[0] < ranks[-1] < order.MAX_RANK
    assert len({order.key_rank(1.0, edge) for edge in range(1000)}) == 1000


@pytest.mark.parametrize("exponents", [(0, 1), (-60, 60), (-1080, -1010), (-1070, 1015)])
def test_the_sum_is_correctly_rounded_after_any_history(exponents):
    dice, digits, held = random.Random(str(exponents)), exact_sum.new_sum(), []
    for _ in range(1500):
        if held and dice.random() < 0.49:
            exact_sum.add(digits, -held.pop(dice.randrange(len(held))))
        else:
            mantissa = dice.choice([dice.uniform(-1, 1), 1.0, -1.0])
            held.append(math.ldexp(mantissa, dice.randint(*exponents)))
            exact_sum.add(digits, held[-1])
        assert exact_sum.rounded(digits) == math.fsum(held)


@pytest.mark.filterwarnings("ignore:overflow")
def test_ties_round_to_even_and_overflow_is_undone():
    for terms in itertools.product(
        [1.0, 1 + 2**-52], [2**-53, -(2**-54)], [0, 2**-900, -(2**-900)]
    ):
        digits = exact_sum.new_sum()
        for term in terms:
            exact_sum.add(digits, float(term))
        assert exact_sum.rounded(digits) == float(sum(map(Fraction, terms)))
    digits, totals = exact_sum.new_sum(), []
    for term in (1e308, 1e308, 0.1, -1e308, -1e308):
        exact_sum.add(digits, term)
        totals.append(exact_sum.rounded(digits))
    assert totals == [1e308, math.inf, math.inf, 1e308, 0.1]


def test_the_registry_is_a_dictionary_that_reuses_slots():
    dice, subject = random.Random(0), registry.new_registry(np.array([5, -1, 2**40]), 24)
    slots = {5: 1, 2**40: 3}
    for step in range(3000):
        if step % 400 == 399:
            subject = registry.with_room(subject, len(subject.ids) + dice.choice([1, 5, 60]))
            registry.open_slots(subject)
        if len(slots) < len(subject.ids) - 1 and dice.random() < 0.55:
            key = dice.choice([6 + step, dice.getrandbits(59) | 2**50])
            slots[key] = registry.register(subject, key)
        elif slots:
            key = dice.choice(list(slots))
            registry.release(subject, slots.pop(key))
            assert registry.lookup(subject, key) == 0
        assert all(registry.lookup(subject, key) == slot for key, slot in slots.items())
        assert len(set(slots.values()) - {0}) == len(slots)
        assert registry.free_slots(subject) == len(subject.ids) - 1 - len(slots)


def test_sequences_follow_lists():
    dice, items = random.Random(0), zeros(41, sequences.ITEM)
    lists = [[(item, False)] for item in range(1, 41)]

    def root(listed):
        if listed:
            sequences.splay(items, item := dice.choice(listed)[0])
        return item if listed else 0

    def in_order(index, reverse=False):
        if index == 0:
            return []
        item, reverse = items[index], reverse != items[index].to_reverse
        before, after = (item.right, item.left) if reverse else (item.left, item.right)
        return [*in_order(before, reverse), (index, item.bit != reverse), *in_order(after, reverse)]

    for label in range(1, 1500):
        dice.shuffle(lists)
        listed, action = lists.pop(), dice.randrange(4)
        if action == 0:
            sequences.reverse(items, top := root(listed))
            listed = [(item, not bit) for item, bit in reversed(listed)]
        elif action == 1:
            place = dice.randrange(len(listed))
            before, after = sequences.extract(items, listed[place][0])
            assert in_order(before) == listed[:place]
            lists += [listed[:place]] * (place > 0)
            listed = [(listed[place][0], True), *listed[place + 1 :]]
            top = sequences.surround(items, 0, listed[0][0], True, after)
        else:
            other = lists.pop() if lists else []
            top = sequences.concatenate(items, root(listed), root(other))
            listed = listed + other
        assert in_order(top) == listed
        sequences.set_label(items, top, label)
        assert sequences.splay(items, dice.choice(listed)[0]) == label
        lists.append(listed)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_boruvka_gives_kruskals_forest_with_ties_by_place(seed, sign):
    dice, sets = np.random.default_rng(seed), Sets()
    ends, weights = dice.integers(90, size=(160, 2), dtype=np.int32), dice.integers(-3, 4, 160) / 2
    edges = dice.permutation(160)[:140]
    in_order = sorted(edges.tolist(), key=lambda edge: sign * weights[edge])
    expected = sorted(edge for edge in in_order if sets.unite(*ends[edge].tolist()))
    assert np.flatnonzero(minimum_forest(90, ends, weights, edges, sign)).tolist() == expected
