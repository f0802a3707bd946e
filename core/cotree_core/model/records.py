"""The records in which kernels say what each update did, and which results keep as they are."""

import operator
from typing import Any

import numpy as np

#: A record array, or one of its records.
Records = Any


def _field(name: str) -> property:
    return property(
        operator.itemgetter(name), lambda record, value: record.__setitem__(name, value)
    )


def record_type(**fields: Any) -> np.dtype[Any]:
    """An aligned record whose fields are attributes, with the JIT on or off."""
    # np.record would do, but takes microseconds for each attribute.
    scalar = type("Record", (np.void,), {name: _field(name) for name in fields})
    return np.dtype((scalar, np.dtype(list(fields.items()), align=True)))


#: The numbers that a batch changes. Each update's result holds a copy.
COUNTS = record_type(
    edges=np.int64,
    #: Vertices, then faces with holes.
    cells=(np.int64, 2),
    holes=np.int64,
    clashes=np.int64,
    #: By NEXT_EDGE, NEXT_VERTEX and NEXT_FACE.
    next_ids=(np.int64, 3),
    kind=np.int64,
)
#: The forests after an update.
REPORT = record_type(
    tree_edges=np.int64,
    leftovers=np.int64,
    one_sided=np.int64,
    tree_weight=np.float64,
    changes_end=np.int64,
)
#: An edge's new role.
CHANGE = record_type(edge=np.int64, slot=np.int32, role=np.uint8, old_role=np.uint8)
