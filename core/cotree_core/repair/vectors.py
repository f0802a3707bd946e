"""Points and vectors in space as tuples, for kernels."""

import math

from cotree_core._jit.jit import inlined, unsigned
from cotree_core.model.arrays import Floats

Vector = tuple[float, float, float]


@inlined
def point(points: Floats, vertex: int) -> Vector:
    row = unsigned(vertex)
    return points[row, 0], points[row, 1], points[row, 2]


@inlined
def minus(first: Vector, second: Vector) -> Vector:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@inlined
def moved(start: Vector, direction: Vector, factor: float) -> Vector:
    """`start + factor * direction`."""
    x, y, z = direction
    return start[0] + factor * x, start[1] + factor * y, start[2] + factor * z


@inlined
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def cross(first: Vector, second: Vector) -> Vector:
    (x, y, z), (u, v, w) = first, second
    return y * w - z * v, z * u - x * w, x * v - y * u


@inlined
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@inlined
def unit(vector: Vector) -> Vector:
    """The zero vector stays as it is."""
    length = norm(vector)
    return moved((0.0, 0.0, 0.0), vector, 1 / length if length else 0.0)


@inlined
def normal(first: Vector, second: Vector, third: Vector) -> Vector:
    """A triangle's normal, twice as long as its area."""
    return cross(minus(second, first), minus(third, first))
