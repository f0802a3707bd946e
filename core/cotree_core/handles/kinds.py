"""Telling a tracked handle from a tunnel, by the test of `repair.kinds` on its two loops."""

import numpy as np

from cotree_core._jit.jit import entry, kernel, signed, unsigned
from cotree_core.handles.blocks import Cycle
from cotree_core.handles.view import View
from cotree_core.model.arrays import Floats, Indices
from cotree_core.model.repairs import HANDLE, TUNNEL
from cotree_core.repair.kinds import are_linked, below
from cotree_core.repair.vectors import Vector, dot, minus, moved, normal, point


@kernel
def _face_normal(se: Indices, tails: Indices, points: Floats, first: int) -> Vector:
    """Of the face on a flag's left, twice as long as its area."""
    corner, total = point(points, tails[unsigned(first >> 1)]), (0.0, 0.0, 0.0)
    flag = signed(se[unsigned(first ^ 2)])
    while flag != first:
        tail, head = tails[unsigned(flag >> 1)], tails[unsigned(flag >> 1 ^ 1)]
        total = moved(total, normal(corner, point(points, tail), point(points, head)), 1.0)
        flag = signed(se[unsigned(flag ^ 2)])
    return total


@entry
def _volume(se: Indices, tails: Indices, points: Floats, starts: Indices, origin: Floats) -> float:
    total = 0.0
    for start in starts:
        corner = minus(point(points, tails[start >> 1]), point(origin, 0))
        total += dot(corner, _face_normal(se, tails, points, signed(start)))
    return total / 6


@entry
def _sunken(se: Indices, tails: Indices, points: Floats, crossed: Indices) -> Floats:
    path = np.empty((len(crossed), 3))
    for step in range(len(crossed)):
        flag = signed(crossed[step])
        tail, head = point(points, tails[flag >> 1]), point(points, tails[flag >> 1 ^ 1])
        left, right = (
            _face_normal(se, tails, points, flag),
            _face_normal(se, tails, points, flag ^ 3),
        )
        path[step, 0], path[step, 1], path[step, 2] = below(tail, head, left, right)
    return path


def facing(view: View) -> int:
    """1 if the faces, as they were given, enclose a positive volume; -1 if a negative one; or 0."""
    starts = view.face_starts()
    if view.positions is None or len(starts := starts[starts >= 0]) == 0:
        return 0
    sample = starts[:: 1 + len(starts) // 1024]
    origin = view.positions[view.tails[sample >> 1]].mean(axis=0, keepdims=True)
    volume = _volume(view.se, view.tails, view.positions, starts, origin)
    return int(volume > 0) - int(volume < 0)


def kind_of(view: View, loop: Cycle, crosser: Cycle, outward: int) -> str | None:
    """`outward` is the map's `facing`. There is no kind where the faces' windings disagree."""
    winding = view.winding(crosser.flags)
    if view.positions is None or winding * outward == 0:
        return None
    path = _sunken(view.se, view.tails, view.positions, crosser.crossed)
    linked = are_linked(view.positions[view.tails[loop.flags >> 1]], path)
    return HANDLE if linked == (winding * outward > 0) else TUNNEL
