"""What a batch of updates returns: the changes to T, C and X, and the counts that follow."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cotree_core.model.arrays import Bytes, Floats, Ids, Mask
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.errors import CotreeError
from cotree_core.model.handles import HandleChanges
from cotree_core.model.records import CHANGE, COUNTS, REPORT, Records
from cotree_core.model.update_result import HEAD, UpdateResult, result_of, summary_of
from cotree_core.model.values import Summary, SurfaceDelta

#: A record type's class is made at run time, so pickle cannot name it.
_RECORD_TYPES = {"_history": COUNTS, "_given_reports": REPORT, "_unsorted_changes": CHANGE}
_NO_NET_CHANGES = np.empty(0, np.int64), np.empty(0, np.uint8)


class BatchResult:
    """What a batch did: in all, as a sequence of `UpdateResult`, and as columns.

    Each column has a row for each update, with the state after it. With `details=False` there is
    neither the sequence nor the columns.
    """

    #: The revision that the batch made.
    revision: int = -1
    #: Whether a server knew the batch's key, so that this is the result of an earlier attempt.
    duplicate = False
    #: What the whole batch did to the tracked handles. None if the map tracks none.
    handles: HandleChanges | None = None
    #: From a `Map` with `details=False`: what works out `net_changes`.
    _net_changes: Callable[[], tuple[Ids, Bytes]] | None = None

    def __init__(
        self,
        history: Records,
        reports: Records | None,
        changes: Records,
        weighted: bool,
        loops_changed: bool,
        delta: SurfaceDelta | None,
        cutset: CutsetDelta | None,
        summary: Summary | None,
    ) -> None:
        """Without `reports`, `history` has only the ids before and after the batch."""
        self._history, self._given_reports, self._unsorted_changes = history, reports, changes
        self._weighted = weighted
        #: False guarantees that no generator loop changed.
        self.loops_changed = loops_changed
        #: What the batch touched, if `delta` was asked for.
        self.delta = delta
        #: How the generators changed, if `cutset` was asked for.
        self.cutset = cutset
        #: The counts after the batch. None only for a duplicate of a compacted revision.
        self.summary: Summary | Any = summary
        #: In a part of a larger batch, the changes that came before it.
        self._skipped = 0

    @property
    def _reports(self) -> Records:
        if self._given_reports is None:
            raise CotreeError(
                "the result does not say what each update did: the batch was applied with"
                " details=False, or is a duplicate of a revision that is no longer kept"
            )
        return self._given_reports

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_changes"}
        return state | {n: state[n].tobytes() for n in _RECORD_TYPES if state[n] is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, dtype in _RECORD_TYPES.items():
            if state[name] is not None:
                setattr(self, name, np.frombuffer(state[name], dtype))

    def __repr__(self) -> str:
        count = "" if self._given_reports is None else f" updates={len(self)}"
        return f"<BatchResult:{count} revision={self.revision}>"

    def __bool__(self) -> bool:
        return self._given_reports is None or len(self) > 0

    def __len__(self) -> int:
        return len(self._reports)

    def __iter__(self) -> Iterator[UpdateResult]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, position: int) -> UpdateResult:
        reports = self._reports
        position = range(len(reports))[position]
        # The end of its changes is the last field of a REPORT, and a whole row is quickest read.
        start = reports.item(position - 1)[-1] - self._skipped if position else 0
        end = reports.item(position)[-1] - self._skipped
        parts = (
            self._history[position : position + 2],
            reports[position : position + 1],
            self._unsorted_changes[start:end],
        )
        head = HEAD.pack(self._weighted, self.revision)
        return result_of(head + b"".join(part.tobytes() for part in parts))

    def _new_ids(self, which: int) -> range:
        next_ids = self._history["next_ids"]
        return range(next_ids[0, which], next_ids[-1, which])

    @property
    def new_edges(self) -> range:
        """The edge ids that the batch made. It may have removed some of them again."""
        return self._new_ids(0)

    @property
    def new_vertices(self) -> range:
        """The vertex ids that the batch made."""
        return self._new_ids(1)

    @property
    def new_faces(self) -> range:
        """The face ids that the batch made."""
        return self._new_ids(2)

    def _after(self, field: str) -> Ids:
        return np.asarray(self._history[field][1 : len(self) + 1])

    @property
    def kinds(self) -> Ids:
        """The `Kind` of each update."""
        return self._after("kind")

    @property
    def vertices(self) -> Ids:
        """The number of vertices."""
        return self._after("cells")[:, 0]

    @property
    def edges(self) -> Ids:
        """The number of edges."""
        return self._after("edges")

    @property
    def faces(self) -> Ids:
        """The number of faces, without holes."""
        return self._after("cells")[:, 1] - self.boundaries

    @property
    def components(self) -> Ids:
        """The number of components."""
        return np.asarray(self.vertices - self._reports["tree_edges"])

    @property
    def boundaries(self) -> Ids:
        """The number of holes."""
        return self._after("holes")

    @property
    def euler_genus(self) -> Ids:
        """The size of X: twice the handles, or the cross-caps."""
        return np.asarray(self._reports["leftovers"])

    @property
    def orientable(self) -> Mask:
        """Whether every component is orientable."""
        return np.asarray(self._reports["one_sided"] == 0)

    @property
    def mst_weight(self) -> Floats:
        """The weight of the minimum spanning forest, or NaN on an unweighted map."""
        return (
            np.asarray(self._reports["tree_weight"])
            if self._weighted
            else np.full(len(self), np.nan)
        )

    @property
    def next_ids(self) -> Ids:
        """The next edge, vertex and face id, in one more row: row 0 is before the batch."""
        return np.asarray(self._history["next_ids"][: len(self) + 1])

    @cached_property
    def change_offsets(self) -> Ids:
        """Update i's role changes are those from `change_offsets[i]` up to the next offset."""
        return np.concatenate([[0], self._reports["changes_end"] - self._skipped])

    @cached_property
    def _changes(self) -> Records:
        positions = np.repeat(np.arange(len(self)), np.diff(self.change_offsets))
        return self._unsorted_changes[np.lexsort((self._unsorted_changes["edge"], positions))]

    @property
    def changed_edges(self) -> Ids:
        """The edges whose role changed, by update and then by id."""
        return np.asarray(self._changes["edge"])

    @property
    def changed_roles(self) -> Bytes:
        """The new `Role` of each of `changed_edges`."""
        return np.asarray(self._changes["role"])

    def net_changes(self) -> tuple[Ids, Bytes]:
        """Each edge whose role changed at some point of the batch, by id, and its last role.

        Returns:
            The edges, ascending, and the `Role` of each.

        Cost: that of sorting the batch's changes.
        """
        if self._net_changes is not None:
            return self._net_changes()
        if len(self._reports) == 0 or len(self._unsorted_changes) == 0:
            return _NO_NET_CHANGES
        edges = self._unsorted_changes["edge"]
        order = edges.argsort(kind="stable")
        in_order = edges[order]
        if len(self) > 1:  # One update names an edge once.
            is_last = np.append(in_order[1:] != in_order[:-1], True)
            in_order, order = in_order[is_last], order[is_last]
        return in_order, self._unsorted_changes["role"][order]


def without_details(whole: BatchResult) -> BatchResult:
    """The result as the bulk path would give it, so that no program relies on the path."""
    result = object.__new__(BatchResult)
    vars(result).update(vars(whole), _given_reports=None, _net_changes=whole.net_changes)
    return result


def split_result(whole: BatchResult, sizes: Iterable[int]) -> Iterator[BatchResult]:
    """The results of the non-empty batches that were `joined`, but for their deltas."""
    history, reports, weighted = whole._history, whole._reports, whole._weighted
    stops = np.fromiter(itertools.accumulate(sizes), np.int64)
    after, last = history[stops], reports[stops - 1]
    columns = after["edges"], *after["cells"].T, after["holes"]
    rows = zip(stops.tolist(), last.tolist(), *(one.tolist() for one in columns), strict=True)
    start = skipped = 0
    for stop, (*forests, end), *counts in rows:
        part = BatchResult(
            history[start : stop + 1],
            reports[start:stop],
            whole._unsorted_changes[skipped:end],
            weighted,
            whole.loops_changed,
            None,
            None,
            summary_of(weighted, *counts, *forests),
        )
        part._skipped = skipped
        yield part
        start, skipped = stop, end
