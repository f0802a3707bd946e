"""Finding the loops that an edit bears on, in time that follows the edit.

Each edge lists the loops that take it, and each vertex the loops in whose *zone* it lies. A loop
has a *floor*, below which no cycle that could take its place can be. Such a cycle would have to run
through the zone, so only an edit there lowers the floor, by no more than it shortens the edges.
"""

import copy

import numpy as np

from cotree_core._dynamic.gem import script, state
from cotree_core._jit.growth import extended
from cotree_core._jit.jit import entry, inlined, kernel, signed, unsigned
from cotree_core._jit.records import Records, fields_of, grown, record_type, total_bytes, zeros
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.handles.blocks import NO_ZONE
from cotree_core.handles.view import MOST_WEIGHT, View, lengths_of
from cotree_core.model.arrays import Floats, Ids, Indices

#: A row for each loop. It is alerted when it is touched, or its floor sinks below what is `needed`.
#: `charged` is the number of the last shortening that lowered it. `alert` lists the alerted rows.
_ROW = record_type(
    floor=np.float64,
    needed=np.float64,
    charged=np.int64,
    alert=np.int32,
    is_alerted=np.bool_,
    is_touched=np.bool_,
)
#: `wear` sums what edits have taken off the weights, and the weights of new edges.
_TALLY = record_type(alerts=np.int64, shortenings=np.int64, wear=np.float64)
#: Link 0 has the number of links that were ever used, and the first free one.
_LINK = record_type(row=np.int32, bits=np.int32, following=np.int32)
#: Neighbours tend to have nearby slots, so a zone is kept in *words* for runs of this many slots.
_RUN = 16
#: A zone may have this many times the words that it needs, which spares most changes of the lists.
_MOST_SPARE = 1.25
#: What `follow_log` returns for a batch that changed more than weights and positions.
RESTRUCTURED = -1
#: Few edges lose more than this many times the mean share of their weights.
_SPARED_MULTIPLE = 5
#: A batch with more is taken to have shortened the cycles through it by any amount.
_MOST_INSERTIONS = 16


@entry
def _add(heads: Indices, links: Records, keys: Indices, bits: Indices, loop: int) -> None:
    for row in range(len(keys)):
        link = signed(links[0].following)
        if link:
            links[0].following = links[link].following
        else:
            links[0].row += 1
            link = signed(links[0].row)
        links[link].row, links[link].bits, links[link].following = loop, bits[row], heads[keys[row]]
        heads[keys[row]] = link


@entry
def _remove(heads: Indices, links: Records, keys: Indices, loop: int) -> None:
    for key in keys:
        before, link = 0, signed(heads[key])
        while links[link].row != loop:
            before, link = link, signed(links[link].following)
        if before:
            links[before].following = links[link].following
        else:
            heads[key] = links[link].following
        links[link].following, links[0].following = links[0].following, link


