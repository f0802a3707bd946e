"""Moving between flags in mesh terms: the paper's S_V, S_E and S_C (section 2).

A *dart* is a flag read as its edge leaving its vertex, along its face. The arithmetic is the same
for public flags, whose edge is an id, and for those of storage, whose edge is a slot.
"""

import numpy as np

from cotree_core._jit.jit import inlined, signed, unsigned
from cotree_core.model.arrays import Ids, Indices


@inlined
def edge_of(flag: int) -> int:
    return flag >> 2


@inlined
def tail_flag(edge: int) -> int:
    """An edge's first flag. An insertion ties it to p."""
    return 4 * edge


@inlined
def head_flag(edge: int) -> int:
    """The flag at an edge's other vertex, on the same face. An insertion ties it to q."""
    return 4 * edge + 2


@inlined
def on_edge(edge: int, flag: int) -> int:
    """The flag of an edge that is in the same place as `flag` is on its own."""
    return 4 * edge + (flag & 3)


def public_flags(edge_ids: Ids, flags: Ids | Indices) -> Ids:
    """Each flag in the same place on the edge that `edge_ids` gives for its own."""
    return np.asarray(4 * edge_ids[flags >> 2] + (flags & 3))


@inlined
def lone_flag(vertex_id: int) -> int:
    """The public flag that stands for the corner of an isolated vertex."""
    return -1 - 2 * vertex_id


@inlined
def other_vertex(flag: int) -> int:
    """S_V."""
    return flag ^ 2


@inlined
def other_face(flag: int) -> int:
    """S_C."""
    return flag ^ 1


@inlined
def tied(ties: Indices, flag: int) -> int:
    """S_E: the flag of the other edge at the same corner."""
    return signed(ties[unsigned(flag)])


@inlined
def lower_of_end(flag: int) -> int:
    """The lower of an edge's two flags at one vertex, which stands for that end."""
    return flag & ~1


@inlined
def along_face(ties: Indices, dart: int) -> int:
    """The next dart of the same face."""
    return tied(ties, other_vertex(dart))


@inlined
def round_vertex(ties: Indices, dart: int) -> int:
    """The next dart from the same vertex."""
    return tied(ties, other_face(dart))
