"""Telling small handles from large ones by their sizes alone."""

import numpy as np
from numpy.typing import ArrayLike

#: Two neighbouring sizes have a real gap between them if one is this many times the other.
_LEAST_RATIO = 2


def suggested_threshold(lengths: ArrayLike) -> float | None:
    """Give a length in the middle of the widest real gap, or None if the sizes have no such gap."""
    sizes = np.sort(np.asarray(lengths, np.float64))
    below, above = sizes[:-1], sizes[1:]
    is_real = (above / _LEAST_RATIO >= below) & (above > 0)
    if not is_real.any():
        return None
    # The padding keeps a gap between two tiny handles from winning.
    padding = np.median(sizes[sizes > 0])
    widest = np.where(is_real, (above + padding) / (below + padding), 0).argmax()
    return float(below[widest] / 2 + above[widest] / 2)
