"""Traversals of a gem that the loop queries share.

A *dart* is a directed edge. Dart `flag >> 1` leaves the vertex of `flag`, `dart ^ 1` is its
reverse, and `ends.ravel()[dart]` is its tail.

The flags themselves are the darts of the orientable double cover. There `flag ^ 3` is the
reverse, `se[flag ^ VERTICES]` is next round the vertex and `se[flag ^ FACES]` round the face.
"""

import math

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.errors import InvalidInputError, LimitError, UnknownIdError
from cotree_core.model.kernels.validation import validate_surface
from cotree_core.model.loops import ShortLoop
from cotree_core.model.surface import Surface

VERTICES = 1
FACES = 2
_BYTES_A_LOOP, _BYTES_A_DART = 600, 40
NO_INDICES = np.empty(0, np.int32)


@entry
def breadth_first(
    se: Indices, turn: int, passable: Mask, starts: Indices, in_cover: bool
) -> tuple[Indices, Mask]:
    """Span the VERTICES or FACES, of the surface or of its cover, trying `starts` as roots first.

    Cross only `passable` flags, and clear them on the edges crossed. Return the flag by which each
    node was entered, in order (`~flag` for a root), and the flags that turn as those do.
    """
    mirror = 0 if in_cover else turn
    forward = np.zeros(len(se), np.bool_)
    entries = np.empty(len(se), np.int32)
    done = count = 0
    for attempt in range(len(starts) + len(se)):
        root = signed(starts[attempt]) if attempt < len(starts) else attempt - len(starts)
        if forward[unsigned(root)] or forward[unsigned(root ^ mirror)]:
            continue
        entries[count] = ~root
        count += 1
        flag = root
        while not forward[unsigned(flag)]:
            forward[unsigned(flag)] = True
            flag = signed(se[unsigned(flag ^ turn)])
        while done < count:
            first = flag = max(signed(entries[done]), ~signed(entries[done]))
            done += 1
            while True:
                beyond = flag ^ 3
                if passable[unsigned(flag)] and not (
                    forward[unsigned(beyond)] or forward[unsigned(beyond ^ mirror)]
                ):
                    passable[unsigned(flag)] = passable[unsigned(flag ^ mirror)] = False
                    passable[unsigned(beyond)] = passable[unsigned(beyond ^ mirror)] = False
                    entries[count] = beyond
                    count += 1
                    while not forward[unsigned(beyond)]:
                        forward[unsigned(beyond)] = True
                        beyond = signed(se[unsigned(beyond ^ turn)])
                flag = signed(se[unsigned(flag ^ turn)])
                if flag == first:
                    break
    return entries[:count], forward


@entry
def lowest_flags(labels: Indices, count: int, turn: int) -> Indices:
    """The lowest flag of each vertex (from `ends`) or face (from `sides`); -1 if it has none."""
    flags = np.empty(count, np.int32)
    for node in range(count):
        flags[node] = -1
    for edge in range(len(labels) - 1, -1, -1):
        flags[unsigned(labels[edge, 1])] = 4 * edge + 3 - turn
        flags[unsigned(labels[edge, 0])] = 4 * edge
    return flags


def vertex_flags(surface: Surface) -> Indices:
    return lowest_flags(surface.ends, len(surface.vertex_ids), VERTICES)


def face_flags(surface: Surface) -> Indices:
    return lowest_flags(surface.sides, len(surface.face_ids), FACES)


class Orientation:
    """A sense of rotation for each vertex, agreeing along a spanning forest."""

    def __init__(self, se: Indices) -> None:
        _, forward = breadth_first(se, VERTICES, np.ones(len(se), np.bool_), NO_INDICES, False)
        #: Of the two flags of each dart, the one that turns in its vertex's sense.
        self.forward: Mask = forward
        #: The edges whose ends disagree. A walk is one-sided if it takes an odd number of them.
        self.twisted: Mask = forward[0::4] == forward[2::4]

    def is_one_sided(self, darts: Indices) -> bool:
        return bool(np.count_nonzero(self.twisted[darts >> 1]) % 2)

    def lift(self, darts: Indices) -> Indices:
        """The flags of a walk in the double cover."""
        twists = self.twisted[darts >> 1]
        reversed_so_far = np.logical_xor.accumulate(twists) ^ twists
        return np.asarray(2 * darts + (self.forward[2 * darts] == reversed_so_far), np.int32)


def measured_loop(
    surface: Surface, orientation: Orientation, darts: Indices, edge: int | None = None
) -> ShortLoop:
    claim(_BYTES_A_LOOP + _BYTES_A_DART * len(darts))
    walk = surface.ends.ravel()[np.append(darts, darts[0])]
    return ShortLoop(
        vertices=surface.vertex_ids[walk],
        positions=None if surface.positions is None else surface.positions[walk],
        edges=surface.edge_ids[darts >> 1],
        one_sided=orientation.is_one_sided(darts),
        edge=edge,
        length=math.fsum(surface.weights[darts >> 1].tolist()),
    )


def center_of(surface: Surface, darts: Indices) -> tuple[float, float, float] | None:
    """The mean position of a closed walk's vertices."""
    if surface.positions is None:
        return None
    x, y, z = surface.positions[surface.ends.ravel()[darts]].mean(axis=0).tolist()
    return x, y, z


def indices_of(known: Ids, wanted: Ids, kind: str) -> Ids:
    """Turn public ids into indices."""
    indices = np.searchsorted(known, wanted)
    found = indices < len(known)
    found[found] = known[indices[found]] == wanted[found]
    if not found.all():
        raise UnknownIdError(f"there is no {kind} {wanted[np.argmin(found)]}")
    return indices


def require_lengths(surface: Surface) -> None:
    """Refuse a malformed surface, and weights that shortest paths cannot work with."""
    validate_surface(surface)
    weights = surface.weights
    if weights.min(initial=0) < 0:
        edge = np.argmax(weights < 0)
        raise InvalidInputError(
            f"edge {surface.edge_ids[edge]} has the negative weight {weights[edge]}, "
            "but shortest loops need weights of 0 or more"
        )
    if float(weights.max(initial=0)) * len(weights) > 1e300:
        raise LimitError(f"weights as large as {weights.max()} would overflow the length of a loop")


def grouped(items: Ids, keys: Ids | Indices, key_count: int) -> tuple[Ids, Ids]:
    """Sort items by their keys; return them and each key's offset."""
    offsets = np.append(0, np.bincount(keys, minlength=key_count).cumsum())
    return items[np.argsort(keys, kind="stable")], offsets
