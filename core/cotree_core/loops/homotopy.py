"""Contractibility in time linear in the walk, after linear preparation.

Every case is brought to a closed orientable surface. A handle put into each hole keeps every
non-contractible walk so, and a two-sided walk contracts exactly when its lift to the orientable
double cover does. There, contracting a tree and deleting a cotree leaves one vertex and one face
with 4g corners, and each edge becomes a *chord* from one corner through the face's centre to
another. Those half-chords tile the surface with quadrilaterals, 4g at each node: the square grid
for g = 1, and for g > 1 a hyperbolic tiling, where a walk contracts exactly when removing spurs
and brackets leaves nothing (Lazarus and Rivaud; Erickson and Whittlesey).
"""

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core.loops.traversal import (
    FACES,
    NO_INDICES,
    VERTICES,
    breadth_first,
    face_flags,
)
from cotree_core.model.arrays import Indices, Mask
from cotree_core.model.surface import Surface

#: The columns of `corners`: a corner's place round the face, and its component's corner count.
_RANK, _DEGREE = 0, 1
#: The columns of the stack, which holds runs of equal turns.
_TURN, _REPEATS = 0, 1
#: Stands for the turn before a path's first step.
_START = -1


def _with_handles_in_holes(surface: Surface) -> Indices:
    before = face_flags(surface)[surface.is_hole]
    before = before[before >= 0]
    after = surface.se[before]
    new = len(surface.se) + 8 * np.arange(len(before))
    se = np.concatenate([surface.se, np.empty(8 * len(before), np.int32)])
    # Two untwisted loops whose ends alternate, in one corner of the hole.
    for one, other in (
        (before, new),
        (new + 1, new + 4),
        (new + 5, new + 3),
        (new + 2, new + 7),
        (new + 6, after),
    ):
        se[one], se[other] = other, one
    return se


@entry
def _number_corners(
    se: Indices, roots: Indices, in_tree: Mask, leftover: Mask, chords: Indices, corners: Indices
) -> None:
    """Walk round each tree of the cover: a new corner starts after each leftover flag."""
    following = np.empty(len(corners), np.int32)
    offset = 0
    for root in roots:
        degree = 0
        for lap in range(2):
            passed = 0
            flag = signed(root)
            while True:
                if in_tree[unsigned(flag)]:
                    flag ^= 3
                elif lap == 0:
                    degree += leftover[unsigned(flag)]
                else:
                    chords[unsigned(flag), 0] = offset + (passed if passed < degree else 0)
                    if leftover[unsigned(flag)]:
                        following[offset + passed] = flag
                        passed += 1
                    chords[unsigned(flag ^ 3), 1] = offset + (passed if passed < degree else 0)
                flag = signed(se[unsigned(flag ^ 1)])
                if flag == root:
                    break
        corner = offset
        for rank in range(degree):
            corners[corner, _RANK] = rank
            corners[corner, _DEGREE] = degree
            corner = signed(chords[following[corner], 1])
        offset += degree


@kernel
def _closes_in_grid(word: Indices, length: int, chords: Indices, corners: Indices) -> bool:
    heading = east = north = 0
    previous = signed(chords[word[0], 0])
    for step in range(2 * length):
        corner = signed(chords[word[step >> 1], step & 1])
        turn = corners[corner, _RANK] - corners[previous, _RANK] if step & 1 else previous - corner
        previous = corner
        heading = (heading + turn + 2) & 3
        if heading & 1:
            north += 2 - heading
        else:
            east += 1 - heading
    return east == 0 and north == 0


@kernel
def contracts(
    word: Indices, length: int, chords: Indices, corners: Indices, stack: Indices
) -> bool:
    """Whether a closed walk of the cover contracts, given as its `length` essential flags.

    `stack` needs `2 * length` rows.
    """
    if length == 0:
        return True
    previous = signed(chords[word[0], 0])
    degree = signed(corners[previous, _DEGREE])
    if degree == 4:
        return _closes_in_grid(word, length, chords, corners)
    # The stack holds a path with no spur (turn 0) and no bracket (1 2...2 1, or its negative).
    top = -1
    carry = 0
    for step in range(2 * length):
        corner = signed(chords[word[step >> 1], step & 1])
        turn = corners[corner, _RANK] - corners[previous, _RANK] if step & 1 else previous - corner
        previous = corner
        turn = (turn + carry) % degree if top >= 0 else _START
        carry = 0
        if turn == 0:
            carry = signed(stack[top, _TURN])
            stack[top, _REPEATS] -= 1
            top -= stack[top, _REPEATS] == 0
            continue
        straights = 0
        if turn == 1 or turn == degree - 1:
            opening = top - (stack[top, _TURN] == 2 * turn % degree)
            if stack[opening, _TURN] == turn:
                # Move the bracket across its row of quadrilaterals: x 1 2...2 1 y becomes
                # x-1 -2...-2 y-1. This makes no new spur or bracket before y.
                straights = signed(stack[top, _REPEATS]) if opening < top else 0
                carry = degree - turn
                top = opening - 1
                turn = signed(stack[top, _TURN])
                stack[top, _REPEATS] -= 1
                top -= stack[top, _REPEATS] == 0
                if turn != _START:
                    turn = (turn + carry) % degree
        repeats = 1
        while repeats > 0:
            if top < 0 or stack[top, _TURN] != turn:
                top += 1
                stack[top, _TURN] = turn
                stack[top, _REPEATS] = 0
            stack[top, _REPEATS] += repeats
            turn, repeats, straights = 2 * carry % degree, straights, 0
    return top < 0


@entry
def _walk_contracts(word: Indices, chords: Indices, corners: Indices, stack: Indices) -> bool:
    return contracts(word, len(word), chords, corners, stack)


class Quadrangulation:
    """The tables that `contracts` reads."""

    def __init__(self, surface: Surface) -> None:
        se = _with_handles_in_holes(surface)
        # The cotree is the breadth-first one, so that few edges are essential.
        leftover = np.ones(len(se), np.bool_)
        breadth_first(se, FACES, leftover, NO_INDICES, True)
        outside_cotree = leftover.copy()
        entries, _ = breadth_first(se, VERTICES, leftover, NO_INDICES, True)
        #: The corners from which and to which each flag leads. It is *essential* if they differ.
        self.chords = np.zeros((len(se), 2), np.int32)
        self.corners = np.empty((np.count_nonzero(leftover), 2), np.int32)
        roots, in_tree = ~entries[entries < 0], outside_cotree & ~leftover
        _number_corners(se, roots, in_tree, leftover, self.chords, self.corners)

    def is_essential(self, flags: Indices) -> Mask:
        return np.asarray(self.chords[flags, 0] != self.chords[flags, 1])

    def contracts(self, flags: Indices) -> bool:
        """Whether a closed walk of the cover contracts."""
        word = flags[self.is_essential(flags)]
        stack = np.empty((2 * len(word), 2), np.int32)
        return bool(_walk_contracts(word, self.chords, self.corners, stack))
