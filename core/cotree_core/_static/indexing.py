"""From public ids to the indices of a `Surface`, many at a time."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.surface import Surface

MISSING = -1


def indices_of(ids: Ids, wanted: Ids) -> Indices:
    """Return the place of each wanted id among the ascending `ids`, or MISSING."""
    indices = np.empty(len(wanted), np.int32)
    _look_up(ids, wanted, np.zeros(2 << len(ids).bit_length(), np.int32), indices)
    return indices


@entry
def _look_up(ids: Ids, wanted: Ids, guesses: Indices, indices: Indices) -> None:
    """Ids come in runs, so their low bits nearly always tell them apart. Otherwise, bisect."""
    mask, highest = len(guesses) - 1, ids[-1] if len(ids) else -1
    for index in range(len(ids)):
        guesses[unsigned(ids[index] & mask)] = index + 1
    for place in range(len(wanted)):
        one = wanted[place]
        low = signed(guesses[unsigned(one & mask)]) - 1 if one <= highest else MISSING
        if low >= 0 and ids[unsigned(low)] != one:
            # The guess is the highest id with those bits.
            low, high = 0, low
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if ids[unsigned(middle)] < one else (low, middle)
            low = low if ids[unsigned(low)] == one else MISSING
        indices[place] = low


def principal_vertices(surface: Surface) -> Indices:
    """For each vertex, the lowest of those that were split from the same pinched vertex."""
    principals = np.arange(len(surface.vertex_ids), dtype=np.int32)
    if surface.originals is not None:
        copies = np.flatnonzero(surface.originals != surface.vertex_ids)
        originals, first, group = np.unique(
            surface.originals[copies], return_index=True, return_inverse=True
        )
        alive = indices_of(surface.vertex_ids, originals)
        principals[copies] = np.where(alive == MISSING, copies[first], alive)[group]
    return principals


def named_vertices(surface: Surface, principals: Indices, wanted: Ids) -> Indices:
    """The principal vertex for each id, or MISSING. A copy stands in for a removed original."""
    indices = indices_of(surface.vertex_ids, wanted)
    if surface.originals is None:
        return indices
    indices = np.append(principals, np.int32(MISSING)).take(indices)
    stand_ins = np.unique(principals[surface.originals != surface.vertex_ids])
    stand_ins = stand_ins[np.argsort(surface.originals[stand_ins])]
    gone = np.flatnonzero(indices == MISSING)
    found = indices_of(surface.originals[stand_ins], wanted[gone])
    indices[gone] = np.append(stand_ins, MISSING)[found]
    return indices
