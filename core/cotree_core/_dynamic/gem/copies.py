"""Finding all copies of a pinched vertex from the one id by which callers name it.

A vertex and its copies are *namesakes*. The copies hang in a hash table with chaining, keyed by
the original's id, so they are found also when the original is gone. A cell is a copy from its birth
until its slot is freed, so nothing here needs the journal.
"""

import numpy as np

from cotree_core._dynamic.gem.state import Gem, cell_key, public_cell
from cotree_core._jit.growth import growable
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, record_type
from cotree_core._mesh.flags import PRIMAL
from cotree_core._structures.registry import bucket_of, folded_bucket, lookup
from cotree_core.model.arrays import Ids, Indices

#: A row is both a cell and a bucket. `following` is the next cell of the cell's chain, or _END; it
#: is 0 if the cell is no copy. `first` begins the bucket's chain. The null cell's `original` is
#: the number of buckets in use, which grows as a registry's does.
COPY = record_type(original=np.int64, following=np.int32, first=np.int32)
_END = -1
#: Copies are few, and more buckets would only spread them over more pages.
_ROWS_A_BUCKET = 8


@inlined
def _bucket(copies: Records, original: int) -> Records:
    return copies[bucket_of(original, signed(copies[0].original))]


@kernel
def add_copy(copies: Records, cell: int, original: int) -> None:
    bucket, row = _bucket(copies, original), copies[cell]
    row.original, row.following = original, bucket.first if bucket.first else _END
    bucket.first = cell


@entry
def _add_copies(copies: Records, cells: Ids, originals: Ids) -> None:
    for index in range(len(cells)):
        add_copy(copies, cells[index], originals[index])


def new_copies(cell_room: int, cells: Ids, originals: Ids) -> Records:
    copies = growable(cell_room, COPY, sparse=True)
    copies[0].original = 1
    open_buckets(copies)
    _add_copies(copies, cells, originals)
    return copies


@entry
def open_buckets(copies: Records) -> None:
    """Add buckets for the rows that were added."""
    opened, copies[0].original = signed(copies[0].original), 1 + len(copies) // _ROWS_A_BUCKET
    for bucket in range(opened, copies[0].original):
        parent = copies[folded_bucket(bucket, opened)]
        cell, parent.first = signed(parent.first), 0
        while cell > 0:
            following = signed(copies[cell].following)
            add_copy(copies, cell, copies[cell].original)
            cell = following


def originals_of(gem: Gem, vertices: Ids) -> Ids | None:
    """The id that names each of these cells, or None if none is a copy."""
    if len(gem.copies) == 0:
        return None
    is_copy = gem.copies["following"][vertices] != 0
    ids = np.where(is_copy, gem.copies["original"][vertices], gem.cells.ids[vertices] >> 1)
    return ids if is_copy.any() else None


@inlined
def is_copy(copies: Records, cell: int) -> bool:
    return bool(len(copies) > 0 and copies[unsigned(cell)].following != 0)


@kernel
def drop_removed(copies: Records, anchors: Indices, original: int) -> None:
    """Take all removed cells out of a chain at once, so that many copies cost one walk."""
    bucket = _bucket(copies, original)
    cell, bucket.first = signed(bucket.first), 0
    while cell > 0:
        row = copies[cell]
        following, row.following = signed(row.following), 0
        if anchors[cell]:
            add_copy(copies, cell, row.original)
        cell = following


@kernel
def original_of(gem: Gem, vertex: int) -> int:
    if is_copy(gem.copies, vertex):
        return signed(gem.copies[unsigned(vertex)].original)
    return public_cell(gem.cells, vertex)


@kernel
def _copy_after(copies: Records, anchors: Indices, original: int, vertex: int) -> int:
    """The next copy in the chain; the first if `vertex` is no copy."""
    if len(copies) == 0:
        return 0
    cell = signed(copies[vertex].following)
    if cell == 0:
        cell = signed(_bucket(copies, original).first)
    while cell > 0 and not (anchors[cell] and copies[cell].original == original):
        cell = signed(copies[cell].following)
    return max(cell, 0)


@kernel
def next_namesake(gem: Gem, vertex: int) -> int:
    """From `first_namesake` on, this meets each once and then gives 0. The order is arbitrary."""
    if len(gem.copies) == 0:
        return 0
    return _copy_after(gem.copies, gem.anchors, original_of(gem, vertex), vertex)


@kernel
def first_namesake(gem: Gem, vertex: int) -> int:
    if not is_copy(gem.copies, vertex):
        return vertex
    original = original_of(gem, vertex)
    cell = lookup(gem.cells, cell_key(original, PRIMAL))
    return cell if gem.anchors[cell] else _copy_after(gem.copies, gem.anchors, original, 0)


@kernel
def lowest_copy(gem: Gem, original: int) -> int:
    """The copy that stands in for an original that is gone, or 0."""
    lowest = cell = _copy_after(gem.copies, gem.anchors, original, 0)
    while cell:
        if gem.cells.ids[cell] < gem.cells.ids[lowest]:
            lowest = cell
        cell = _copy_after(gem.copies, gem.anchors, original, cell)
    return lowest
