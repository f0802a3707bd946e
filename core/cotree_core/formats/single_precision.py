"""Positions for STL and GLB, which hold 32-bit floats and whose readers join equal vertices."""

import numpy as np

from cotree_core._mesh.welding import SINGLE_ROUNDING, weld_points
from cotree_core.formats.cracks import OF_EXTENT
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, edge_keys
from cotree_core.model.wording import counted

_MAX_PARTINGS = 8
#: The shares of the mesh's extent by which rounding, and then parting, may move a vertex.
_MOST_ROUNDING, _MOST_PARTING = 1e-4, 1e-3
#: An edge may change by this share of its length, or of the lower quartile of all lengths.
_MOST_CHANGE = 0.05


def offset_of(points: Floats) -> Floats:
    """The centre along each axis on which the mesh lies further from the origin than it is wide.

    It is a 32-bit float, since viewers keep a node's translation as one.
    """
    low, high = np.array([(axis.min() / 2, axis.max() / 2) for axis in points.T]).T
    centre = (low + high).clip(-1e38, 1e38).astype(np.float32).astype(np.float64)
    return np.where(np.abs(centre) / 2 > (high - low).max(), centre, 0.0)


def rounded(points: Floats, triangles: Polygons, title: str) -> tuple[Floats, list[Note]]:
    """Round to single precision, and keep the topology. Refuse if that would change the shape."""
    largest = float(np.abs(points).max())
    if not 1e-30 < largest < 1e38:
        raise _refusal(title, "its coordinates are too large or too small for 32-bit floats")
    extent = max(float(np.ptp(axis)) for axis in points.T)
    edges, sides = np.unique(edge_keys(triangles.corners, triangles.heads()), return_counts=True)
    ends = np.stack(np.divmod(edges, 1 << 32), axis=1)
    rim = np.unique(ends[sides == 1])
    placed = points.astype(np.float32).astype(np.float64)
    _check_shape(points, placed, ends, _MOST_ROUNDING * extent, title)
    # What a reader puts down to rounding, and no less than one step of a float.
    tolerance = max(min(SINGLE_ROUNDING * largest, OF_EXTENT * extent), 2.0**-23 * largest)
    if not (count := int(_part(points, placed, triangles, ends, rim, tolerance, title).sum())):
        return placed, []
    _check_shape(points, placed, ends, _MOST_PARTING * extent, title)
    move = np.abs(placed - points).max()
    text = (
        f"moved {counted(count, 'vertex')} by at most {move:.1g} along each axis, as readers of"
        f" {title} join vertices that coincide"
    )
    return placed, [Note(NoteKind.MOVED_VERTICES, count, text)]


def _refusal(title: str, cause: str) -> InvalidInputError:
    return InvalidInputError(
        f"{title} cannot hold this surface: {cause}; write it as OBJ, OFF or PLY, which are exact"
    )


def _check_shape(points: Floats, placed: Floats, ends: Ids, most_move: float, title: str) -> None:
    moves, (tails, heads) = placed - points, ends.T
    if not (move := np.abs(moves).max()):
        return
    lengths = np.linalg.norm(points[heads] - points[tails], axis=1)
    if not lengths.any():
        return
    changes = np.linalg.norm(moves[heads] - moves[tails], axis=1)
    allowed = _MOST_CHANGE * np.maximum(lengths, np.quantile(lengths[lengths > 0], 0.25))
    if move > most_move or (changes > allowed).any():
        raise _refusal(
            title,
            f"with coordinates as large as {np.abs(points).max():.3g}, its 32-bit floats would move"
            f" vertices by up to {move:.2g} and distort the shape",
        )


def _part(
    points: Floats,
    placed: Floats,
    triangles: Polygons,
    ends: Ids,
    rim: Ids,
    tolerance: float,
    title: str,
) -> Mask:
    """In `placed`, part the vertices that rounding joined, or whose joining would change an edge.

    Each moves into its own faces by a few times the tolerance. Return which ones moved.
    """
    tails, heads = triangles.corners, triangles.heads()
    is_moved, random = np.zeros(len(points), np.bool_), np.random.default_rng(0)
    for attempt in range(_MAX_PARTINGS):
        equals = weld_points(placed, 0.0)
        near = np.arange(len(points))
        near[equals[rim]] = equals[rim[weld_points(placed[rim], tolerance)]]
        targets = near[equals]
        if (targets == np.arange(len(points))).all():
            return is_moved
        joined = targets[ends]
        _, groups, sizes = np.unique(edge_keys(*joined.T), return_inverse=True, return_counts=True)
        # Which of several near vertices a reader joins depends on their order: part them all.
        is_clashing = is_moved | (points != points[equals]).any(axis=1)
        is_clashing[ends[(sizes[groups] > 1) | np.equal(*equals[ends].T)]] = True
        clashing = np.flatnonzero(is_clashing & (np.bincount(targets)[targets] > 1))
        if not len(clashing):
            return is_moved
        inward = np.zeros_like(points)
        for own, other in ((tails, heads), (heads, tails)):
            np.add.at(inward, own, points[other] - points[own])
        steps = inward[clashing] / np.abs(inward[clashing]).max(axis=1, keepdims=True).clip(1e-300)
        # Copies with the same faces round them, or with none of any size, need chance to part.
        steps += random.uniform(-1, 1, steps.shape) * (attempt + 0.25)
        moved = points[clashing] + 4 * tolerance * steps
        placed[clashing], is_moved[clashing] = moved.astype(np.float32), True
    raise _refusal(title, "too many of its vertices are in one place")
