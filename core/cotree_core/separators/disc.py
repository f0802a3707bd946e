"""Cuts each component open to a polygon, and triangulates that.

Cut along T and X, a component is a disc. Walking round its rim lists the polygon's corners, a
vertex as often as the cut passes it. The edges of C are chords that do not cross, so one stack
completes them to a triangulation. Its triangles, joined across chords, form a tree that holds C.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.surface import Surface
from cotree_core.separators.graph import Slots, flat_slots


class Discs(NamedTuple):
    """Disc `d` has triangles `starts[d]` up to `starts[d + 1]`, and two more corners than that."""

    starts: Indices
    #: The vertex at each corner, disc after disc.
    corners: Slots
    #: Shape (triangles, 3): ascending corners. The first and last face the parent.
    triangles: Ids
    #: The triangles are in postorder. -1 for the last of a disc.
    parents: Ids


def triangulate(surface: Surface, roots: Slots, on_rim: Mask, absent: Mask) -> Discs:
    """Triangulate the component of each root, in the map without the `absent` edges.

    The edges `on_rim` must cut each such component to a disc.
    """
    room = 2 * int(np.count_nonzero(on_rim)) + 3 * len(roots)
    starts = np.zeros(len(roots) + 1, np.int32)
    corners = np.empty(room, np.uint32)
    triangles = np.empty((room, 3), np.int64)
    parents = np.empty(room, np.int64)
    flags = np.full(len(surface.vertex_ids), -1, np.int32)
    _find_flags(flat_slots(surface.ends), flags)
    _triangulate(
        flat_slots(surface.se),
        flat_slots(surface.ends),
        roots,
        flags[roots],
        on_rim,
        absent,
        np.empty((len(on_rim) + 1, 2), np.int32),
        np.empty((room, 2), np.int32),
        starts,
        corners,
        triangles,
        parents,
    )
    count = starts[-1]
    return Discs(starts, corners[: count + 2 * len(roots)], triangles[:count], parents[:count])


@entry
def _find_flags(ends: Slots, flags: Indices) -> None:
    for end in range(len(ends)):
        flags[ends[end]] = 2 * end


@entry
def _triangulate(
    se: Slots,
    ends: Slots,
    roots: Slots,
    root_flags: Indices,
    on_rim: Mask,
    absent: Mask,
    open_chords: Indices,
    stack: Indices,
    starts: Indices,
    corners: Slots,
    triangles: Ids,
    parents: Ids,
) -> None:
    """Walk round each rim.

    The stack holds the corners that no chord hides yet, each with the triangle behind the side
    that leads to it. `behind` is that triangle for the current corner. Chords nest like brackets,
    so `open_chords` is a stack too, of edges and the corners where they began.
    """
    count = corner = nesting = 0
    open_chords[0, 0] = -1
    for disc in range(len(roots)):
        root = roots[disc]
        first_corner = corner
        corners[corner] = root
        height, behind = 0, -1
        flag = first_flag = signed(root_flags[disc])
        walking = flag >= 0
        closed = False
        while not closed:
            # Each step either moves to a new corner or ends a chord that began at `chord_start`.
            chord_start, arrival = corner, -1
            if walking:
                edge = unsigned(flag >> 2)
                if on_rim[edge]:
                    arrival = signed(ends[unsigned((flag >> 1) ^ 1)])
                    flag = signed(se[unsigned(flag ^ 2)])
                else:
                    if open_chords[unsigned(nesting), 0] == flag >> 2:
                        chord_start = signed(open_chords[unsigned(nesting), 1])
                        nesting -= 1
                    elif not absent[edge]:
                        nesting += 1
                        open_chords[unsigned(nesting), 0] = edge
                        open_chords[unsigned(nesting), 1] = corner
                    flag = signed(se[unsigned(flag ^ 1)])
                walking = flag != first_flag
            elif corner < first_corner + 2:
                arrival = signed(root)
            else:
                chord_start, closed = first_corner, True
            if arrival >= 0:
                stack[unsigned(height), 0] = corner
                stack[unsigned(height), 1] = behind
                height += 1
                corner += 1
                corners[unsigned(corner)] = arrival
                behind = -1
                continue
            while height > 1 and stack[unsigned(height - 1), 0] > chord_start:
                height -= 1
                triangles[unsigned(count), 0] = stack[unsigned(height - 1), 0]
                triangles[unsigned(count), 1] = stack[unsigned(height), 0]
                triangles[unsigned(count), 2] = corner
                if behind >= 0:
                    parents[unsigned(behind)] = count
                if stack[unsigned(height), 1] >= 0:
                    parents[unsigned(stack[unsigned(height), 1])] = count
                behind = count
                count += 1
        parents[count - 1] = -1
        corner += 1
        starts[disc + 1] = count
