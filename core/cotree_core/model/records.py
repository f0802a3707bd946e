"""The records in which kernels say what each update did, and which results keep as they are."""

import numpy as np

from cotree_core._jit.records import Records as Records
from cotree_core._jit.records import record_type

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
