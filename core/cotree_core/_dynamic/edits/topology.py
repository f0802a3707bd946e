"""Whether a batch keeps the topology, read from its journal before it is committed.

Think of the surface as a disc for each vertex, a band for each edge and a disc for each face that
is no hole. The batch's *region* is the faces that it touched, the edges that those have or that it
made or removed, and the vertices of all of these. The rest is the same before and after. So the
topology stays if each connected *part* of the region is replaced by one of the same genus and
orientability, with as many holes, that meets the rest along the same rims in the same directions.

A part meets the rest at its *rim flags*: those of a *stub*, which is an end of an edge outside the
region, and those of an untouched face that has only edges of the region.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits.patches.patch import vertices_at
from cotree_core._dynamic.gem import state
from cotree_core._dynamic.gem.journal import distinct, restore
from cotree_core._dynamic.gem.state import Gem
from cotree_core._jit.jit import entry, signed
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.errors import RejectedBatchError
from cotree_core.model.values import Summary
from cotree_core.model.wording import counted

_BYTES_A_FLAG = 400
_MOST_PLACES_NAMED = 3
#: The columns of a part's shape.
_EULER_GENUS, _ONE_SIDED, _RIMS, _HOLES = range(4)
#: By the number of rims.
_NAMES = {0: "sphere", 1: "disk", 2: "tube"}


class _Moment(NamedTuple):
    """What the batch wrote to, as it was before or as it is after."""

    tied_flags: Ids
    ties: Ids
    cells: Ids
    anchors: Ids
    is_hole: Mask


class _Parts(NamedTuple):
    """The region at one moment. Parts are numbered from 0, and isolated vertices come last."""

    shapes: Ids
    #: The part of each rim flag, in ascending order of the flags.
    rim_parts: Ids
    #: For each rim flag, the first one in its part, in its direction, and on its face.
    rim_ties: Ids
    #: A flag or the cell of each vertex, the other being 0, and its part.
    vertex_flags: Ids
    vertex_cells: Ids
    vertex_parts: Ids


def change_of_topology(gem: Gem, entries: Records) -> str | None:
    """Say what the first pass with this journal has changed and where, or give None.

    Cost: a sort of the journal, and a walk round the faces and vertices of the region.
    """
    moments = _moments(gem, entries)
    before, after = moments
    if len(before.cells) == 0:
        return None
    is_face = gem.cells.ids[before.cells] & 1 == DUAL
    on_faces = [
        _flags_round(gem, one, one.anchors[is_face & ~one.is_hole], DUAL) for one in moments
    ]
    came_or_went = before.tied_flags[(before.ties == 0) != (after.ties == 0)]
    edges = distinct(np.concatenate([*on_faces, came_or_went]) >> 2)
    retied = before.tied_flags[before.ties != after.ties]
    starts = np.concatenate([4 * edges, 4 * edges + 2, retied])
    claim(_BYTES_A_FLAG * len(starts))
    old, new = (_parts(gem, one, is_face, edges, starts) for one in moments)
    return _difference(gem, old, new)


def rejection(change: str, before: Summary, result: BatchResult) -> RejectedBatchError:
    """It blames the first update that changes a count, or else the last."""
    names = "components", "boundaries", "euler_genus", "orientable"
    differs = np.any([getattr(result, name) != getattr(before, name) for name in names], axis=0)
    position, after = int(differs.argmax()) if differs.any() else len(result) - 1, result.summary
    if before.orientable and after.orientable:
        names = "components", "boundaries", "genus", "orientable"
    counts = [
        f"{name} from {getattr(before, name)} to {getattr(after, name)}"
        for name in names
        if getattr(before, name) != getattr(after, name)
    ]
    totals = ", ".join(counts) or "though not its counts"
    return RejectedBatchError(position, f"the topology would change ({totals}): {change}")


def _moments(gem: Gem, entries: Records) -> tuple[_Moment, _Moment]:
    what, places = entries["what"], entries["place"].astype(np.int64)
    flags = distinct(places[what == state.TIE])
    cells = distinct(places[(what == state.ANCHOR) | (what == state.HOLE)])
    after = _Moment(
        flags,
        gem.ties[flags].astype(np.int64),
        cells,
        gem.anchors[cells].astype(np.int64),
        gem.is_hole[cells],
    )

    def old(kind: int, written: Ids, now: np.ndarray) -> np.ndarray:
        values, is_own = now.copy(), what == kind
        restore(values, written.searchsorted(places[is_own]), entries["old"][is_own])
        return values

    before = after._replace(
        ties=old(state.TIE, flags, after.ties),
        anchors=old(state.ANCHOR, cells, after.anchors),
        is_hole=old(state.HOLE, cells, after.is_hole),
    )
    return before, after


def _flags_round(gem: Gem, moment: _Moment, starts: Ids, side: int) -> Ids:
    return _walk(gem.ties, moment.tied_flags, moment.ties, starts, 1 + side)[0]


def _parts(gem: Gem, moment: _Moment, is_face: Mask, edges: Ids, starts: Ids) -> _Parts:
    flags, tied = _walk(gem.ties, moment.tied_flags, moment.ties, starts, 1 + PRIMAL)
    order = flags.argsort()
    flags, own = flags[order], np.arange(len(flags))
    # The region as a gem on the places in `flags`, where S_V leaves a stub's flags in place.
    is_stub = edges.searchsorted(flags >> 2) == edges.searchsorted(flags >> 2, "right")
    s_c, s_e = own ^ 1, flags.searchsorted(tied[order])
    s_v = np.where(is_stub, own, flags.searchsorted(flags ^ 2))
    vertices, faces = _orbits(s_e, s_c, own), _orbits(s_e, s_v, own)
    lowest = _orbits(s_e, s_c, s_v)
    directions = _orbits(s_e ^ 1, np.where(is_stub, own, s_v ^ 1), s_e[s_c])
    is_lowest = lowest == own
    parts, count = (is_lowest.cumsum() - 1)[lowest], np.count_nonzero(is_lowest)

    def tally(chosen: Mask | Ids) -> Ids:
        return np.bincount(parts[chosen], minlength=count)

    places = flags.searchsorted(moment.anchors)
    is_inside = np.append(flags, 0)[places] == moment.anchors
    is_inside &= moment.anchors > 0
    is_open, is_touched = np.zeros((2, len(flags)), np.bool_)
    is_open[faces[is_stub]] = is_touched[faces[places[is_inside & is_face]]] = True
    holes = places[is_inside & moment.is_hole]
    rim = np.flatnonzero(is_stub | ~(is_open | is_touched)[faces])
    circles = _orbits(s_e, s_v, np.where(is_stub, s_c, own))

    shapes = np.empty((count, 4), np.int64)
    shapes[:, _ONE_SIDED] = (directions == directions[s_c])[is_lowest]
    shapes[:, _RIMS] = tally(distinct(circles[rim]))
    shapes[:, _HOLES] = tally(holes[~is_open[faces[holes]]])
    closed_up = tally(vertices == own) - tally(~is_stub) // 4 + tally(circles == own)
    shapes[:, _EULER_GENUS] = 2 - closed_up

    is_lone = is_face & (moment.anchors < 0)
    lone_shapes = np.zeros((np.count_nonzero(is_lone), 4), np.int64)
    lone_shapes[:, _HOLES] = moment.is_hole[is_lone]
    cell_at = np.zeros(len(flags), np.int64)
    cell_at[vertices[places[is_inside & ~is_face]]] = moment.cells[is_inside & ~is_face]
    firsts = np.flatnonzero(vertices == own)
    return _Parts(
        np.concatenate([shapes, lone_shapes]),
        parts[rim],
        np.stack([_first_alike(labels[rim]) for labels in (lowest, directions, faces)], axis=1),
        np.append(flags[firsts], np.zeros(len(lone_shapes), np.int64)),
        np.append(cell_at[firsts], -moment.anchors[is_lone]),
        np.append(parts[firsts], count + np.arange(len(lone_shapes))),
    )


def _first_alike(labels: Ids) -> Ids:
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return firsts[inverse]


def _difference(gem: Gem, old: _Parts, new: _Parts) -> str | None:
    differs = (old.shapes[old.rim_parts] != new.shapes[new.rim_parts]).any(axis=1)
    differs |= (old.rim_ties != new.rim_ties).any(axis=1)
    places: list[tuple[list[int], list[int]]] = []
    while differs.any() and len(places) <= _MOST_PLACES_NAMED:
        is_linked = _linked(old.rim_parts, new.rim_parts, int(differs.argmax()))
        was, becomes = (distinct(one.rim_parts[is_linked]).tolist() for one in (old, new))
        places.append((was, becomes))
        differs &= ~is_linked
    went, came = _unmatched(old, new), _unmatched(new, old)
    if went or came:
        places.append((went, came))
    if not places:
        return None
    told = [_describe(gem, old, new, *place) for place in places[:_MOST_PLACES_NAMED]]
    return "; ".join(told) + ("; and more" if len(places) > len(told) else "")


def _linked(old_parts: Ids, new_parts: Ids, start: int) -> Mask:
    """The rim flags that one reaches through the parts before and after."""
    reached: Mask = np.arange(len(old_parts)) == start
    count = 0
    while count < (count := int(np.count_nonzero(reached))):
        for parts in (old_parts, new_parts):
            reached = np.isin(parts, parts[reached])
    return reached


def _unmatched(own: _Parts, other: _Parts) -> list[int]:
    """The parts with no rim, which are whole components, that have no like among the others."""
    likes = Counter(map(tuple, other.shapes[other.shapes[:, _RIMS] == 0].tolist()))
    left = []
    for part in np.flatnonzero(own.shapes[:, _RIMS] == 0).tolist():
        likes[shape := tuple(own.shapes[part].tolist())] -= 1
        if likes[shape] < 0:
            left.append(part)
    return left


def _describe(gem: Gem, old: _Parts, new: _Parts, was: list[int], becomes: list[int]) -> str:
    before, after = _named(old.shapes[was]), _named(new.shapes[becomes])
    place = _place(gem, old, was[0]) if was else _place(gem, new, becomes[0])
    if not (was and becomes):
        return f"{place}, {before or after} would {'vanish' if was else 'appear'}"
    if before == after:
        return f"{place}, {before} would join the rest of the surface in another way"
    return f"{place}, {before} would become {after}"


def _named(shapes: Ids) -> str:
    names = []
    for shape, count in sorted(Counter(map(tuple, shapes.tolist())).items()):
        euler_genus, one_sided, rims, holes = shape
        features = {
            "cross-cap" if one_sided else "handle": euler_genus // (2 - one_sided),
            "hole": holes,
        }
        noun = _NAMES.get(rims, "piece")
        features["rim"] = rims if noun == "piece" else 0
        listed = " and ".join(counted(number, word) for word, number in features.items() if number)
        names.append(counted(count, noun) + (f" with {listed}" if listed else ""))
    return " and ".join(names)


def _place(gem: Gem, parts: _Parts, part: int) -> str:
    """The vertex that is nearest to the middle of a part."""
    is_own = parts.vertex_parts == part
    cells, flags = parts.vertex_cells[is_own], parts.vertex_flags[is_own]
    cells[cells == 0] = vertices_at(gem.cycles, flags[cells == 0])
    ids = gem.cells.ids[cells] >> 1
    if len(gem.positions) == 0:
        return f"near vertex {ids.min()}"
    points = gem.positions.reshape(-1, 3)[cells]
    nearest = np.abs(points - (points / len(points)).sum(axis=0)).max(axis=1).argmin()
    x, y, z = points[nearest].tolist()
    return f"near vertex {ids[nearest]} at ({x:.8g}, {y:.8g}, {z:.8g})"


@entry
def _walk(ties: Indices, written: Ids, values: Ids, starts: Ids, turn: int) -> tuple[Ids, Ids]:
    """The flags of the cells at `starts`, each once, and their ties, if `written` had `values`.

    It puts those into `ties` and negates the ties that it has passed, and then undoes both.
    """
    kept = np.empty(len(written), np.int64)
    for index in range(len(written)):
        kept[index], ties[written[index]] = ties[written[index]], values[index]
    count = 0
    for flag in starts:
        while flag > 0 and ties[flag] > 0:
            ties[flag], ties[flag ^ turn] = -ties[flag], -ties[flag ^ turn]
            flag, count = -signed(ties[flag ^ turn]), count + 2
    flags, tied, count = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for flag in starts:
        while flag > 0 and ties[flag] < 0:
            for each in (flag, flag ^ turn):
                flags[count], tied[count] = each, -ties[each]
                ties[each], count = tied[count], count + 1
            flag = signed(ties[flag ^ turn])
    for index in range(len(written)):
        ties[written[index]] = kept[index]
    return flags, tied


@entry
def _orbits(first: Ids, second: Ids, third: Ids) -> Ids:
    """For each place, the lowest that three permutations lead to from it."""
    lowest, stack = np.empty(len(first), np.int64), np.empty(len(first), np.int64)
    lowest[:] = -1
    for start in range(len(first)):
        waiting = 0
        if lowest[start] < 0:
            lowest[start], stack[0], waiting = start, start, 1
        while waiting:
            waiting -= 1
            place = stack[waiting]
            for other in (first[place], second[place], third[place]):
                if lowest[other] < 0:
                    lowest[other], stack[waiting] = start, other
                    waiting += 1
    return lowest
