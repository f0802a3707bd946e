"""Names for array types, and conversions that refuse what they would change."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cotree_core.model.errors import InvalidInputError

Indices = NDArray[np.int32]
Ids = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


def integer_array(values: ArrayLike, name: str) -> Ids:
    """Convert to 64-bit integers, refusing what a cast would change."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidInputError(f"{name} must be a regular array of integers") from None
    kind = array.dtype.kind
    if kind != "i" and array.size and (kind != "u" or int(array.max()) >= 2**63):
        raise InvalidInputError(f"{name} must hold integers that fit 64 signed bits")
    return np.asarray(array, np.int64, order="C")


def float_array(values: ArrayLike, name: str) -> Floats:
    """Copy to doubles, refusing text."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO":
            return np.array(array, np.float64, order="C")
    except (ValueError, TypeError, OverflowError):
        pass
    raise InvalidInputError(f"{name} must be a regular array of numbers")
