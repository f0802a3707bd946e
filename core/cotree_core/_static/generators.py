"""The generator loops of Lemma 2, from whichever structure answers a map's queries."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._resources.claims import claim
from cotree_core._static.components import ComponentColumns
from cotree_core._static.cutset import first_of_each
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.values import DualLoop, Edge, Loop, Role

_Walk = TypeVar("_Walk", Loop, DualLoop)
#: Loops are traced in slices, each ending with the loop that reaches either number.
_SLICE_EDGES, _SLICE_LOOPS = 2**18, 4096
#: What a walk takes: its objects, and an edge and a cell for each step.
_WALK_BYTES, _STEP_BYTES = 600, 16


class Cycles(NamedTuple):
    """Closed walks, one after another, each up to its `stop`."""

    stops: Ids
    edges: Ids
    #: The vertex, or on the dual side the face, that each edge leaves.
    cells: Ids
    one_sided: Mask


class Reader(Protocol):
    """Queries by public id. An unknown one raises UnknownIdError."""

    def edge(self, edge: int) -> Edge: ...

    def edges(self, role: Role) -> Ids: ...

    def leftovers_with(self, vertex: int) -> Ids:
        """The edges of X in a vertex's component, ascending."""

    def holes(self) -> Ids: ...

    def holes_with(self, vertex: int) -> Ids:
        """The holes of a vertex's component, ascending."""

    def hole_components(self) -> Ids:
        """For each of `holes`, a number that only those of one component share."""

    def is_hole(self, face: int) -> bool: ...

    def position(self, vertex: int) -> Floats: ...

    def positions(self, vertices: Ids) -> Floats:
        """A row for each. The map must have positions, and all of these vertices."""

    def flags(self, side: int, cell_id: int) -> Ids:
        """The flags of a vertex or face, two for each edge end, from the lowest."""

    def face_vertices(self, face: int) -> Ids:
        """The vertex of every other one of a face's `flags`."""

    def component_columns(self) -> ComponentColumns: ...

    def component(self, vertex: int) -> int:
        """A number that only the vertices of one component share, until the next update."""

    def is_one_sided(self, edge: int) -> bool:
        """Whether the loop of an edge of X is."""

    def is_orientable(self, vertex: int) -> bool:
        """Whether a vertex's component is."""

    def odd_leftover(self, vertex: int | None) -> int | None:
        """An edge of X with a one-sided loop, in a vertex's component or in any."""

    def tree_path(self, start: int, end: int, side: int = PRIMAL) -> tuple[Ids, Ids]:
        """The cells and edges of the path of T, or of C, between two cells of one component."""

    def leftover_cycles(self, edges: Ids, most_edges: int, side: int = PRIMAL) -> Cycles:
        """The simple loops that edges of X close in T, or in C, until they have `most_edges`."""


def _closed(reader: Reader, vertices: Ids, edges: Ids, base: int | None) -> tuple[Ids, Ids]:
    """Close a walk through T: directly, or by way of a base point."""
    start, end = int(vertices[0]), int(vertices[-1])
    origin = start if base is None else base
    lead_vertices, lead_edges = reader.tree_path(origin, start)
    back_vertices, back_edges = reader.tree_path(end, origin)
    return (
        np.concatenate([lead_vertices[:-1], vertices, back_vertices[1:]]),
        np.concatenate([lead_edges, edges, back_edges]),
    )


def leftover_loop(reader: Reader, edge: int, base: int | None) -> Loop:
    walk = _closed(reader, np.array(reader.edge(edge).ends), np.array([edge]), base)
    return Loop(*walk, one_sided=reader.is_one_sided(edge), edge=edge)


def with_positions(reader: Reader, loop: Loop) -> Loop:
    return dataclasses.replace(loop, positions=reader.positions(loop.vertices))


def _simple_loops(kind: type[_Walk], reader: Reader, leftovers: Ids, side: int) -> Iterator[_Walk]:
    while len(leftovers):
        cycles = reader.leftover_cycles(leftovers[:_SLICE_LOOPS], _SLICE_EDGES, side)
        stops, edges, cells, one_sided = cycles
        leftovers, starts = leftovers[len(stops) :], np.append(0, stops[:-1])
        cells = np.append(cells, 0)
        columns = starts.tolist(), stops.tolist(), one_sided.tolist(), edges[starts].tolist()
        for start, stop, is_odd, edge in zip(*columns, strict=True):
            # Copies, so that a loop that is kept does not keep its whole slice.
            closed = cells[start : stop + 1].copy()
            closed[-1] = closed[0]
            yield kind(closed, edges[start:stop].copy(), is_odd, edge)


def _chosen_leftovers(reader: Reader, base: int | None, which: Iterable[int] | None) -> Ids:
    if which is None:
        return reader.edges(Role.LEFTOVER) if base is None else reader.leftovers_with(base)
    wanted, chosen = None if base is None else reader.component(base), list(which)
    for edge in chosen:
        found = reader.edge(edge)
        in_reach = wanted is None or reader.component(found.ends[0]) == wanted
        if found.role != Role.LEFTOVER or not in_reach:
            place = "" if base is None else f" in the component of vertex {base}"
            raise InvalidInputError(f"edge {edge} is not a leftover edge{place}")
    return np.array(chosen, np.int64)


def later_holes(reader: Reader) -> tuple[Ids, Ids]:
    """For each hole but its component's first: that first one, and the hole itself."""
    holes = reader.holes()
    firsts = holes[first_of_each(reader.hole_components())] if len(holes) > 1 else holes
    return firsts[firsts != holes], holes[firsts != holes]


def _hole_loops(reader: Reader, base: int | None) -> Iterator[Loop]:
    for hole in (later_holes(reader)[1] if base is None else reader.holes_with(base)[1:]).tolist():
        vertices, edges = reader.face_vertices(hole), reader.flags(DUAL, hole)[::2] >> 2
        vertices = np.append(vertices, vertices[0])
        if base is not None:
            vertices, edges = _closed(reader, vertices, edges, base)
        yield Loop(vertices, edges, one_sided=False, hole=hole)


def generators_in_turn(
    reader: Reader, base: int | None, which: Iterable[int] | None, positions: bool = False
) -> Iterator[Loop]:
    """The loops of the edges `which`, or of all X and of each component's holes but the first.

    The arguments are checked at once. The loops are traced as they are taken, so no update may
    come between.
    """
    edges = _chosen_leftovers(reader, base, which)
    loops = (
        _simple_loops(Loop, reader, edges, PRIMAL)
        if base is None
        else (leftover_loop(reader, edge, base) for edge in edges.tolist())
    )
    loops = itertools.chain(loops, _hole_loops(reader, base) if which is None else ())
    return (with_positions(reader, loop) for loop in loops) if positions else loops


def _hole_paths(reader: Reader) -> Iterator[DualLoop]:
    for first_hole, hole in np.column_stack(later_holes(reader)).tolist():
        yield DualLoop(*reader.tree_path(first_hole, hole, DUAL), False, hole=hole)


def dual_generators(reader: Reader, which: Iterable[int] | None) -> list[DualLoop]:
    """For each generator, the walk through C that crosses it alone."""
    loops, walks = _simple_loops(DualLoop, reader, _chosen_leftovers(reader, None, which), DUAL), []
    for walk in itertools.chain(loops, _hole_paths(reader) if which is None else ()):
        claim(_WALK_BYTES + _STEP_BYTES * len(walk.edges))
        walks.append(walk)
    return walks
