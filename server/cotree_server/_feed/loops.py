"""A map's generators, encoded for the subscribers of that topic."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cotree.wire.events import generator_fragments, loop_pieces
from cotree_core import Cutset, CutsetDelta, Loop
from cotree_core.model.arrays import Ids
from cotree_core.model.polygons import offsets_of
from cotree_server._errors import past_limit
from cotree_server._memory import costs
from cotree_server._memory.budget import TRIFLE, Grant
from cotree_server._positions import PlacedDelta, Positions
from cotree_server._resources import Resources

_POINTER_BYTES = 8
#: Besides the loops, a pass holds those that they replace, and encodings.
_COPIES = 3
#: A cutset takes in this many edges in about a millisecond.
_EDGES_A_STEP = 256
_EDGE_COLUMNS = "edges", "ends", "is_leftover", "is_odd"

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
        self._cutset = Cutset()
        self._grant = grant
        self._cutset_edges = len(whole.edges)
        self._whole_bytes = 0
        self._unread = _in_steps(whole)
        self._positions = Positions()
        self._unplaced = [whole]
        self._paced = resources.paced
        self._max_ids = resources.settings.max_result_ids
        #: By a loop's edge and hole.
        self._pieces: dict[tuple[int | None, int | None], list[bytes]] = {}
        self._latest: LoopSet | None = None

    def after(self, deltas: Sequence[CutsetDelta]) -> LoopSet:
        """Give the loops after these changes: the same set as before, if none of them changed."""
        self._grant.raise_to(costs.followed_cutset(self._cutset_edges))
        for delta in self._paced(itertools.chain(self._unread, _netted(deltas))):
            self._cutset.apply(delta)
        needed = 0

        def take(nbytes: int) -> None:
            nonlocal needed
            needed += _COPIES * nbytes
            self._grant.raise_to(costs.followed_cutset(self._cutset_edges) + needed)

        loops = within_limit(self._max_ids, self._paced(self._cutset), take)
        changed, removed = self._cutset.changed_generators()
        placed = [delta for delta in (*self._unplaced, *deltas) if isinstance(delta, PlacedDelta)]
        self._unplaced = []
        if placed:
            rows = [*(one.vertices for one in placed), *(loop.vertices for loop in loops)]
            take(costs.positions(self._cutset_edges + sum(map(len, rows))))
            moved = _through(self._positions.apply(placed, self._cutset), loops)
            changed = list({(loop.edge, loop.hole): loop for loop in changed + moved}.values())
            changed = [replace(one, positions=self._positions.of(one.vertices)) for one in changed]
        before = self._latest
        if before is not None and not changed and not removed:
            return before
        for loop in removed:
            self._whole_bytes -= sum(map(len, self._pieces.pop((loop.edge, loop.hole))))
        encoded = {(loop.edge, loop.hole): loop_pieces(loop) for loop in self._paced(changed)}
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


def _in_steps(whole: CutsetDelta) -> Iterator[CutsetDelta]:
    """Give small deltas that add up to a whole cutset. The first has all of its holes."""
    rest = whole
    for start in range(0, max(len(whole.edges), 1), _EDGES_A_STEP):
        rows = slice(start, start + _EDGES_A_STEP)
        yield replace(rest, **{name: getattr(whole, name)[rows] for name in _EDGE_COLUMNS})
        rest = CutsetDelta()


def _netted(deltas: Sequence[CutsetDelta]) -> Iterator[CutsetDelta]:
    """Give deltas of the same effect that name each edge once, as large batches swap many back."""
    if len(deltas) < 2:
        yield from deltas
        return
    named = np.concatenate([ids for one in deltas for ids in (one.edges, one.removed_edges)])
    counts = [len(ids) for one in deltas for ids in (one.edges, one.removed_edges)]
    has_row = np.repeat([True, False] * len(deltas), counts)
    is_last = np.zeros(len(named), np.bool_)
    is_last[len(named) - 1 - np.unique(named[::-1], return_index=True)[1]] = True
    rows = {
        name: np.concatenate([getattr(one, name) for one in deltas])[is_last[has_row]]
        for name in _EDGE_COLUMNS
    }
    yield CutsetDelta(**rows, removed_edges=named[is_last & ~has_row])
    no_edges = {name: getattr(CutsetDelta(), name) for name in (*_EDGE_COLUMNS, "removed_edges")}
    for delta in deltas:
        if len(delta.holes) or len(delta.removed_holes):
            yield replace(delta, **no_edges)


def within_limit(max_ids: int, loops: Iterable[Loop], take: Callable[[int], None]) -> list[Loop]:
    """List loops, taking their memory as they come, and give up once they pass the limit."""
    kept, ids, coordinates, taken = [], 0, 0, 0
    for loop in loops:
        kept.append(loop)
        ids += len(loop.vertices) + len(loop.edges)
        coordinates += 0 if loop.positions is None else loop.positions.size
        if ids > max_ids:
            raise past_limit("the generators are too long: ask for some", "max_result_ids", max_ids)
        if (lack := costs.loops(len(kept), ids + coordinates) - taken) > 0:
            take(lack + TRIFLE // 2)
            taken += lack + TRIFLE // 2
    return kept
