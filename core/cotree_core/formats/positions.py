"""Positions for files whose readers join vertices that coincide, or that hold 32-bit floats."""

import numpy as np

from cotree_core._mesh.welding import SINGLE_ROUNDING, weld_points
from cotree_core.formats.cracks import OF_EXTENT
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, edge_keys
from cotree_core.model.wording import counted

_MAX_PARTINGS = 8
#: trimesh joins the vertices of any format that lie this near, whatever the size of the mesh.
_JOINED = 2e-8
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


def parted(points: Floats, polygons: Polygons) -> tuple[Floats, list[Note]]:
    """Move the vertices that coincide apart, in double precision."""
    largest, placed = float(np.abs(points).max()), points.copy()
    if largest > 1e150 or not (reach := _reach(points)):
        return points, []
    tolerance = max(reach, 2.0**-50 * largest)
    _part(points, placed, polygons, np.arange(0), tolerance, np.float64)
    return placed, _moved_note(points, placed, points)


def _reach(points: Floats) -> float:
    return min(_JOINED, _MOST_ROUNDING * float(np.ptp(points, axis=0).max()))


def _moved_note(points: Floats, placed: Floats, unmoved: Floats) -> list[Note]:
    count, move = int((placed != unmoved).any(axis=1).sum()), np.abs(placed - points).max()
    text = (
        f"moved {counted(count, 'vertex')} by at most {move:.1g} along each axis, as other"
        " programs join vertices that coincide"
    )
    return [Note(NoteKind.MOVED_VERTICES, count, text)] if count else []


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
    unmoved = placed.copy()
    if not _part(points, placed, triangles, rim, max(tolerance, _reach(points)), np.float32):
        raise _refusal(title, "too many of its vertices are in one place")
    if notes := _moved_note(points, placed, unmoved):
        _check_shape(points, placed, ends, _MOST_PARTING * extent, title)
    return placed, notes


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
    points: Floats, placed: Floats, polygons: Polygons, rim: Ids, tolerance: float, precision: type
) -> bool:
    """In `placed`, part the vertices that coincide, and those of `rim` within the tolerance.

    Each moves into its own faces by a few times the tolerance. Return whether all are apart.
    """
    reach, random = _reach(points), np.random.default_rng(0)
    for attempt in range(_MAX_PARTINGS):
        equals = weld_points(placed, reach)
        near = np.arange(len(points))
        near[equals[rim]] = equals[rim[weld_points(placed[rim], tolerance)]]
        targets = near[equals]
        # Which of several near vertices a reader joins depends on their order: part them all.
        clashes = np.bincount(targets)[targets] > 1
        if not len(clashing := np.flatnonzero(clashes)):
            return True
        tails, heads = polygons.corners, polygons.heads()
        inward = np.zeros_like(points)
        for own, other in ((tails, heads), (heads, tails)):
            sides = np.flatnonzero(clashes[own])
            np.add.at(inward, own[sides], points[other[sides]] - points[own[sides]])
        steps = inward[clashing] / np.abs(inward[clashing]).max(axis=1, keepdims=True).clip(1e-300)
        # Copies with the same faces round them, or with none of any size, need chance to part.
        steps += random.uniform(-1, 1, steps.shape) * (attempt + 0.25)
        placed[clashing] = (points[clashing] + 4 * tolerance * steps).astype(precision)
    return False
