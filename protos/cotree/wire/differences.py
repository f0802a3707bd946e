"""The columns of a polygon list, as their difference from those of an earlier one, the base.

Both ends lay a *draft* together from runs of the base, and the sender replaces what is wrong in it.
So the search for runs decides only how much is sent, never what arrives.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree.v1 import map_service_pb2 as pb
from cotree.wire.uploads import Columns, rows
from cotree_core.model.arrays import Ids
from cotree_core.model.errors import InvalidInputError

#: The numbers in a row of each column. The positions come first, since they renumber the vertices.
WIDTHS = {"positions": 3, "vertices": 1, "sizes": 1}
#: For each list of a ColumnDifference, so that all fit in a message.
MOST_NUMBERS = 100_000
#: About one row in so many is looked up in the base.
_ROWS_AN_ANCHOR = 128
_MIXER = np.uint32(0x9E3779B1)

_Column = NDArray[Any]


def difference(base: Columns, mesh: Columns, changes: pb.MeshDifference) -> Columns:
    """Fill in `changes`, and return the columns to send with it. All columns are flat."""
    sent = {}
    for name, width in WIDTHS.items():
        old, new = _renumbered(base, name, changes), mesh[name]
        runs = _runs(_bits(old), _bits(new), width)
        is_new = _differs(_bits(_draft(old, runs, width)), _bits(new), width)
        turns = np.flatnonzero(np.diff(is_new, prepend=False))
        if len(turns) >= MOST_NUMBERS:
            turns, is_new[turns[0] :] = turns[:1], True
        change = getattr(changes, name)
        change.runs.extend(runs.ravel().tolist())
        change.stretches.extend(np.diff(turns, prepend=0, append=len(is_new)).tolist())
        sent[name] = new.reshape(-1, width).compress(is_new, axis=0).ravel()
    return sent


def lengths_of(changes: pb.MeshDifference) -> dict[str, int]:
    """Check a difference, and give the length of each column that it makes."""
    lengths = {}
    for name, width in WIDTHS.items():
        runs, stretches = getattr(changes, name).runs, getattr(changes, name).stretches
        if max(len(runs), len(stretches)) > MOST_NUMBERS or len(runs) % 2:
            raise InvalidInputError(
                f"the difference of {name} needs its runs in pairs, and at most {MOST_NUMBERS}"
                " numbers in a list"
            )
        if sum(runs[1::2]) != (count := sum(stretches)):
            raise InvalidInputError(f"the runs and the stretches of {name} differ in length")
        lengths[name] = width * count
    return lengths


def expanded(base: Columns, sent: Columns, changes: pb.MeshDifference) -> Columns:
    """Undo `difference`. The `changes` must have passed `lengths_of`."""
    mesh = {}
    for name, width in WIDTHS.items():
        change, new = getattr(changes, name), rows(sent, name, width)
        stretches = np.array(change.stretches, np.int64)
        if (count := stretches[1::2].sum()) != len(new):
            raise InvalidInputError(f"the difference replaces {count} {name}, but {len(new)} came")
        mesh[name] = _draft(_renumbered(base, name, changes), _pairs(change), width)
        is_new = np.repeat(np.arange(len(stretches)) % 2 == 1, stretches)
        mesh[name].reshape(-1, width)[np.flatnonzero(is_new)] = new
    return mesh


def _pairs(change: pb.ColumnDifference) -> Ids:
    return np.array(change.runs, np.int64).reshape(-1, 2)


def _draft(old: _Column, runs: Ids, width: int) -> _Column:
    draft, place = np.zeros(width * runs[:, 1].sum(), old.dtype), 0
    for start, length in (width * runs).tolist():
        run = old[start : start + length]
        draft[place : place + len(run)] = run
        place += length
    return draft


def _renumbered(base: Columns, name: str, changes: pb.MeshDifference) -> _Column:
    """A column of the base, in which the vertices are where the runs of positions put them."""
    column: _Column = base[name]
    runs = _pairs(changes.positions)
    if name != "vertices" or not len(base["positions"]) or (len(runs) < 2 and not runs[:, 0].any()):
        return column
    indices, place = np.arange(len(base["positions"]) // 3, dtype=column.dtype), 0
    for start, length in runs.tolist():
        run = indices[start : start + length]
        run[:] = np.arange(place, place + len(run))
        place += length
    return indices[column]


def _bits(column: _Column) -> _Column:
    """Compared so, NaN equals itself, and zero has a sign."""
    return column.view(f"u{column.itemsize}")


def _differs(old: _Column, new: _Column, width: int) -> _Column:
    """For each row."""
    differs: _Column = old != new
    return differs if width == 1 else differs[::3] | differs[1::3] | differs[2::3]


def _mixed(words: Iterator[_Column]) -> _Column:
    mixed: _Column = next(words) * _MIXER
    for more in words:
        mixed += more
        mixed *= _MIXER
    return mixed


def _anchors(column: _Column, width: int) -> tuple[_Column, Ids]:
    """Choose rows by their content alone. Give the keys that occur once, and their rows."""
    words = column if column.itemsize == 4 else (column ^ column >> 32).astype(np.uint32)
    mixed = _mixed(words[offset : len(words) - 2 + offset : width] for offset in range(width))
    places = np.flatnonzero(mixed < 2**32 // _ROWS_AN_ANCHOR) if len(words) > 2 else np.arange(0)
    keys = _mixed(words[width * places + offset] for offset in range(3))
    keys, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    return keys[counts == 1], places[firsts[counts == 1]]


def _runs(old: _Column, new: _Column, width: int) -> Ids:
    """Give the start and the length of runs of `old` that lie under `new`, as rsync would."""
    count, unshifted = len(new) // width, np.array([[0, len(new) // width]])
    if len(old) == len(new) and np.count_nonzero(old != new) <= len(new) // _ROWS_AN_ANCHOR**2:
        return unshifted
    (old_keys, sources), (keys, places) = _anchors(old, width), _anchors(new, width)
    _, in_old, in_new = np.intersect1d(old_keys, keys, assume_unique=True, return_indices=True)
    order = np.argsort(places[in_new])
    places = np.concatenate([[0], places[in_new[order]], [count]])
    shifts = np.concatenate([[0], sources[in_old[order]], [len(old) // width]]) - places
    turns = np.flatnonzero(np.diff(shifts))
    if len(turns) >= min(len(places) // 2 + 2, MOST_NUMBERS // 2):  # The order is a new one.
        return unshifted
    # Between two anchors, the later one's run reaches back as far as it is right.
    starts = [0]
    for turn in turns.tolist():
        shift = width * shifts.item(turn + 1)
        start, stop = max(width * places.item(turn), -shift), width * places.item(turn + 1)
        wrong = np.flatnonzero(old[start + shift : stop + shift] != new[start:stop])
        starts.append((start + wrong.item(-1)) // width + 1 if len(wrong) else start // width)
    return np.column_stack([starts + shifts[[0, *turns + 1]], np.diff(starts, append=count)])
