"""Lists of polygons as flat arrays."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cotree_core.model.arrays import Floats, Ids, Indices, Mask, float_array, integer_array
from cotree_core.model.errors import InvalidInputError


class Polygons(NamedTuple):
    """Face `f` has the corners from `offsets[f]` up to `offsets[f + 1]`.

    A corner also names the side that leads from it to the next corner.
    """

    #: The vertex index of each corner.
    corners: Indices
    offsets: Ids
    #: The place of each face in the list that was given.
    face_ids: Ids

    @classmethod
    def of(cls, corners: Ids | Indices, sizes: Ids | Indices) -> "Polygons":
        """Divide vertex indices, which must be below 2**31, into faces of these sizes."""
        return cls(corners.astype(np.int32, copy=False), offsets_of(sizes), np.arange(len(sizes)))

    @property
    def sizes(self) -> Ids:
        return np.diff(self.offsets)

    def owners(self) -> Indices:
        """Return the face of each corner."""
        return np.repeat(np.arange(len(self.face_ids), dtype=np.int32), self.sizes)

    def heads(self) -> Indices:
        """Return the vertex at which each side ends."""
        return self.corners[next_corners(self.offsets)]

    def with_faces(self, kept: Mask) -> "Polygons":
        sizes = self.sizes
        corners = self.corners[np.repeat(kept, sizes)]
        return Polygons(corners, offsets_of(sizes[kept]), self.face_ids[kept])

    def with_corners(self, kept: Mask) -> "Polygons":
        return Polygons(self.corners[kept], offsets_of(kept)[self.offsets], self.face_ids)


def edge_keys(tails: Ids | Indices, heads: Ids | Indices) -> Ids:
    """Return one number for each unordered pair of vertex indices."""
    keys: Ids = np.minimum(tails, heads).astype(np.int64) << 32 | np.maximum(tails, heads)
    return keys


def spans(starts: Ids, sizes: Ids | Indices, step: int = 1) -> Ids:
    """Concatenate the runs of `sizes[i]` numbers, `step` apart, from `starts[i]` on."""
    offsets = offsets_of(sizes) * step
    items = np.repeat(starts - offsets[:-1], sizes)
    items += np.arange(0, offsets[-1], step)
    return items


def offsets_of(sizes: Ids | Indices | Mask) -> Ids:
    """Return where each run of these sizes starts, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=offsets[1:])
    return offsets


def next_corners(offsets: Ids) -> Ids:
    """Return the successor of each item in its own run, cyclically."""
    following = np.arange(1, offsets[-1] + 1)
    filled = offsets[:-1] < offsets[1:]
    following[offsets[1:][filled] - 1] = offsets[:-1][filled]
    return following


def checked_points(positions: ArrayLike) -> Floats:
    """Return a copy of shape (vertices, 3); points in the plane get z = 0."""
    with np.errstate(invalid="ignore", over="ignore"):
        points = float_array(positions, "positions")
    if points.shape == (0,):
        return points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InvalidInputError(f"positions must have 2 or 3 columns, not the shape {points.shape}")
    return points if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 1)))


def flat_lists(
    lists: ArrayLike | Sequence[Sequence[int]], sizes: ArrayLike | None, name: str, sizes_name: str
) -> tuple[Ids, Ids]:
    """Flatten a table or a list of lists of integers, or check a flat array against its sizes."""
    if sizes is not None:
        items, counts = integer_array(lists, name), integer_array(sizes, sizes_name)
        if items.ndim != 1 or counts.ndim != 1:
            raise InvalidInputError(f"{name} and {sizes_name} must both be flat arrays")
        # A negative count is a huge unsigned one.
        if counts.view(np.uint64).max(initial=0) > len(items) or counts.sum() != len(items):
            raise InvalidInputError(
                f"{sizes_name} must be counts that add up to the {len(items)} items of {name}"
            )
        return items, counts
    if hasattr(lists, "mask") and np.ndim(lists) == 2 and np.ma.is_masked(lists):
        # netCDF pads short rows so. What lies under the mask means nothing.
        return integer_array(np.ma.compressed(lists), name), np.ma.count(lists, axis=1)
    if isinstance(lists, list | tuple) or getattr(lists, "dtype", None) == np.object_:
        rows: Sequence[Sequence[int]] = lists  # type: ignore[assignment]
        try:
            counts = np.fromiter(map(len, rows), np.int64, len(rows))
            items = integer_array(list(itertools.chain.from_iterable(rows)), name)
        except TypeError:
            pass
        else:
            if items.ndim == 1:
                return items, counts
    else:
        table = integer_array(lists, name)
        if table.ndim == 2 or table.shape == (0,):
            return table.ravel(), np.broadcast_to(np.int64(table.shape[-1]), len(table))
    raise InvalidInputError(
        f"{name} must be lists of integers: a table, a list of lists, or flat with {sizes_name}"
    )
