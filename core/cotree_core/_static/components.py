"""The counts of each component, from a labelling of the edges and holes."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core._structures import exact_sum
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices, Mask
from cotree_core.model.values import Component, Role, Summary

_TREE = int(Role.TREE)


class Labelling(NamedTuple):
    """Components numbered from 0, in any order."""

    #: Of each component.
    lowest_vertices: Ids
    #: The component of each edge, hole, and edge of X with a one-sided loop.
    of_edges: Indices
    of_holes: Indices
    of_odd_leftovers: Indices


class ComponentColumns(NamedTuple):
    """A row for each component, by lowest vertex id, with the fields of its `Summary`."""

    vertex: Ids
    vertices: Ids
    edges: Ids
    faces: Ids
    boundaries: Ids
    euler_genus: Ids
    orientable: Mask
    mst_weight: Floats | None

    def listed(self) -> list[Component]:
        weights = itertools.repeat(None) if self.mst_weight is None else self.mst_weight.tolist()
        # Equal components, as isolated vertices are, share one summary.
        summaries = map(
            functools.cache(Summary),
            self.vertices.tolist(),
            self.edges.tolist(),
            self.faces.tolist(),
            itertools.repeat(1),
            self.boundaries.tolist(),
            self.euler_genus.tolist(),
            self.orientable.tolist(),
            weights,
        )
        return list(map(Component, self.vertex.tolist(), summaries))


def columns_of(labelling: Labelling, roles: Bytes, weights: Floats | None) -> ComponentColumns:
    """Edges with the role REMOVED do not count. The cost is linear, and a sort of the rows."""
    count, order = len(labelling.lowest_vertices), labelling.lowest_vertices.argsort(kind="stable")
    by_role = np.zeros((len(Role), count), np.int64)
    _count_roles(labelling.of_edges, roles, by_role)
    sums = None
    if weights is not None:
        starts = by_role[Role.TREE].cumsum() - by_role[Role.TREE]
        grouped = np.empty(by_role[Role.TREE].sum())
        _group_tree_weights(labelling.of_edges, roles, weights, starts.copy(), grouped)
        sums = exact_sums(grouped, starts)[order]
    tree, cotree, leftovers = (by_role[role][order] for role in list(Role)[1:])
    holes = np.bincount(labelling.of_holes, minlength=count)[order]
    odd_leftovers = np.bincount(labelling.of_odd_leftovers, minlength=count)[order]
    # T spans the vertices of a component, and C its faces and holes.
    return ComponentColumns(
        vertex=labelling.lowest_vertices[order],
        vertices=tree + 1,
        edges=tree + cotree + leftovers,
        faces=cotree + 1 - holes,
        boundaries=holes,
        euler_genus=leftovers,
        orientable=odd_leftovers == 0,
        mst_weight=sums,
    )


def exact_sums(values: Floats, starts: Ids) -> Floats:
    """The correctly rounded sum of each run of values, given where each starts."""
    sums = np.zeros(len(starts))
    _sum_runs(values, starts, exact_sum.new_sum(), exact_sum.new_sum(), sums)
    return sums


@entry
def _count_roles(components: Indices, roles: Bytes, by_role: Ids) -> None:
    for edge in range(len(roles)):
        if roles[edge]:
            by_role[unsigned(roles[edge]), unsigned(components[edge])] += 1


@entry
def _group_tree_weights(
    components: Indices, roles: Bytes, weights: Floats, next_places: Ids, grouped: Floats
) -> None:
    for edge in range(len(roles)):
        if roles[edge] == _TREE:
            grouped[unsigned(next_places[unsigned(components[edge])])] = weights[edge]
            next_places[unsigned(components[edge])] += 1


@entry
def _sum_runs(values: Floats, starts: Ids, zero: Ids, digits: Ids, sums: Floats) -> None:
    stop = len(values)
    for run in range(len(starts) - 1, -1, -1):
        if starts[run] < stop:
            for place in range(len(zero)):
                digits[place] = zero[place]
            for index in range(starts[run], stop):
                exact_sum.add(digits, values[index])
            sums[run], stop = exact_sum.rounded(digits), starts[run]
