"""Public ids, never reused, mapped to storage slots, which are.

The map is Litwin's linear hashing with chains, so it grows a few buckets at a time and no update
waits for all ids to be hashed again. Slot 0 is null.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.growth import extended
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.prefetch import prefetch
from cotree_core._jit.records import Records, record_type, zeros
from cotree_core.model.arrays import Ids, Indices

#: `slots` counts those that were ever opened, the null one too.
TALLY = record_type(slots=np.int64, free=np.int64, first_free=np.int64)
#: With two, Fibonacci hashing leaves nearly all of a run of ids alone in their buckets.
_BUCKETS_A_SLOT = 2
_AHEAD = 24


class Registry(NamedTuple):
    #: By slot. Negative if it is free.
    ids: Ids
    #: By slot: the next one in its bucket, or the next free one.
    following: Indices
    #: The first slot of each bucket.
    table: Indices
    tally: Records


def new_registry(ids: Ids, capacity: int) -> Registry:
    """Give slot i + 1 the id `ids[i]`, or leave it free if that is negative."""
    empty = Registry(zeros(0, np.int64), zeros(0, np.int32), zeros(0, np.int32), zeros(1, TALLY))
    registry = with_room(empty, capacity)
    registry.ids[1 : len(ids) + 1] = ids
    open_slots(registry)
    return registry


def with_room(registry: Registry, capacity: int) -> Registry:
    """Lengthen the arrays. Until `open_slots`, the old registry and the new are both good."""
    ids = extended(registry.ids, capacity)
    ids[len(registry.ids) :] = -1
    following = extended(registry.following, capacity)
    table = extended(registry.table, _BUCKETS_A_SLOT * capacity)
    return Registry(ids, following, table, registry.tally)


@inlined
def folded_bucket(bits: int, buckets: int) -> int:
    """The low bits of a number: as many as name a bucket, or else one fewer."""
    mask = buckets - 1
    for shift in (1, 2, 4, 8, 16):
        mask |= mask >> shift
    return bits & mask if bits & mask < buckets else bits & mask >> 1


@inlined
def bucket_of(key: int, buckets: int) -> int:
    """Fibonacci hashing, reversed: it spreads ids by its high bits, and buckets split by low."""
    bits = (signed(key ^ (key >> 31)) & 0x7FFFFFFF) * 2654435769 & 0xFFFFFFFF
    bits = bits >> 16 | (bits & 0xFFFF) << 16
    bits = bits >> 8 & 0x00FF00FF | (bits & 0x00FF00FF) << 8
    bits = bits >> 4 & 0x0F0F0F0F | (bits & 0x0F0F0F0F) << 4
    bits = bits >> 2 & 0x33333333 | (bits & 0x33333333) << 2
    bits = bits >> 1 & 0x55555555 | (bits & 0x55555555) << 1
    return folded_bucket(bits, buckets)


@inlined
def home_of(registry: Registry, key: int) -> int:
    return bucket_of(key, _BUCKETS_A_SLOT * signed(registry.tally[0].slots))


@kernel
def lookup(registry: Registry, key: int) -> int:
    """The slot of an id, or 0."""
    slot = signed(registry.table[unsigned(home_of(registry, key))])
    while slot and registry.ids[unsigned(slot)] != key:
        slot = signed(registry.following[unsigned(slot)])
    return slot


@inlined
def free_slots(registry: Registry) -> int:
    return signed(registry.tally[0].free)


@inlined
def _enter(registry: Registry, slot: int) -> None:
    home = unsigned(home_of(registry, registry.ids[unsigned(slot)]))
    registry.following[unsigned(slot)], registry.table[home] = registry.table[home], slot


@inlined
def _set_free(registry: Registry, slot: int) -> None:
    tally = registry.tally[0]
    registry.ids[unsigned(slot)], registry.following[unsigned(slot)] = -1, tally.first_free
    tally.first_free, tally.free = slot, tally.free + 1


@kernel
def register(registry: Registry, key: int) -> int:
    """Take a free slot for a new id."""
    tally = registry.tally[0]
    slot = signed(tally.first_free)
    tally.first_free, tally.free = registry.following[unsigned(slot)], tally.free - 1
    registry.ids[unsigned(slot)] = key
    _enter(registry, slot)
    return slot


@kernel
def release(registry: Registry, slot: int) -> None:
    """Forget a slot's id."""
    following, home = registry.following, unsigned(home_of(registry, registry.ids[unsigned(slot)]))
    before = signed(registry.table[home])
    if before == slot:
        registry.table[home] = following[unsigned(slot)]
    else:
        while following[unsigned(before)] != slot:
            before = signed(following[unsigned(before)])
        following[unsigned(before)] = following[unsigned(slot)]
    _set_free(registry, slot)


@entry
def open_slots(registry: Registry) -> None:
    """Put to use what `with_room` added, in time linear in that."""
    tally = registry.tally[0]
    opened, tally.slots = signed(tally.slots), len(registry.ids)
    old_buckets = _BUCKETS_A_SLOT * opened
    for bucket in range(old_buckets, len(registry.table) if opened else 0):
        parent = folded_bucket(bucket, old_buckets)
        slot, registry.table[parent] = signed(registry.table[parent]), 0
        while slot:
            following = signed(registry.following[slot])
            _enter(registry, slot)
            slot = following
    for slot in range(len(registry.ids) - 1, max(opened - 1, 0), -1):
        prefetch(registry.table, home_of(registry, registry.ids[unsigned(max(slot - _AHEAD, 0))]))
        if registry.ids[slot] < 0:
            _set_free(registry, slot)
        else:
            _enter(registry, slot)
