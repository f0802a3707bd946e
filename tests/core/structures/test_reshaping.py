"""A cluster forest follows a skeleton's events, and survives those that do not fit."""

import random

import numpy as np
import pytest

from cotree_core._jit.records import zeros
from cotree_core._structures import skeleton
from cotree_core._structures.clusters import arcs, graph, reshaping
from cotree_core._structures.clusters.graph import SPARE
from tests.core.structures.calls import Exposed
from tests.core.structures.test_clusters import (
    SCALE,
    check,
    forest,
    in_order,
    local_trees,
    nested,
    sequences,
)

arcs = Exposed(arcs)
VERTICES, EDGES = 96, 160


def whole_sequence(ends, arc):
    while ends[arc].parent:
        arc = int(ends[arc].parent)
    return in_order(ends, arc)


@pytest.mark.parametrize("chain", [0, 60])
def test_single_arcs_come_and_go_as_in_a_list(chain):
    """Below a long chain, an arc's successor is too deep to fetch without splaying."""
    dice, ends, model = random.Random(chain), zeros(1000, graph.END), [1, 2, 3]
    sequences.surround(ends, 1, 2, False, 3)
    for arc in range(4, 4 + chain):
        arcs.insert_beside(ends, arc, arc - 1, False)
        model.insert(2, arc)
    arcs.remove(ends, model.pop(1))
    for arc in range(100, 100 + 200 * SCALE):
        assert whole_sequence(ends, model[0]) == model
        place, is_after = dice.randrange(len(model)), dice.random() < 0.5
        if len(model) > 1 and dice.random() < 0.45:
            arcs.remove(ends, model.pop(place))
        else:
            arcs.insert_beside(ends, arc, model[place], is_after)
            model.insert(place + is_after, arc)


def edges_of(subject):
    pairs = (subject.ends["vertex"] >> 1).reshape(-1, 2).tolist()
    return {edge: tuple(pair) for edge, pair in enumerate(pairs) if pair[0]}


def check_all(subject):
    ends = subject.ends
    unseen = set(np.flatnonzero((ends["vertex"] > 0) & (ends["type"] < SPARE)).tolist())
    while unseen:
        tour = np.array(whole_sequence(ends, min(unseen)))
        assert np.array_equal(ends["vertex"][tour ^ 1], np.roll(ends["vertex"][tour], -1))
        assert len(tour) == 2 * len(set(ends["vertex"][tour].tolist())) - 2
        assert unseen >= set(tour.tolist())
        unseen -= set(tour.tolist())
    return check(subject, edges_of(subject), VERTICES)[0]


def with_raised_edges(dice):
    subject = forest.new_cluster_forest(VERTICES + 1, EDGES)
    for vertex in range(1, VERTICES + 1):
        local_trees.plant(subject.trees.nodes, 2 * vertex)
    for edge in range(1, 100):
        forest.insert(subject, edge, *nested(dice, 64))
    for edge in dice.sample(range(1, 100), 25):
        forest.delete(subject, edge, 0)
    assert check_all(subject) >= 1
    return subject


def follow(subject, events):
    log = zeros(len(events), skeleton.EVENT)
    log[:] = [(*event, 0) for event in events]
    reshaping.follow(subject, log, 2**62)


def fitting_events(dice, model):
    """Change the model, and return the events of that."""
    at = {vertex: [] for vertex in range(1, VERTICES + 1)}
    for edge, pair in model.items():
        for vertex in pair:
            at[vertex].append(edge)
    edge, unused = dice.choice(list(model)), min(set(range(1, EDGES)) - model.keys())
    vertex, (first, second) = dice.choice(list(at)), model[edge]
    if not at[vertex] and len(model) < 100:
        model[edge], model[unused] = (first, vertex), (vertex, second)
        return [(skeleton.DIVIDED, edge, vertex, unused)]
    if len(set(at[vertex])) == len(at[vertex]) in (1, 2):
        lost, *kept = dice.sample(at[vertex], len(at[vertex]))
        far = sum(model.pop(lost)) - vertex
        for other in kept:
            model[other] = tuple(far if each == vertex else each for each in model[other])
        return [(skeleton.DROPPED, lost, vertex, 0)]
    events = []
    if len(model) > 70:
        events.append((dice.choice([skeleton.CUT, skeleton.SPARE_FREED]), edge, 0, 0))
        del model[edge]
        unused = dice.choice([edge, unused])
    model[unused] = dice.choice([nested(dice, 64), (first, vertex)])
    return [*events, (dice.choice([skeleton.LINKED, skeleton.SPARE_SET]), unused, *model[unused])]


@pytest.mark.parametrize("seed", range(3))
def test_each_event_changes_the_graph_as_it_says(seed):
    dice = random.Random(seed)
    subject = with_raised_edges(dice)
    model = edges_of(subject)
    for _ in range(150 * SCALE):
        follow(subject, fitting_events(dice, model))
        assert edges_of(subject) == model
        check_all(subject)


def test_events_that_do_not_fit_leave_a_valid_forest():
    dice = random.Random(0)
    subject = with_raised_edges(dice)
    for _ in range(100 * SCALE):
        model = edges_of(subject)
        events = [each for _ in range(6) for each in fitting_events(dice, model)]
        follow(subject, dice.sample(events, len(events) - 1))
        check_all(subject)


def test_it_stops_once_it_has_raised_too_much():
    subject = with_raised_edges(random.Random(0))
    before, log = edges_of(subject), zeros(1, skeleton.EVENT)
    log[0] = skeleton.CUT, min(before), 0, 0, 0
    reshaping.follow(subject, log, int(subject.tally[0].raises) - 1)
    assert edges_of(subject) == before
