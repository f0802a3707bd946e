"""The cutset of a `Surface` with roles, from scratch. `_dynamic/cutset.py` keeps the same one."""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.surface import Surface

#: What the columns take while they are made.
_BYTES_AN_EDGE, _BYTES_A_RIM, _BYTES_A_HOLE = 160, 140, 120
#: Choosing the edges takes this for each vertex and for each edge of the surface.
_CHOOSING_A_VERTEX, _CHOOSING_AN_EDGE = 10, 2


class RootedTree(NamedTuple):
    #: For each vertex: its flag of the edge to its parent, and its root.
    up: Indices
    roots: Indices
    #: For each edge end: which of its two flags a walk round the vertex enters it by.
    sheets: Mask


def cutset_of(surface: Surface, tree: RootedTree, leftovers: Ids, face_flags: Ids) -> CutsetDelta:
    """`face_flags` has a flag of each face, or -1 - its vertex; with no holes it may be empty."""
    claim(_CHOOSING_A_VERTEX * len(tree.up) + _CHOOSING_AN_EDGE * len(surface.edge_ids))
    is_chosen = np.zeros(len(surface.edge_ids), np.bool_)
    is_chosen[leftovers] = True
    _join_in_tree(surface.ends, tree.up, tree.roots, surface.ends[leftovers].ravel(), is_chosen)
    edges = np.flatnonzero(is_chosen)
    holes = np.flatnonzero(surface.is_hole)
    is_rim = surface.is_hole[surface.sides[: None if len(holes) else 0]]
    rim_count = int(np.count_nonzero(is_rim))
    claim(_BYTES_AN_EDGE * len(edges) + _BYTES_A_RIM * rim_count + _BYTES_A_HOLE * len(holes))
    ends = surface.ends[edges]
    # Each vertex turns the way of its first end in the cutset.
    turns = (tree.sheets[edges] == [False, True]).ravel()
    _, first_ends, vertex_of_end = np.unique(ends.ravel(), return_index=True, return_inverse=True)
    at_tail, at_head = (turns != turns[first_ends][vertex_of_end]).reshape(-1, 2).T

    def public(flags: Ids) -> Ids:
        return np.asarray(4 * surface.edge_ids[flags >> 2] + (flags & 3))

    rim_edges, rim_sides = np.nonzero(is_rim)
    rim_flags, hole_flags = 4 * rim_edges + rim_sides, face_flags[holes]
    has_edges = hole_flags >= 0
    hole_vertices = -1 - hole_flags
    hole_vertices[has_edges] = surface.ends[hole_flags[has_edges] >> 2, 0]
    hole_flags[has_edges] = public(hole_flags[has_edges])
    hole_flags[~has_edges] = -1 - 2 * surface.vertex_ids[hole_vertices[~has_edges]]
    return CutsetDelta(
        edges=surface.edge_ids[edges],
        ends=surface.vertex_ids[ends],
        is_leftover=np.isin(edges, leftovers),
        is_odd=at_tail != at_head,
        rim_flags=public(rim_flags),
        rim_ends=surface.vertex_ids[surface.ends[rim_edges]],
        rim_ties=public(surface.se[rim_flags[:, None] + [0, 2]]),
        holes=surface.face_ids[holes],
        hole_flags=hole_flags,
        is_generator=all_but_first(tree.roots[hole_vertices]),
    )


def first_of_each(components: Ids | Indices) -> Ids:
    """For each hole, the place of the first one in its component."""
    _, firsts, groups = np.unique(components, return_index=True, return_inverse=True)
    return firsts[groups]


def all_but_first(components: Ids | Indices) -> Mask:
    """Which holes are generators, given their components in the order of their ids."""
    return np.asarray(first_of_each(components) != np.arange(len(components)))


@entry
def _join_in_tree(
    ends: Indices, up: Indices, roots: Indices, terminals: Indices, is_chosen: Mask
) -> None:
    """Choose the least part of T that joins the terminals of each component."""
    # A terminal counts as two branches, so that the path down from a root ends there.
    branches, child = np.zeros(len(up), np.int32), np.zeros(len(up), np.int32)
    for terminal in terminals:
        vertex, added = signed(terminal), 2
        while True:
            branches[vertex] += added
            if branches[vertex] > added or vertex == roots[vertex]:
                break
            edge = up[vertex] >> 2
            parent = signed(ends[edge, 0] ^ ends[edge, 1]) ^ vertex
            is_chosen[edge], child[parent], vertex, added = True, vertex, parent, 1
    for terminal in terminals:
        vertex = signed(roots[terminal])
        while branches[vertex] == 1:
            branches[vertex], vertex = 0, signed(child[vertex])
            is_chosen[up[vertex] >> 2] = False
