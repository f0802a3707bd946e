"""A polygon with holes as one outline, which reaches each hole by a bridge and returns by it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.polygons import offsets_of

_Plane = NDArray[np.complex128]
#: A polygon that crosses itself may have no clear bridge, so the search is bounded.
_MOST_TRIES = 200


def bridged(points: Floats, sizes: list[int]) -> Ids:
    """Return the outline as indices. `sizes` divides the points into the outer ring and the holes.

    Holes are taken from right to left, and each bridge leads to the right, so that it cannot cross
    a hole that comes later.
    """
    outline, *holes = np.split(np.arange(len(points)), offsets_of(np.array(sizes))[1:-1])
    if len(outline) < 3:
        return outline
    centred = points - points[0]
    normal = np.cross(centred[outline], centred[np.roll(outline, -1)]).sum(axis=0)
    axis = int(np.abs(normal).argmax())
    plane = centred[:, axis - 2] + 1j * np.copysign(1, normal[axis]) * centred[:, axis - 1]
    for hole in sorted((h for h in holes if len(h) >= 3), key=lambda h: -plane[h].real.max()):
        if _cross(plane[hole], plane[np.roll(hole, -1)]).sum() > 0:
            hole = hole[::-1]
        hole = np.roll(hole, -plane[hole].real.argmax())
        end = _visible_corner(plane[outline] - plane[hole[0]])
        outline = np.concatenate([outline[: end + 1], hole, hole[:1], outline[end:]])
    return outline


def _cross(first: Any, second: Any) -> Any:
    return (np.conj(first) * second).imag


def _visible_corner(ring: _Plane) -> int:
    """The nearest corner of an anticlockwise ring, not to the left, that the origin can see."""
    ahead = np.roll(ring, -1)
    arriving, leaving = ring - np.roll(ring, 1), ahead - ring
    sides = _cross(arriving, -ring) > 0, _cross(leaving, -ring) > 0
    is_facing = np.where(_cross(arriving, leaving) > 0, sides[0] & sides[1], sides[0] | sides[1])
    ranked = np.lexsort((np.abs(ring), ~(is_facing & (ring.real >= 0) | (ring == 0))))
    for corner in ranked[:_MOST_TRIES]:
        end = ring[corner]
        is_crossed = _cross(end, ring) * _cross(end, ahead) < 0
        if not (is_crossed & (_cross(leaving, -ring) * _cross(leaving, end - ring) < 0)).any():
            return int(corner)
    return int(ranked[0])
