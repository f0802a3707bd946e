"""plantri's planar_code: for each graph its size, then each vertex's neighbours in cyclic order.

The code may have 8 or 16 bits a number, and files may be joined end to end. Parallel edges are
paired so that the graph is plane. Two loops at one vertex are refused, because the code does not
say how their ends pair. A graph's edges times its bundles of parallel edges may be at most
10,000,000.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cotree_core._mesh.rotation import surface_from_rotation_system
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Ids
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.polygons import offsets_of
from cotree_core.model.surface import Surface
from cotree_core.model.surface_arrays import check_edge_count

PLANAR_HEADER = re.compile(rb">>planar_code(?: (le|be))?<<")
#: Each bundle of parallel edges costs a pass over the graph; this bounds the edges so passed.
_MAX_BUNDLE_WORK = 10**7


def split_planar_code(data: bytes) -> Iterator[NDArray[np.generic]]:
    """Give each graph's lists of neighbours, numbered from 1, with a 0 after each list."""
    header = PLANAR_HEADER.match(data)
    if not header and data.startswith(b">>"):
        raise InvalidInputError("the header is not >>planar_code<<")
    place = header.end() if header else 0
    while place < len(data):
        # Files that were joined have a header each.
        if another := PLANAR_HEADER.match(data, place):
            header, place = another, another.end()
            continue
        # A zero byte announces 16-bit entries.
        is_wide = data[place] == 0
        place += is_wide
        entry = _wide_type(data, place, header and header[1]) if is_wide else np.dtype(np.uint8)
        entries = np.frombuffer(data, entry, (len(data) - place) // entry.itemsize, place)
        vertex_count = int(entries[0]) if len(entries) else 1
        if vertex_count == 0:
            raise InvalidInputError(f"byte {place}: a graph has no vertices")
        window = 8 * vertex_count
        while len(zeros := np.flatnonzero(entries[:window] == 0)) < vertex_count:
            if window >= len(entries):
                raise InvalidInputError(
                    f"the file is truncated at byte {len(data)}, in the neighbours of vertex"
                    f" {len(zeros) + 1} of the graph at byte {place}"
                )
            window *= 2
        stop = int(zeros[vertex_count - 1]) + 1
        yield entries[1:stop]
        place += stop * entry.itemsize


def _wide_type(data: bytes, place: int, declared: bytes | None) -> np.dtype[np.uint16]:
    """Without a declared order, writers use their machine's: take the one whose start is valid."""
    if declared:
        return np.dtype("<u2" if declared == b"le" else ">u2")
    little = np.frombuffer(data, "<u2", min((len(data) - place) // 2, 1024), place)
    if not len(little):
        return little.dtype
    smaller, larger = sorted((little, little.view(">u2")), key=lambda entries: int(entries[0]))
    in_graph = (smaller == 0).cumsum() < smaller[0]
    return (smaller if (smaller[in_graph] <= smaller[0]).all() else larger).dtype


def planar_surface(entries: Ids, max_edges: int) -> Surface:
    """Build one graph of `split_planar_code`. Messages number the vertices from 1, like it."""
    degrees = np.diff(np.flatnonzero(entries == 0), prepend=-1) - 1
    count = len(degrees)
    check_edge_count((len(entries) - count) // 2, max_edges)
    tails, heads = np.repeat(np.arange(count), degrees), entries[entries > 0] - 1
    if (heads >= count).any():
        wrong = heads.argmax()
        raise InvalidInputError(
            f"vertex {tails[wrong] + 1} lists vertex {heads[wrong] + 1}, but there are {count}"
        )
    keys, reverse_keys = tails * count + heads, heads * count + tails
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    own, other = np.searchsorted(sorted_keys, [keys, reverse_keys])
    times, reverse_times = np.searchsorted(sorted_keys, [keys, reverse_keys], "right") - [
        own,
        other,
    ]
    is_loop = tails == heads
    unmatched = (times != reverse_times) | is_loop & (times % 2 == 1)
    if unmatched.any():
        wrong = unmatched.argmax()
        raise InvalidInputError(
            f"vertex {tails[wrong] + 1} lists vertex {heads[wrong] + 1}, which does not list it"
            " back as often"
        )
    if (is_loop & (times > 2)).any():
        vertex = tails[(is_loop & (times > 2)).argmax()] + 1
        raise InvalidInputError(
            f"vertex {vertex} has several loops, and planar_code does not say how their ends pair"
        )
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    rank -= own
    # Parallel edges leave one end in the order opposite to that in which they leave the other.
    shifts = is_loop.astype(np.int64)
    bundles = np.flatnonzero((tails < heads) & (times > 1) & (rank == 0))
    if len(bundles) * len(tails) > 2 * _MAX_BUNDLE_WORK:
        raise LimitError(f"{len(bundles)} bundles of parallel edges are too many at this size")
    for first in bundles:
        near, far = (order[start : start + times[first]] for start in (own[first], other[first]))
        shifts[near] = shifts[far] = _bundle_shift(tails, heads, offsets_of(degrees), near, far)
    mates = order[other + (shifts - rank) % times]
    is_first = np.arange(len(mates)) < mates
    edges = is_first.cumsum() - 1
    surface = surface_from_rotation_system(
        np.where(is_first, edges, edges[mates]), degrees=degrees, max_edges=max_edges
    )
    if len(bundles):
        components = label_components(count, surface.ends).max() + 1
        if count - len(surface.edge_ids) + len(surface.face_ids) != 2 * components:
            raise InvalidInputError(
                "the graph has parallel edges and is not plane, so their ends cannot be paired"
            )
    return surface


def _bundle_shift(tails: Ids, heads: Ids, offsets: Ids, near: Ids, far: Ids) -> int:
    """Return the `s` for which `near[i]` and `far[s - i]` are one edge.

    A part of the graph that touches both ends lies between the same two edges at each. Without
    such a part any `s` is plane, and plantri pairs the first mentions.
    """
    ends = tails[near[0]], tails[far[0]]
    apart = ~np.isin(tails, ends) & ~np.isin(heads, ends)
    parts = label_components(
        len(offsets) - 1, np.stack([tails[apart], heads[apart]], axis=1).astype(np.int32)
    )
    around = [np.arange(offsets[end], offsets[end + 1]) for end in ends]
    around = [darts[~np.isin(heads[darts], ends)] for darts in around]
    shared, at_near, at_far = np.intersect1d(
        parts[heads[around[0]]], parts[heads[around[1]]], return_indices=True
    )
    if not len(shared):
        return 0
    after = np.searchsorted(near, around[0][at_near[0]]) - 1
    return int(after + np.searchsorted(far, around[1][at_far[0]]))