@entry
def _words(masks: Indices, vertices: Indices, known: Indices) -> Indices:
    """The runs and the masks of those vertices that the `known` words lack. `masks` stays 0."""
    words, count = np.empty((2, len(vertices)), np.int32), 0
    for vertex in vertices:
        masks[vertex // _RUN] |= 1 << vertex % _RUN
    for word in range(known.shape[1]):
        masks[known[0, word]] &= ~known[1, word]
    for vertex in vertices:
        run = signed(vertex) // _RUN
        if masks[run]:
            words[0, count], words[1, count], masks[run] = run, masks[run], 0
            count += 1
    return words[:, :count].copy()


class Lists:
    """For each key, a list of loops with some bits: the last two of a flag, or a word's mask."""

    def __init__(self) -> None:
        self.heads, self.links, self._size = zeros(0, np.int32), zeros(1, _LINK), 1

    def add(self, keys: Indices, bits: Indices, loop: int) -> None:
        self._size += len(keys)
        if self._size > len(self.links):
            self.links = extended(self.links, self._size + self._size // 8)
        _add(self.heads, self.links, keys, bits, loop)

    def remove(self, keys: Indices, loop: int) -> None:
        _remove(self.heads, self.links, keys, loop)
        self._size -= len(keys)


@entry
def _count_crossings(heads: Indices, links: Records, crossed: Indices, bit: int) -> tuple[Ids, Ids]:
    found = [0 for _ in range(0)]
    for flag in crossed:
        link = signed(heads[flag >> 2])
        while link:
            found.append(
                signed(links[link].row) << 1 | ((links[link].bits ^ flag) & bit == bit & 1)
            )
            link = signed(links[link].following)
    ordered = np.sort(np.array(found, np.int64))
    loops, counts, size = np.empty(len(found), np.int64), np.zeros(len(found), np.int64), 0
    for item in ordered:
        if size == 0 or loops[size - 1] != item >> 1:
            loops[size], size = item >> 1, size + 1
        counts[size - 1] += 2 * (item & 1) - 1
    return loops[:size], counts[:size]


@inlined
def _alert(rows: Records, tally: Records, loop: int) -> None:
    if not rows[unsigned(loop)].is_alerted:
        rows[unsigned(loop)].is_alerted = True
        rows[unsigned(tally[0].alerts)].alert = loop
        tally[0].alerts += 1


@kernel
def _alert_users(arrays: tuple[Records, ...], edge: int) -> None:
    rows, tally, heads, links = arrays[:4]
    link = signed(heads[unsigned(edge)])
    while link:
        loop, link = signed(links[unsigned(link)].row), signed(links[unsigned(link)].following)
        rows[unsigned(loop)].is_touched = True
        _alert(rows, tally, loop)


@kernel
def _lower_floors(arrays: tuple[Records, ...], vertex: int, amount: float, always: bool) -> None:
    rows, tally, _, _, heads, links = arrays[:6]
    link = signed(heads[unsigned(vertex // _RUN)])
    while link:
        loop, bits = signed(links[unsigned(link)].row), links[unsigned(link)].bits
        row, link = rows[unsigned(loop)], signed(links[unsigned(link)].following)
        if bits >> vertex % _RUN & 1 and row.charged != tally[0].shortenings:
            row.charged, row.floor = tally[0].shortenings, row.floor - amount
            if always or row.floor < row.needed:
                _alert(rows, tally, loop)


@kernel
def _reweigh(arrays: tuple[Records, ...], edge: int, weight: float, spared: float) -> None:
    """The floors have been lowered already for the `spared` share of each weight."""
    tally, tails, weights = arrays[1][0], arrays[6], arrays[7]
    old, new = weights[unsigned(edge)], min(max(weight, 0.0), MOST_WEIGHT)
    weights[unsigned(edge)], shortening = new, old * (1 - spared) - new
    if new != old:
        _alert_users(arrays, edge)
    tally.wear += max(old - new, 0.0)
    if shortening > 0:
        tally.shortenings += 1
        for dart in range(2 * edge, 2 * edge + 2):
            _lower_floors(arrays, signed(tails[unsigned(dart)]), shortening, False)


@entry
def _reweigh_all(arrays: tuple[Records, ...], weights: Floats, spared: float) -> None:
    for edge in range(len(weights)):
        _reweigh(arrays, edge, weights[edge], spared)


@entry
def _touch(arrays: tuple[Records, ...], edges: Indices, vertices: Indices, gain: float) -> None:
    for edge in edges:
        _alert_users(arrays, signed(edge))
    arrays[1][0].shortenings += 1
    for vertex in vertices:
        _lower_floors(arrays, signed(vertex), gain, True)


@entry
def follow_log(
    arrays: tuple[Records, ...],
    se: Indices,
    anchors: Indices,
    keys: Records,
    orders: Records,
    entries: Records,
    is_taken_in: bool,
) -> int:
    """Follow a batch's weights and moves, and return the number of alerts.

    Do nothing and return RESTRUCTURED if it did more, unless that `is_taken_in` already.
    """
    for index in range(0 if is_taken_in else len(entries)):
        if entries[index].what != state.COORDINATE:
            return RESTRUCTURED
    for index in range(len(orders)):
        edge = signed(orders[index].slot)
        if orders[index].code == script.REWEIGH and se[4 * edge]:
            _reweigh(arrays, edge, keys[edge].weight, 0.0)
    moved = 0
    for index in range(len(entries)):
        if entries[index].what == state.COORDINATE and entries[index].place // 3 != moved:
            moved = entries[index].place // 3
            first = flag = signed(anchors[moved])
            while flag > 0:
                _alert_users(arrays, flag >> 2)
                flag = signed(se[unsigned(flag ^ 1)])
                flag = 0 if flag == first else flag
    return signed(arrays[1][0].alerts)


@entry
def most_gain(se: Indices, weights: Floats, orders: Records) -> float:
    """How much a batch that keeps the topology can have shortened a cycle, weights aside.

    A contraction gains its edge, and an insertion the way round one of its faces. The bound is
    infinite where those are themselves made of inserted edges.
    """
    inserted, gain = [0 for _ in range(0)], 0.0
    for index in range(len(orders)):
        code, side, edge = orders[index].code, orders[index].side, signed(orders[index].slot)
        if code == script.OFFER:
            if len(inserted) == _MOST_INSERTIONS or (side == DUAL and se[4 * edge] == 0):
                return np.inf
            if side == PRIMAL:
                inserted.append(edge)
        elif code == script.BEGIN_DELETION and side == DUAL:
            gain += np.inf if edge in inserted else weights[edge]
    for edge in inserted:
        least = np.inf if se[4 * edge] else 0.0
        for first in range(4 * edge, 4 * edge + 2 * (least > 0)):
            way, flag = 0.0, signed(se[first ^ 2])
            while flag != first and way < least:
                way += np.inf if flag >> 2 in inserted else weights[flag >> 2]
                flag = signed(se[flag ^ 2])
            least = min(least, way)
        gain += max(least - weights[edge], 0.0)
    return gain


class Watch:
    """The lists and the floors of the loops of one view. A loop is known by its row."""

    def __init__(self, view: View) -> None:
        self._view, self.users, self.zones = view, Lists(), Lists()
        self._tally, self._rows, self._free = zeros(1, _TALLY), zeros(0, _ROW), list[int]()
        self.tally, self._masks = fields_of(self._tally), zeros(0, np.int32)
        self.fit()

    def fit(self) -> None:
        """Make room for the view's slots."""
        self.users.heads = extended(self.users.heads, self._view.edge_count)
        self.zones.heads = extended(self.zones.heads, self._view.vertex_count // _RUN + 1)
        self._masks = extended(self._masks, len(self.zones.heads))
        self.floors, self.needed, self._alerts, self._is_alerted, self._is_touched = (
            self._rows[name] for name in ("floor", "needed", "alert", "is_alerted", "is_touched")
        )

    def twin(self) -> "Watch":
        """With the same lists, but rows of its own."""
        twin = copy.copy(self)
        twin._rows, twin._tally = grown(self._rows, len(self._rows)), grown(self._tally, 1)
        twin._free, twin.tally = self._free.copy(), fields_of(twin._tally)
        twin.fit()
        return twin

    @property
    def arrays(self) -> tuple[Records, ...]:
        """For the kernels."""
        users, zones, view = self.users, self.zones, self._view
        lists = users.heads, users.links, zones.heads, zones.links
        return self._rows, self._tally, *lists, view.tails, view.weights

    @property
    def nbytes(self) -> int:
        return total_bytes(self.arrays)

    def new_row(self) -> int:
        if not self._free:
            used = len(self._rows)
            self._rows = extended(self._rows, 2 * used + 16)
            self._free = list(range(len(self._rows) - 1, used - 1, -1))
            self.fit()
        row = self._free.pop()
        self.floors[row] = 0
        return row

    def free_rows(self, rows: list[int]) -> None:
        self._free += rows

    def lay(self, row: int, old: Indices, flags: Indices) -> None:
        self.users.remove(old >> 2, row)
        self.users.add(flags >> 2, flags & 3, row)

    def rezone(self, row: int, old: Indices, words: Indices) -> Indices:
        self.zones.remove(old[0], row)
        self.zones.add(words[0], words[1], row)
        return words

    def cover(self, row: int, zone: Indices, vertices: Indices, *, alone: bool) -> Indices:
        """Make a zone take in some vertices. If it needs those `alone`, it may lose the others."""
        missing = _words(self._masks, vertices, zone)
        if alone:
            needed = _words(self._masks, vertices, NO_ZONE)
            if zone.shape[1] + missing.shape[1] > _MOST_SPARE * needed.shape[1]:
                return self.rezone(row, zone, needed)
        if missing.size == 0:
            return zone
        return np.concatenate([zone, self.rezone(row, NO_ZONE, missing)], axis=1)

    def reweigh_all(self, weights: Floats, zoned: list[int]) -> None:
        """Where most edges change a little, no cycle loses much more than a share of its length.

        So the floors of the loops that have zones lose that, and then only what goes beyond it.
        """
        old, new = self._view.weights, lengths_of(weights)
        lost = float((old - new).clip(0).sum())
        spared = lost and min(_SPARED_MULTIPLE * lost / float(old.sum()), 1.0)
        self.floors[zoned] = self.floors[zoned].clip(0) * (1 - spared)
        _reweigh_all(self.arrays, new, spared)

    def loops_on(self, edges: Indices) -> list[int]:
        _touch(self.arrays, edges, edges[:0], 0.0)
        return list(self.take_alerts())

    def lower_floors(self, vertices: Indices, gain: float) -> list[int]:
        """Of the loops with any of these vertices in their zones. Return those loops."""
        _touch(self.arrays, vertices[:0], vertices, gain)
        return list(self.take_alerts())

    def take_alerts(self) -> dict[int, bool]:
        """The alerted loops in order, each with whether it was touched."""
        alerts = {}
        for row in sorted(self._alerts[: self.tally.alerts].tolist()):
            alerts[row] = bool(self._is_touched[row])
            self._is_alerted[row] = self._is_touched[row] = False
        self.tally.alerts = 0
        return alerts

    def crossings(self, crossed: Indices, *, of_loops: bool) -> dict[int, int]:
        """How often the loops cross a walk from right to left, or else how often it them."""
        users, bit = self.users, 2 if of_loops else 1
        loops, counts = _count_crossings(users.heads, users.links, crossed, bit)
        return {loop: n for loop, n in zip(loops.tolist(), counts.tolist(), strict=True) if n}
