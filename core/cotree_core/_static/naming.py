"""The holes and vertices of a surface that `patching` has stitched, and their ids.

The rules are those of `_dynamic/edits/patches/naming.py`.
"""

from typing import NamedTuple

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.surface import Surface

NONE = -1


class Draft(NamedTuple):
    """A gem whose vertices and faces have their old indices, with the new ones after them."""

    #: As in `Surface`, but flat.
    se: Indices
    ends: Indices
    sides: Indices
    #: By vertex.
    principals: Indices
    #: By principal vertex: whether it is on a removed face or an added polygon.
    is_touched: Mask
    #: By face: false for holes and removed faces, and for the last, which is beside new edges.
    is_solid: Mask
    first_flags: Indices


class Named(NamedTuple):
    """The vertices or the faces that are left."""

    ids: Ids
    next_id: int
    #: The draft's index of each; for a new copy, that of its principal.
    sources: Ids
    #: The final index for each of the draft's.
    places: Indices
    originals: Ids | None = None


def _named(is_alive: Mask, old_ids: Ids, next_id: int) -> Named:
    ids = np.empty(np.count_nonzero(is_alive) + 1, np.int64)
    sources, places = np.empty_like(ids), np.empty(len(is_alive), np.int32)
    _list_alive(is_alive, old_ids, next_id, ids, sources, places)
    return Named(ids[:-1], next_id + len(is_alive) - len(old_ids), sources[:-1], places)


@entry
def _list_alive(
    is_alive: Mask, old_ids: Ids, next_id: int, ids: Ids, sources: Ids, places: Indices
) -> None:
    count, old = 0, len(old_ids)
    for index in range(len(is_alive)):
        ids[unsigned(count)] = old_ids[index] if index < old else next_id + index - old
        sources[unsigned(count)], places[index] = index, count
        count += is_alive[index]


def name_faces(surface: Surface, draft: Draft, isolated: Indices) -> Named:
    """Close the rims, and renumber `draft.sides`. The faces `isolated` have no edge, and stay."""
    is_alive, rim = draft.is_solid[:-1].copy(), np.empty(len(draft.se), np.int32)
    is_alive[surface.isolated[:, 1]] = False
    is_alive[isolated] = True
    rim = rim[: _close_fans(draft, is_alive, rim)]
    new_holes = _claim_holes(draft, surface.is_hole, rim, is_alive) if len(rim) else 0
    is_alive = np.append(is_alive, np.ones(new_holes, np.bool_))
    faces = _named(is_alive, surface.face_ids, surface.next_ids[2])
    _renumber(draft.sides, faces.places)
    return faces


def name_vertices(surface: Surface, draft: Draft, first_new_edge: int) -> Named:
    """Give each fan at a touched vertex an id, and renumber `draft.ends`."""
    old, count = len(surface.vertex_ids), len(draft.principals)
    is_original = np.ones(count, np.bool_)
    if surface.originals is not None:
        is_original[:old] = surface.originals == surface.vertex_ids
    principals, heirs = _find_fans(draft, first_new_edge, is_original)
    copied = principals[heirs == NONE]
    heirs[heirs == NONE] = np.arange(count, count + len(copied))
    is_alive = np.append(~draft.is_touched.take(draft.principals), np.ones(len(copied), np.bool_))
    is_alive[old:count] = False
    is_alive[heirs] = True
    vertices = _named(is_alive, surface.vertex_ids, surface.next_ids[1])
    _renumber(draft.ends, np.append(vertices.places[:count], vertices.places.take(heirs)))
    vertices.sources[len(vertices.sources) - len(copied) :] = copied
    if surface.originals is None and not len(copied):
        return vertices
    names = surface.vertex_ids if surface.originals is None else surface.originals
    names = np.append(names, np.arange(count - old) + surface.next_ids[1])
    return vertices._replace(originals=names.take(vertices.sources))


@entry
def _renumber(labels: Indices, places: Indices) -> None:
    for index in range(len(labels)):
        labels[index] = places[unsigned(labels[index])]


@inlined
def _side(flag: int) -> int:
    return unsigned(flag >> 2 << 1 | flag & 1)


@inlined
def _is_touched(draft: Draft, end: int) -> bool:
    return bool(draft.is_touched[unsigned(draft.principals[unsigned(draft.ends[unsigned(end)])])])


