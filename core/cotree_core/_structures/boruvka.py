"""A minimum spanning forest from scratch, by Borůvka's rounds: O(m log n), with no sort.

Each round streams through the edges in their order, which on a mesh keeps to the cache.
"""

import numpy as np

from cotree_core._jit.jit import entry, inlined, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._structures.union_find import find, unite
from cotree_core.model.arrays import Floats, Ids, Indices, Mask

_EDGE = record_type(weight=np.float64, first=np.int32, second=np.int32, number=np.int32)
_CHOICE = record_type(weight=np.float64, place=np.int32, label=np.int32)


def minimum_forest(node_count: int, ends: Indices, weights: Floats, edges: Ids, sign: int) -> Mask:
    """Mark the forest among `edges` that is least by `sign` * weight, then by place in `edges`."""
    chosen = np.zeros(len(ends), np.bool_)
    work = (
        np.empty(len(edges), _EDGE),
        np.empty(node_count, _CHOICE),
        np.empty(node_count, np.int32),
    )
    _contract(ends, weights, edges, float(sign), chosen, *work)
    return chosen


@inlined
def _consider(choice: Records, weight: float, place: int) -> None:
    choice.place = place if weight < choice.weight else choice.place
    choice.weight = min(weight, choice.weight)


@entry
def _contract(
    ends: Indices,
    weights: Floats,
    numbers: Ids,
    sign: float,
    chosen: Mask,
    edges: Records,
    choices: Records,
    sets: Indices,
) -> None:
    count, node_count = 0, len(sets)
    for number in numbers:
        edge = edges[unsigned(count)]
        edge.weight, edge.number = sign * weights[unsigned(number)], number
        edge.first, edge.second = ends[unsigned(number), 0], ends[unsigned(number), 1]
        count += edge.first != edge.second
    while count:
        for node in range(node_count):
            choices[node].weight, choices[node].place, sets[node] = np.inf, -1, -1
        for place in range(count):
            edge = edges[place]
            _consider(choices[unsigned(edge.first)], edge.weight, place)
            _consider(choices[unsigned(edge.second)], edge.weight, place)
        for node in range(node_count):
            if choices[node].place >= 0:
                edge = edges[unsigned(choices[node].place)]
                chosen[unsigned(edge.number)] = True
                unite(sets, edge.first, edge.second)
        labels = 0
        for node in range(node_count):
            choices[node].label = labels
            labels += sets[node] < -1
        for node in range(node_count):
            choices[node].place = choices[unsigned(find(sets, node))].label
        kept = 0
        for place in range(count):
            old, edge = edges[place], edges[unsigned(kept)]
            first, second = choices[unsigned(old.first)].place, choices[unsigned(old.second)].place
            edge.weight, edge.number, edge.first, edge.second = (
                old.weight,
                old.number,
                first,
                second,
            )
            kept += first != second
        count, node_count = kept, labels
