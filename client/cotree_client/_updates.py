"""Updates, batches of them, and their results."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import updates_pb2 as pb
from cotree_client._arrays import floats, id_list, integers, optional_id, whole_items
from cotree_client._errors import InvalidInputError, rejection
from cotree_client._values import Role, Summary, next_ids_of, role_of, summary_of

Position = Sequence[float]


class Op(IntEnum):
    """An operation. Each comment gives its ids, then its values; brackets mean optional."""

    SET_WEIGHT = 1  # edge; weight
    INSERT = 2  # p, q; weight
    DELETE = 3  # edge
    EXPAND = 4  # p, q; weight
    CONTRACT = 5  # edge
    ADD_VERTEX = 6  # ; [x, y, z]
    REMOVE_VERTEX = 7  # vertex
    SPLIT_FACE = 8  # vertex, vertex, [face]
    SPLIT_EDGE = 9  # vertex, vertex, [edge]; [x, y, z]
    FLIP_EDGE = 10  # vertex, vertex, [edge]
    COLLAPSE_EDGE = 11  # kept vertex, removed vertex, [edge]; [x, y, z]
    SPLIT_VERTEX = 12  # vertex, neighbour, neighbour, [a neighbour that moves]; [x, y, z]
    REMOVE_FACE = 13  # face
    FILL_HOLE = 14  # face
    ADD_FACE = 15  # three or more vertices
    ADD_HANDLE = 16  # face, face, [1 if twisted]
    ADD_CROSS_CAP = 17  # face
    CUT_LOOP = 18  # the vertices of a simple loop
    MOVE_VERTEX = 19  # vertex; x, y, z


class Kind(IntEnum):
    """What an update did to the faces (insert, delete) or the vertices (expand, contract)."""

    REWEIGHT = 1
    FACE_MERGING = 2
    FACE_SPLITTING = 3
    FACE_TWISTING = 4
    VERTEX_MERGING = 5
    VERTEX_SPLITTING = 6
    VERTEX_TWISTING = 7
    VERTEX_ADDED = 8
    VERTEX_REMOVED = 9
    MESH_EDIT = 10


def _update(op: Op, *ids: int, last: int | None = None, values: Position | None = None) -> "Update":
    return Update(op, ids if last is None else (*ids, last), () if values is None else (*values,))


class Update(NamedTuple):
    """One update. Its makers take the arguments of the same methods of `cotree_core.Map`."""

    op: Op
    ids: Sequence[int] = ()
    values: Sequence[float] = ()

    @staticmethod
    def set_weight(edge: int, weight: float) -> "Update":
        """Change an edge's weight."""
        return _update(Op.SET_WEIGHT, edge, values=[weight])

    @staticmethod
    def insert(p: int, q: int, weight: float = 1.0) -> "Update":
        """Add an edge between the corners of two flags."""
        return _update(Op.INSERT, p, q, values=[weight])

    @staticmethod
    def delete(edge: int) -> "Update":
        """Remove an edge."""
        return _update(Op.DELETE, edge)

    @staticmethod
    def expand(p: int, q: int, weight: float = 1.0) -> "Update":
        """The dual of `insert`."""
        return _update(Op.EXPAND, p, q, values=[weight])

    @staticmethod
    def contract(edge: int) -> "Update":
        """The dual of `delete`."""
        return _update(Op.CONTRACT, edge)

    @staticmethod
    def add_vertex(position: Position | None = None) -> "Update":
        """Add an isolated vertex v. Its flags are -2v-1 and -2v-2."""
        return _update(Op.ADD_VERTEX, values=position)

    @staticmethod
    def remove_vertex(vertex: int) -> "Update":
        """Remove an isolated vertex and its face."""
        return _update(Op.REMOVE_VERTEX, vertex)

    @staticmethod
    def split_face(u: int, v: int, *, face: int | None = None) -> "Update":
        """Join two vertices across the face that they share."""
        return _update(Op.SPLIT_FACE, u, v, last=face)

    @staticmethod
    def split_edge(
        u: int, v: int, *, edge: int | None = None, position: Position | None = None
    ) -> "Update":
        """Put a vertex on the edge between two, by default halfway, and split its triangles."""
        return _update(Op.SPLIT_EDGE, u, v, last=edge, values=position)

    @staticmethod
    def flip_edge(u: int, v: int, *, edge: int | None = None) -> "Update":
        """Replace the edge between two triangles by the other diagonal."""
        return _update(Op.FLIP_EDGE, u, v, last=edge)

    @staticmethod
    def collapse_edge(
        kept: int, removed: int, *, edge: int | None = None, position: Position | None = None
    ) -> "Update":
        """Merge a vertex into its neighbour, and remove the triangles between them."""
        return _update(Op.COLLAPSE_EDGE, kept, removed, last=edge, values=position)

    @staticmethod
    def split_vertex(
        vertex: int,
        left: int,
        right: int,
        *,
        moved: int | None = None,
        position: Position | None = None,
    ) -> "Update":
        """Undo a collapse: a new vertex takes the fan from `left` to `right` that has `moved`."""
        return _update(Op.SPLIT_VERTEX, vertex, left, right, last=moved, values=position)

    @staticmethod
    def move_vertex(vertex: int, position: Position) -> "Update":
        """Move a vertex, and reweigh its edges if weights are lengths."""
        return _update(Op.MOVE_VERTEX, vertex, values=position)

    @staticmethod
    def remove_face(face: int) -> "Update":
        """Make a face a hole."""
        return _update(Op.REMOVE_FACE, face)

    @staticmethod
    def fill_hole(face: int) -> "Update":
        """Make a hole a face."""
        return _update(Op.FILL_HOLE, face)

    @staticmethod
    def add_face(vertices: Sequence[int]) -> "Update":
        """Add a polygon along a boundary, making the edges that it lacks."""
        return _update(Op.ADD_FACE, *vertices)

    @staticmethod
    def add_handle(first_face: int, second_face: int, *, twisted: bool = False) -> "Update":
        """Replace two faces or holes by a tube. A twisted one makes its component one-sided."""
        return _update(Op.ADD_HANDLE, first_face, second_face, int(twisted))

    @staticmethod
    def add_cross_cap(face: int) -> "Update":
        """Replace a face by a Möbius band."""
        return _update(Op.ADD_CROSS_CAP, face)

    @staticmethod
    def cut_loop(vertices: Sequence[int]) -> "Update":
        """Cut along a simple loop."""
        return _update(Op.CUT_LOOP, *vertices)


@dataclass(frozen=True, eq=False)
class Columns:
    """Updates in bulk. Each takes the next ids and values that its `Op` lists.

    Without counts, each update takes the fewest that its operation allows.
    """

    ops: ArrayLike
    ids: ArrayLike
    values: ArrayLike = ()
    id_counts: ArrayLike | None = None
    value_counts: ArrayLike | None = None

    @classmethod
    def set_weights(cls, edges: ArrayLike, weights: ArrayLike) -> "Columns":
        """Give each edge its weight, one after another."""
        return cls(np.full(np.size(edges), Op.SET_WEIGHT), edges, weights)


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
