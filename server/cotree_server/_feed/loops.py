"""A map's generators, encoded for the subscribers of that topic."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cotree.wire.events import generator_fragments, loop_pieces
from cotree_core import CutsetDelta, Loop
from cotree_core.hosting import Retracer
from cotree_core.model.arrays import Ids
from cotree_core.model.polygons import offsets_of
from cotree_server._errors import past_limit
from cotree_server._memory import costs
from cotree_server._memory.budget import TRIFLE, Grant
from cotree_server._pacing import paced
from cotree_server._positions import PlacedDelta, Positions
from cotree_server._resources import Resources

_POINTER_BYTES = 8
#: Besides the loops, a pass holds those that they replace, and encodings.
_COPIES = 3
#: Encoding loops of more edges is heavy work. A few edits change fewer, and must not be late.
_HEAVY_EDGES = 500_000
#: A loop itself costs as much as this many of its edges.
_EDGES_A_LOOP = 100

#: A loop's edge and hole.
_Key = tuple[int | None, int | None]

_versions = itertools.count(1)


class LoopSet(NamedTuple):
    """All generators at one moment."""

    #: Tells sets apart, for one owner.
    version: int
    #: The set that `difference` starts from.
    previous_version: int | None
    #: Fragments that lead from that set to this one.
    difference: list[bytes]
    #: Gives fragments that lead from any set to this one.
    replacement: Callable[[], Iterable[bytes]]
    #: The memory that it does not share with the set before.
    nbytes: int
    #: The size of `replacement`.
    whole_bytes: int


class LoopEncoder:
    """Follows a cutset, and traces and encodes only the loops that change. One thread at a time.

    If all of its deltas are placed, the loops have their positions.
    """

    def __init__(self, resources: Resources, whole: CutsetDelta, grant: Grant) -> None:
        self._cutset, self._unread = Retracer(), [whole]
        self._grant = grant
        self._ids = self._whole_bytes = 0
        self._positions = Positions()
        self._heavy = resources.pacer.heavy
        self._max_ids = resources.settings.max_result_ids
        self._pieces: dict[_Key, list[bytes]] = {}
        self._latest: LoopSet | None = None

    def after(self, deltas: Sequence[CutsetDelta]) -> LoopSet:
        """Give the loops after these changes: the same set as before, if none of them changed."""
        deltas, self._unread, needed = [*self._unread, *deltas], [], 0
        edge_count = len(self._cutset) + sum(len(delta.edges) for delta in deltas)

        def take(nbytes: int) -> None:
            nonlocal needed
            needed += _COPIES * nbytes
            self._grant.raise_to(costs.followed_cutset(edge_count) + needed)

        old = self._cutset.loops
        take(costs.loops(len(old), self._ids))
        self._cutset.apply(deltas)
        traced = within_limit(self._max_ids, self._cutset.retraced(), take)
        changed = {(loop.edge, loop.hole): loop for loop in traced}
        removed = [old[key] for key in old.keys() - self._cutset.loops.keys()]
        outdated = *removed, *(old[key] for key in changed if key in old)
        self._ids += sum(map(_ids_in, traced)) - sum(map(_ids_in, outdated))
        _check_limit(self._ids, self._max_ids)
        if placed := [delta for delta in deltas if isinstance(delta, PlacedDelta)]:
            loops = list(self._cutset.loops.values())
            rows = [*(one.vertices for one in placed), *(loop.vertices for loop in loops)]
            take(costs.positions(edge_count + sum(map(len, rows))))
            moved = _through(self._positions.apply(placed, self._cutset), loops)
            changed |= {(loop.edge, loop.hole): loop for loop in moved}
            for key, loop in changed.items():
                changed[key] = replace(loop, positions=self._positions.of(loop.vertices))
        before = self._latest
        if before is not None and not changed and not removed:
            return before
        for loop in removed:
            self._whole_bytes -= sum(map(len, self._pieces.pop((loop.edge, loop.hole))))
        pieces_of_each = ((key, loop_pieces(loop)) for key, loop in paced(changed.items()))
        is_heavy = sum(_EDGES_A_LOOP + len(loop.edges) for loop in changed.values()) > _HEAVY_EDGES
        encoded = self._heavy(dict, pieces_of_each) if is_heavy else dict(pieces_of_each)
        for key, pieces in encoded.items():
            self._whole_bytes += sum(map(len, pieces)) - sum(map(len, self._pieces.get(key, ())))
        self._pieces |= encoded
        difference = [] if before is None else list(generator_fragments(encoded.values(), removed))
        self._latest = LoopSet(
            next(_versions),
            None if before is None else before.version,
            difference,
            functools.partial(generator_fragments, list(self._pieces.values()), replace=True),
            2 * sum(map(len, difference)) + _POINTER_BYTES * len(self._pieces),
            self._whole_bytes,
        )
        return self._latest


def _through(vertices: Ids, loops: list[Loop]) -> list[Loop]:
    """Give the loops that pass one of the vertices."""
    if not (len(vertices) and loops):
        return []
    starts = offsets_of(np.array([len(loop.vertices) for loop in loops]))[:-1]
    is_met = np.isin(np.concatenate([loop.vertices for loop in loops]), vertices)
    return list(itertools.compress(loops, np.logical_or.reduceat(is_met, starts)))


def within_limit(max_ids: int, loops: Iterable[Loop], take: Callable[[int], None]) -> list[Loop]:
    """List loops, taking their memory as they come, and give up once they pass the limit."""
    kept, ids, coordinates, taken = [], 0, 0, 0
    for loop in loops:
        kept.append(loop)
        ids += _ids_in(loop)
        coordinates += 0 if loop.positions is None else loop.positions.size
        _check_limit(ids, max_ids)
        if (lack := costs.loops(len(kept), ids + coordinates) - taken) > 0:
            take(lack + TRIFLE // 2)
            taken += lack + TRIFLE // 2
    return kept


def _ids_in(loop: Loop) -> int:
    return len(loop.vertices) + len(loop.edges)


def _check_limit(ids: int, max_ids: int) -> None:
    if ids > max_ids:
        raise past_limit("the generators are too long: ask for some", "max_result_ids", max_ids)
