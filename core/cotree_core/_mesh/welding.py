"""Finding the points that coincide, exactly or within a tolerance."""

import secrets

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Floats, Ids, Indices

_HASH_BITS = 40
#: A crack is narrower than this part of the median boundary edge.
CRACK_OF_EDGE = 1e-2
#: What rounding does to sums of doubles and of singles, as parts of the largest coordinate.
DOUBLE_ROUNDING, SINGLE_ROUNDING = 1e-11, 1e-6
#: A little more than the diagonal of a unit cube, so that each coordinate may be a step off.
_DIAGONAL = 1.75


def rounding_of(points: Floats, shape: Floats) -> Floats:
    """For each axis, how far apart rounding may have put two copies of one of these finite points.

    Sums in single precision lose a few steps at the size of the shape, wherever it then lies.
    Storing it loses one more step of the digits that the coordinates are seen to have.
    """
    shape = np.nan_to_num(shape, posinf=0, neginf=0)
    sizes = np.abs(points[:: len(points) // 1000 + 1])
    largest = np.array([max(-axis.min(), axis.max()) for axis in points.T])
    extent = max(float(np.ptp(SINGLE_ROUNDING * axis)) for axis in shape.T)
    reach = np.full(3, min(extent, 4 * _single_step(np.abs(shape).max())))
    with np.errstate(all="ignore"):
        for step, slack in (_single_step, 0.1), (_seven_digit_step, 1e-3):
            steps = np.nan_to_num(sizes / step(sizes))
            fits = (np.abs(steps - np.rint(steps)) < slack).all(axis=0)
            reach = np.maximum(reach, np.where(fits, _DIAGONAL * step(largest), 0))
    return reach


def _single_step(sizes: Floats) -> Floats:
    return np.spacing(sizes) * 2.0**29


def _seven_digit_step(sizes: Floats) -> Floats:
    steps: Floats = 10 ** (np.floor(np.log10(sizes)) - 6)
    return steps


def weld_within(points: Floats, reach: Floats) -> Indices:
    """Like `weld_points`, with a tolerance of its own along each axis."""
    if not (least := float(reach.min())):
        return weld_points(points, 0.0)
    return weld_points(points * (least / reach), least)


def weld_points(points: Floats, tolerance: float) -> Indices:
    """Send each finite point to the first earlier *kept* point within `tolerance`, or keep it.

    So no point moves further than the tolerance. Kept points lie apart, so a cell of the grid
    holds few of them, and the expected time is linear whatever the tolerance.
    """
    points = np.ascontiguousarray(points + 0.0)  # Negative zero becomes zero.
    if tolerance == 0:
        own = other = _hashes(points)
    else:
        # In cells wider than twice the tolerance, a partner is in the own or the nearer cell.
        with np.errstate(all="ignore"):
            scaled = points / tolerance / 4
            cells = np.floor(scaled)
            nearer = np.where(scaled - cells < 0.5, cells - 1, cells + 1)
        # Further out, doubles are spaced more widely than the tolerance.
        gridded = np.abs(scaled) < 2.0**53
        own, other = _hashes(np.where(gridded, [cells + 0.0, nearer + 0.0], points))
    buckets = np.full(1 << (2 * len(points)).bit_length(), -1, np.int32)
    return _first_kept_within(points, float(tolerance), own, other, buckets)


def _hashes(coordinates: Floats) -> Ids:
    """Hash each coordinate, with a fresh salt for each axis so that no file can aim at a bucket."""
    salts = np.frombuffer(secrets.token_bytes(24), np.uint64)
    mixed = coordinates.view(np.uint64) ^ salts
    for _ in range(2):
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed >>= np.uint64(64 - _HASH_BITS)
    return mixed.view(np.int64)


@entry
def _first_kept_within(
    points: Floats, tolerance: float, own: Ids, other: Ids, buckets: Indices
) -> Indices:
    targets = np.empty(len(points), np.int32)
    chain = np.empty(len(points), np.int32)
    mask = len(buckets) - 1
    for point in range(len(points)):
        target = point
        for choice in range(8 if tolerance > 0 else 1):
            bucket = 0
            for axis in range(3):
                bucket ^= other[point, axis] if choice >> axis & 1 else own[point, axis]
            kept = signed(buckets[unsigned(bucket & mask)])
            while kept >= 0:
                square = 0.0
                for axis in range(3):
                    gap = abs(points[point, axis] - points[unsigned(kept), axis])
                    if gap > tolerance:
                        square = 2.0
                    elif gap > 0:
                        square += (gap / tolerance) * (gap / tolerance)
                if square <= 1 and kept < target:
                    target = kept
                kept = signed(chain[unsigned(kept)])
        targets[point] = target
        if target == point:
            bucket = (own[point, 0] ^ own[point, 1] ^ own[point, 2]) & mask
            chain[point] = buckets[unsigned(bucket)]
            buckets[unsigned(bucket)] = point
    return targets
