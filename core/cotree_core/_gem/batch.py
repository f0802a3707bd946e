"""Updates, one by one and as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cotree_core._arrays import Floats, Ids
from cotree_core._errors import InvalidInputError, RejectedBatchError
from cotree_core._gem.surface import float_array, integer_array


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


class _Arity(NamedTuple):
    fewest_ids: int
    most_ids: int
    fewest_values: int
    #: The only other count of values that is allowed.
    most_values: int


_ANY = 2**31
_ARITIES = {
    Op.SET_WEIGHT: _Arity(1, 1, 1, 1),
    Op.INSERT: _Arity(2, 2, 1, 1),
    Op.DELETE: _Arity(1, 1, 0, 0),
    Op.EXPAND: _Arity(2, 2, 1, 1),
    Op.CONTRACT: _Arity(1, 1, 0, 0),
    Op.ADD_VERTEX: _Arity(0, 0, 0, 3),
    Op.REMOVE_VERTEX: _Arity(1, 1, 0, 0),
    Op.SPLIT_FACE: _Arity(2, 3, 0, 0),
    Op.SPLIT_EDGE: _Arity(2, 3, 0, 3),
    Op.FLIP_EDGE: _Arity(2, 3, 0, 0),
    Op.COLLAPSE_EDGE: _Arity(2, 3, 0, 3),
    Op.SPLIT_VERTEX: _Arity(3, 4, 0, 3),
    Op.REMOVE_FACE: _Arity(1, 1, 0, 0),
    Op.FILL_HOLE: _Arity(1, 1, 0, 0),
    Op.ADD_FACE: _Arity(3, _ANY, 0, 0),
    Op.ADD_HANDLE: _Arity(2, 3, 0, 0),
    Op.ADD_CROSS_CAP: _Arity(1, 1, 0, 0),
    Op.CUT_LOOP: _Arity(1, _ANY, 0, 0),
    Op.MOVE_VERTEX: _Arity(1, 1, 3, 3),
}
_FEWEST_IDS, _MOST_IDS, _FEWEST_VALUES, _MOST_VALUES = np.array(
    [_Arity(0, 0, 0, 0)] + [_ARITIES[op] for op in Op]
).T.copy()


class Update(NamedTuple):
    """One update: an operation with the ids and values that `Op` lists for it."""

    op: Op
    ids: Sequence[int] = ()
    values: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Batch:
    """Updates as columns. Make one with `of` or `from_columns`, which check its shape.

    Update `i` has the ids `ids[id_offsets[i]:id_offsets[i + 1]]`, and its values likewise.
    """

    ops: Ids
    ids: Ids
    values: Floats
    id_offsets: Ids
    value_offsets: Ids

    def __len__(self) -> int:
        return len(self.ops)

    @classmethod
    def of(cls, updates: Iterable[Update]) -> "Batch":
        """Gather updates."""
        listed = list(updates)
        return cls.from_columns(
            [update.op for update in listed],
            [item for update in listed for item in update.ids],
            [item for update in listed for item in update.values],
            [len(update.ids) for update in listed],
            [len(update.values) for update in listed],
        )

    @classmethod
    def from_columns(
        cls,
        ops: ArrayLike,
        ids: ArrayLike,
        values: ArrayLike,
        id_counts: ArrayLike | None = None,
        value_counts: ArrayLike | None = None,
    ) -> "Batch":
        """Take flat columns. Without counts, each update has the fewest that `Op` allows."""
        codes, flat_ids = integer_array(ops, "ops").copy(), integer_array(ids, "ids").copy()
        flat_values = float_array(values, "values")
        if not codes.ndim == flat_ids.ndim == flat_values.ndim == 1:
            raise InvalidInputError("ops, ids and values must be flat arrays")
        unknown = (codes < 1) | (codes > len(Op))
        if unknown.any():
            position = int(unknown.argmax())
            raise RejectedBatchError(position, f"unknown operation {codes[position]}")
        id_sizes, value_sizes = _FEWEST_IDS[codes], _FEWEST_VALUES[codes]
        if id_counts is not None:
            given = _counts(id_counts, len(codes), "id_counts")
            _refuse(codes, given, (given < id_sizes) | (given > _MOST_IDS[codes]), "ids")
            id_sizes = given
        if value_counts is not None:
            given = _counts(value_counts, len(codes), "value_counts")
            _refuse(codes, given, (given != value_sizes) & (given != _MOST_VALUES[codes]), "values")
            value_sizes = given
        return cls(
            codes,
            flat_ids,
            flat_values,
            _offsets(id_sizes, len(flat_ids), "ids"),
            _offsets(value_sizes, len(flat_values), "values"),
        )


def _counts(counts: ArrayLike, update_count: int, name: str) -> Ids:
    array = integer_array(counts, name)
    if array.shape != (update_count,):
        raise InvalidInputError(f"{update_count} updates need as many {name}, not {array.size}")
    return array


def _refuse(codes: Ids, counts: Ids, wrong: np.ndarray, name: str) -> None:
    if wrong.any():
        position = int(wrong.argmax())
        operation = Op(codes[position]).name.lower()
        raise RejectedBatchError(position, f"{operation} cannot take {counts[position]} {name}")


def _offsets(sizes: Ids, total: int, name: str) -> Ids:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=offsets[1:])
    if offsets[-1] != total:
        raise InvalidInputError(f"the updates need {offsets[-1]} {name}, but there are {total}")
    return offsets