@entry
def _close_fans(draft: Draft, is_alive: Mask, rim: Indices) -> int:
    """Close each fan of faces at a touched vertex on itself. List the flags that this ties.

    Return their number. Each hole with a flag elsewhere is marked alive.
    """
    se, sides, is_solid, count = draft.se, draft.sides, draft.is_solid, 0
    for edge in range(len(sides) // 2):
        if is_solid[unsigned(sides[2 * edge])] & is_solid[unsigned(sides[2 * edge + 1])]:
            continue
        for flag in range(4 * edge, 4 * edge + 4):
            if is_solid[unsigned(sides[_side(flag)])]:
                continue
            if not _is_touched(draft, flag >> 1):
                is_alive[sides[_side(flag)]] = True
                continue
            dart = flag
            while is_solid[unsigned(sides[_side(dart ^ 1)])]:
                dart = signed(se[unsigned(dart ^ 1)])
            se[flag], rim[count], count = dart ^ 1, flag, count + 1
    return count


@inlined
def _label_rim(draft: Draft, is_labelled: Mask, start: int, hole: int) -> None:
    flag = start
    while not is_labelled[_side(flag)]:
        is_labelled[_side(flag)], draft.sides[_side(flag)] = True, hole
        flag = signed(draft.se[unsigned(flag ^ 2)])


@entry
def _claim_holes(draft: Draft, was_hole: Mask, rim: Indices, is_alive: Mask) -> int:
    """Each old hole in turn takes the first free rim that follows it. Return how many are new."""
    is_labelled = np.zeros(len(draft.sides), np.bool_)
    first_claims, next_claims = np.empty(len(was_hole), np.int32), np.empty(len(rim), np.int32)
    first_claims[:] = NONE
    for claim in range(len(rim) - 1, -1, -1):
        hole = signed(draft.sides[_side(rim[claim])])
        if hole < len(was_hole) and was_hole[hole]:
            next_claims[claim], first_claims[hole] = first_claims[hole], claim
    for hole in range(len(was_hole)):
        claim = signed(first_claims[hole])
        if claim == NONE:
            continue
        while claim != NONE and is_labelled[_side(rim[claim])]:
            claim = signed(next_claims[claim])
        is_alive[hole], draft.first_flags[hole] = claim != NONE, NONE
        if claim != NONE:
            _label_rim(draft, is_labelled, signed(rim[claim]), hole)
    new_holes = 0
    for flag in rim:
        if not is_labelled[_side(flag)]:
            _label_rim(draft, is_labelled, signed(flag), len(is_alive) + new_holes)
            new_holes += 1
    return new_holes


@entry
def _find_fans(draft: Draft, first_new_edge: int, is_original: Mask) -> tuple[Indices, Indices]:
    """Number the fans at touched vertices after all vertices, in `ends`.

    Return the principal of each, and the vertex whose id it inherits or NONE.
    """
    se, ends, first_fan, count = draft.se, draft.ends, len(is_original), 0
    is_spent = np.zeros(first_fan, np.bool_)
    principals, heirs = np.empty(len(ends), np.int32), np.empty(len(ends), np.int32)
    for start in range(len(ends)):
        if ends[start] >= first_fan or not _is_touched(draft, start):
            continue
        principals[count], heir, flag = draft.principals[ends[start]], first_fan, 2 * start
        while ends[unsigned(flag >> 1)] < first_fan:
            vertex = signed(ends[unsigned(flag >> 1)])
            if flag < 4 * first_new_edge and not is_spent[unsigned(vertex)]:
                heir = min(heir, vertex)
            ends[unsigned(flag >> 1)] = first_fan + count
            flag = signed(se[unsigned(flag ^ 1)])
        heirs[count], count = NONE if heir == first_fan else heir, count + 1
        if heir < first_fan:
            is_spent[heir] = True
    # An original that no fan inherits goes to a fan with no id, or else takes the place of a copy.
    for displacing in range(2):
        for fan in range(count):
            vertex = signed(principals[fan])
            if is_original[vertex] and not is_spent[vertex] and (displacing or heirs[fan] == NONE):
                heirs[fan], is_spent[vertex] = vertex, True
    return principals[:count].copy(), heirs[:count].copy()
