"""Homology modulo 2, as values on the edges that add up, by exclusive or, to a cycle's class.

A *signature* is that class hashed to 64 bits. The hash is linear, so a trivial cycle's signature
is always zero, and up to 64 generators it loses nothing.
"""

import numpy as np

from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.loops.traversal import FACES, NO_INDICES, VERTICES, breadth_first
from cotree_core.model.arrays import Ids, Indices, Mask

#: A face in the search from two caps: the flag by which it was entered, and from which face.
_VISIT = np.dtype([("flag", np.int32), ("parent", np.int32), ("cap", np.int32)])


@entry
def _label_cotree(
    se: Indices, entries: Indices, hole_labels: Indices, labels: Indices, count: int
) -> Indices:
    """Label each edge of the cotree, from the leaves up, as the sum of the rest of its face.

    A sum of two terms takes a new label, from `count` on. Return those terms.
    """
    terms = np.empty((2 * count, 2), np.int32)
    sums = 0
    for index in range(len(entries) - 1, -1, -1):
        first = signed(entries[index])
        if first < 0:
            continue
        total = signed(hole_labels[index])
        flag = signed(se[unsigned(first ^ 2)])
        while flag != first:
            label = signed(labels[unsigned(flag >> 2)])
            if total == 0 or label == 0 or total == label:
                total ^= label
            else:
                terms[sums, 0], terms[sums, 1] = total, label
                total = count + sums
                sums += 1
            flag = signed(se[unsigned(flag ^ 2)])
        labels[unsigned(first >> 2)] = total
    return terms[:sums]


@entry
def _spread(terms: Indices, values: Ids) -> None:
    spread(terms, values)


@kernel
def spread(terms: Indices, values: Ids) -> None:
    """Given the values of the generators' labels, fill in those of the sums."""
    first_sum = len(values) - len(terms)
    for row in range(len(terms)):
        one, other = unsigned(terms[row, 0]), unsigned(terms[row, 1])
        values[unsigned(first_sum + row)] = values[one] ^ values[other]


class EdgeClasses:
    """The class of each edge's loop in a breadth-first tree, in O(`rank`) numbers beside labels.

    Label 0 is the trivial class, and 1 to `rank` are generators. Each later one is the sum of two
    before it, which are its row of `terms`.
    """

    def __init__(self, se: Indices, is_open: Mask | None = None) -> None:
        """`is_open` tells for each side of an edge whether a hole is there. By default none is."""
        open_sides = NO_INDICES if is_open is None else np.flatnonzero(is_open).astype(np.int32)
        self.is_closed = len(open_sides) == 0
        hole_flags = 4 * (open_sides >> 1) + (open_sides & 1)
        unused = np.ones(len(se), np.bool_)
        breadth_first(se, VERTICES, unused, NO_INDICES, False)
        entries, _ = breadth_first(se, FACES, unused, hole_flags, False)
        leftover = np.flatnonzero(unused[::4])
        self.labels = np.zeros(len(se) // 4, np.int32)
        self.labels[leftover] = 1 + np.arange(len(leftover))
        # A component's first hole is its root, and each other one is a generator.
        holes = np.empty(0, np.int64)
        if is_open is not None:
            holes = np.flatnonzero((entries >= 0) & is_open[entries.clip(0) >> 2, entries & 1])
        hole_labels = np.zeros(len(entries), np.int32)
        hole_labels[holes] = 1 + len(leftover) + np.arange(len(holes))
        self.rank = len(leftover) + len(holes)
        self.terms = _label_cotree(se, entries, hole_labels, self.labels, 1 + self.rank)
        self.label_count = 1 + self.rank + len(self.terms)

    def signatures(self) -> Ids:
        """Of the edges."""
        values = np.zeros(self.label_count, np.int64)
        if self.rank <= 64:
            values[1 : 1 + self.rank] = 1 << np.arange(self.rank)
        else:
            random = np.random.PCG64(len(self.labels))
            values[1 : 1 + self.rank] = random.random_raw(self.rank).view(np.int64)
        _spread(self.terms, values)
        return values.take(self.labels)


@inlined
def _edge_side(flag: int) -> int:
    return unsigned(2 * (flag >> 2) + (flag & 1))


@kernel
def _mark_face(se: Indices, first: int, marks: Ids, mark: int) -> None:
    flag = first
    while marks[_edge_side(flag)] != mark:
        marks[_edge_side(flag)] = mark
        flag = signed(se[unsigned(flag ^ 2)])


@entry
def _join_caps(
    se: Indices, visits: Records, marks: Ids, first_mark: int, signature: int, signatures: Ids
) -> int:
    """Search from the first two `visits` until they meet. Return the number of faces visited."""
    for cap in range(2):
        _mark_face(se, visits[cap]["flag"], marks, first_mark + cap)
    done, count = 0, 2
    while done < count:
        first = flag = signed(visits[done]["flag"])
        while True:
            met = marks[_edge_side(flag ^ 1)] - first_mark
            if met < 0:
                _mark_face(se, flag ^ 1, marks, first_mark + count)
                visit = visits[unsigned(count)]
                visit["flag"], visit["parent"], visit["cap"] = flag ^ 1, done, visits[done]["cap"]
                count += 1
            elif visits[unsigned(met)]["cap"] != visits[done]["cap"]:
                signatures[flag >> 2] ^= signature
                for face in (done, met):
                    while face >= 2:
                        signatures[visits[face]["flag"] >> 2] ^= signature
                        face = signed(visits[face]["parent"])
                return count
            flag = signed(se[unsigned(flag ^ 2)])
            if flag == first:
                break
        done += 1
    return count


class CapJoiner:
    """Mends the signatures after a handle is cut, looking no farther than the way round it."""

    def __init__(self, edge_room: int) -> None:
        self._visits = np.empty(2 * edge_room, _VISIT)
        #: For each side of an edge, the number of its face's last visit, over all searches.
        self._marks = np.zeros(2 * edge_room, np.int64)
        self._next_mark = 1

    def cancel(self, se: Indices, caps: tuple[int, int], signature: int, signatures: Ids) -> None:
        """Add the caps' `signature` along a path of faces between them, so that theirs is zero.

        No other face's changes, and the hash stays as good as it was.
        """
        self._visits[:2] = [(caps[0], -1, 0), (caps[1], -1, 1)]
        self._next_mark += _join_caps(
            se, self._visits, self._marks, self._next_mark, signature, signatures
        )


@entry
def pushed_aside(se: Indices, darts: Indices, side: int) -> tuple[Indices, Indices, bool]:
    """Push a closed walk off to the given side of its first edge.

    Return its flags on that side, those of the edges that it then crosses, and whether it is
    one-sided. A crossed flag is at the walk's vertex, on the face that the crossing leaves.
    """
    flags = np.empty(len(darts), np.int32)
    crossed = [np.int32(0) for _ in range(0)]
    start = flag = 2 * signed(darts[0]) + side
    for step in range(len(darts)):
        flags[step], flag = flag, signed(se[flag ^ 2])
        while flag >> 1 != darts[(step + 1) % len(darts)]:
            crossed.append(np.int32(flag))
            flag = signed(se[flag ^ 1])
    if flag != start:
        crossed.append(np.int32(flag))
    return flags, np.array(crossed, np.int32), flag != start


def crossed_edges(se: Indices, darts: Indices) -> Indices:
    """The edges that a closed walk crosses once it is pushed off to one side, with repeats.

    Another closed walk takes an odd number of them just if it crosses this one that often.
    """
    return pushed_aside(se, darts, 0)[1] >> 2
