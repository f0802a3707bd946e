"""Finding the points that coincide, exactly or within a tolerance."""

import secrets

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Floats, Ids, Indices

_HASH_BITS = 40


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
