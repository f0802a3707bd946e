"""Updates, batches of them, and their results."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import updates_pb2 as pb
from cotree_client._arrays import floats, id_list, integers, optional_id, whole_items
from cotree_client._errors import rejection
from cotree_client._values import next_ids_of, role_of, summary_of
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.reprs import brief_repr
from cotree_core.model.updates import Op
from cotree_core.model.values import Kind, Role, Summary


@dataclass(frozen=True, eq=False)
class Columns:
    """Updates in bulk. Each takes the next ids and values, as its maker in `Update` orders them.

    Without counts, each update takes the fewest that its operation allows.
    """

    ops: ArrayLike
    ids: ArrayLike
    values: ArrayLike = ()
    id_counts: ArrayLike | None = None
    value_counts: ArrayLike | None = None

    @classmethod
    def set_weights(cls, edges: ArrayLike, weights: ArrayLike) -> "Columns":
        """Give each edge its weight, one after another.

        Args:
            edges: Their ids, which may repeat.
            weights: A finite number for each.

        Examples:
            >>> square = client.create("square", (None, [[0, 1, 2], [0, 2, 3]]))
            >>> square.apply(cotree.Columns.set_weights([0, 1], [0.5, 0.25])).summary.mst_weight
            1.75
        """
        return cls(np.full(np.size(edges), Op.SET_WEIGHT), edges, weights)


# The library's results stay apart: theirs are ranges and columns, and have no revision.
@dataclass(frozen=True)
class UpdateResult:
    """What one update did."""

    kind: Kind
    new_edges: list[int]
    new_vertices: list[int]
    new_faces: list[int]
    #: Each edge whose role differs from before, by id, with its new role.
    changes: list[tuple[int, Role]]
    summary: Summary

    __repr__ = brief_repr


@dataclass(frozen=True)
class BatchResult:
    """What a committed batch did."""

    revision: int
    #: None, with the other fields empty, only for a duplicate of a compacted revision.
    summary: Summary | None
    new_edges: range
    new_vertices: range
    new_faces: range
    #: With `details=True`, what each update did.
    updates: list[UpdateResult]
    #: Whether its key was known, so that this is the result of an earlier attempt.
    duplicate: bool

    __repr__ = brief_repr


class _CoreBatch(Protocol):
    """A `cotree_core.Batch`."""

    @property
    def id_offsets(self) -> Any: ...


_Triple = tuple[int, Sequence[int], Sequence[float]]
Updates = _Triple | Iterable[_Triple] | Columns | _CoreBatch


def _as_columns(updates: Any) -> Columns:
    if isinstance(updates, Columns):
        return updates
    if hasattr(updates, "id_offsets"):
        counts = np.diff(updates.id_offsets), np.diff(updates.value_offsets)
        return Columns(updates.ops, updates.ids, updates.values, *counts)
    ops, id_counts, value_counts = [], [], []
    all_ids: list[int] = []
    all_values: list[float] = []
    for position, update in enumerate([updates] if hasattr(updates, "op") else updates):
        try:
            op, ids, values = update
            id_counts.append(len(ids))
            value_counts.append(len(values))
        except (TypeError, ValueError):
            raise rejection(position, f"a {type(update).__name__} is not an Update") from None
        ops.append(op)
        all_ids.extend(ids)
        all_values.extend(values)
    return Columns(ops, all_ids, all_values, id_counts, value_counts)


def fill_batch(
    batch: pb.Batch, updates: Updates, expected_revision: int | None, key: str | None, details: bool
) -> None:
    """Encode a batch. Without a key it gets a random one, so that it can always be sent again."""
    if key == "":
        raise InvalidInputError("a key must not be empty")
    given, columns = _as_columns(updates), batch.columns
    columns.SetInParent()
    columns.ids.extend(id_list(given.ids, "ids"))
    columns.values.extend(floats(given.values, "values").ravel().tolist())
    for name in "ops", "id_counts", "value_counts":
        if (numbers := getattr(given, name)) is not None:
            getattr(columns, name).extend(integers(numbers, name, 32).ravel().tolist())
    if (revision := optional_id(expected_revision, "expected_revision")) is not None:
        batch.expected_revision = revision
    batch.idempotency_key = key or secrets.token_urlsafe(16)
    if details:
        batch.detail = pb.DETAIL_UPDATES


def result_of(result: pb.BatchResult) -> BatchResult:
    edges, vertices, faces = map(range, next_ids_of(result.first_ids), next_ids_of(result.next_ids))
    updates = [
        UpdateResult(
            Kind(update.kind),
            list(update.new_edges),
            list(update.new_vertices),
            list(update.new_faces),
            list(zip(update.changed_edges, map(role_of, update.changed_roles), strict=True)),
            summary_of(update.summary),
        )
        for update in whole_items(result.updates)
    ]
    summary = summary_of(result.summary) if result.HasField("summary") else None
    return BatchResult(result.revision, summary, edges, vertices, faces, updates, result.duplicate)
