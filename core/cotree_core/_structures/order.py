"""Comparing edges by (weight, id) with one integer comparison, nearly always.

A *rank* is the top 31 bits of a weight, arranged so that it rises with the weight and is never 0.
Trees keep `rank << 32 | node` for their best node, and look up exact keys only when ranks tie.
Without positions every weight is 1, so `key_rank` spends half of all ranks on the ids of those.
"""

import numpy as np

from cotree_core._jit.jit import inlined, signed

MAX_RANK = 2**31 - 1
NODE_MASK = 2**32 - 1
_UNIT_RANKS = 2**30


@inlined
def rank_of(weight: float) -> int:
    top = signed(np.float64(weight + 0.0).view(np.int64)) >> 33
    return top + 2**30 if top >= 0 else ~top & (2**30 - 1)


@inlined
def key_rank(weight: float, edge_id: int) -> int:
    """A rank that never falls as (weight, id) rises."""
    among_units = 0 if weight < 1 else _UNIT_RANKS if weight > 1 else min(edge_id, _UNIT_RANKS)
    return (rank_of(weight) >> 1) + among_units


@inlined
def packed(rank: int, node: int) -> int:
    """0 for a node without a rank, which loses to every other."""
    return signed(rank) << 32 | signed(node) if rank else 0


@inlined
def ranks_tie(first: int, second: int) -> bool:
    """Whether two packed values are different nodes of one rank."""
    return 0 < first ^ second <= NODE_MASK


@inlined
def precedes(weight: float, edge_id: int, other_weight: float, other_id: int) -> bool:
    return weight < other_weight or (weight == other_weight and edge_id < other_id)
