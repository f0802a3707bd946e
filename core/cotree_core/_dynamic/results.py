"""What a batch of updates returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cotree_core._arrays import Bytes, Floats, Ids, Mask, Records
from cotree_core._gem.flags import DUAL, PRIMAL
from cotree_core._gem.values import Kind, Role, Summary, SurfaceDelta


@dataclass(frozen=True)
class UpdateResult:
    """What one update did, and the state after it."""

    kind: Kind
    #: The ids that it made. A mesh edit may have removed some of them again.
    new_edges: range
    new_vertices: range
    new_faces: range
    #: Each edge whose role differs from before, by id.
    changes: list[tuple[int, Role]]
    summary: Summary


def summary_of(
    counts: Records, tree_edges: int, leftovers: int, one_sided: int, weight: float | None
) -> Summary:
    vertices, faces = counts.cells.tolist()
    holes = int(counts.holes)
    return Summary(
        vertices=vertices,
        edges=int(counts.edges),
        faces=faces - holes,
        components=vertices - int(tree_edges),
        boundaries=holes,
        euler_genus=int(leftovers),
        orientable=not one_sided,
        mst_weight=None if weight is None else float(weight),
    )


class BatchResult:
    """The results of a batch: a sequence of `UpdateResult`, and the same as columns.

    Each column has a row for each update, with the state after it.
    """

    def __init__(
        self,
        history: Records,
        reports: Records,
        changes: Records,
        weighted: bool,
        loops_changed: bool,
        delta: SurfaceDelta | None,
    ) -> None:
        self._history, self._reports, self._unsorted_changes = history, reports, changes
        self._weighted = weighted
        #: False guarantees that no generator loop changed.
        self.loops_changed = loops_changed
        self.delta = delta

    def __len__(self) -> int:
        return len(self._reports)

    def __iter__(self) -> Iterator[UpdateResult]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, position: int) -> UpdateResult:
        position = range(len(self))[position]
        report = self._reports[position]
        before, after = self._history[position], self._history[position + 1]
        start = self._reports[position - 1].changes_end if position else 0
        changes = sorted(self._unsorted_changes[start : report.changes_end].tolist())
        weight = report.tree_weight if self._weighted else None
        edges, vertices, faces = map(range, before.next_ids.tolist(), after.next_ids.tolist())
        return UpdateResult(
            Kind(after.kind),
            edges,
            vertices,
            faces,
            [(edge, Role(role)) for edge, _, role, _ in changes],
            summary_of(after, report.tree_edges, report.leftovers, report.one_sided, weight),
        )

    def _after(self, field: str) -> Ids:
        return np.asarray(self._history[field][1:])

    @property
    def kinds(self) -> Ids:
        return self._after("kind")

    @property
    def vertices(self) -> Ids:
        return self._after("cells")[:, PRIMAL]

    @property
    def edges(self) -> Ids:
        return self._after("edges")

    @property
    def faces(self) -> Ids:
        return self._after("cells")[:, DUAL] - self.boundaries

    @property
    def components(self) -> Ids:
        return np.asarray(self.vertices - self._reports["tree_edges"])

    @property
    def boundaries(self) -> Ids:
        return self._after("holes")

    @property
    def euler_genus(self) -> Ids:
        return np.asarray(self._reports["leftovers"])

    @property
    def orientable(self) -> Mask:
        return np.asarray(self._reports["one_sided"] == 0)

    @property
    def mst_weight(self) -> Floats:
        """NaN on an unweighted map."""
        return (
            np.asarray(self._reports["tree_weight"])
            if self._weighted
            else np.full(len(self), np.nan)
        )

    @property
    def next_ids(self) -> Ids:
        """The next edge, vertex and face id, in one more row: row 0 is before the batch."""
        return np.asarray(self._history["next_ids"])

    @cached_property
    def change_offsets(self) -> Ids:
        """Update i's role changes are those from `change_offsets[i]` up to the next offset."""
        return np.concatenate([[0], self._reports["changes_end"]])

    @cached_property
    def _changes(self) -> Records:
        positions = np.repeat(np.arange(len(self)), np.diff(self.change_offsets))
        return self._unsorted_changes[np.lexsort((self._unsorted_changes["edge"], positions))]

    @property
    def changed_edges(self) -> Ids:
        return np.asarray(self._changes["edge"])

    @property
    def changed_roles(self) -> Bytes:
        return np.asarray(self._changes["role"])

    def net_changes(self) -> tuple[Ids, Bytes]:
        """Each edge whose role changed at some point of the batch, by id, and its last role."""
        edges = self._unsorted_changes["edge"]
        order = np.argsort(edges, kind="stable")
        in_order = edges[order]
        is_last = np.ones(len(edges), np.bool_)
        is_last[:-1] = in_order[1:] != in_order[:-1]
        return in_order[is_last], self._unsorted_changes["role"][order[is_last]]
