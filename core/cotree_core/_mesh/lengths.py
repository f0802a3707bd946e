"""The one formula for the length of an edge."""

import math

from cotree_core._jit.jit import inlined


@inlined
def length_of(x: float, y: float, z: float) -> float:
    """Of a vector, also where its square would overflow or lose digits."""
    square = x * x + y * y + z * z
    return math.sqrt(square) if 1e-290 < square < 1e290 else math.hypot(math.hypot(x, y), z)
