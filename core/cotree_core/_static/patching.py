"""A patch on a whole `Surface`, in linear time: first its edges, and then see `naming`.

It follows the rules of `_dynamic/edits/patches`, which does the same in time local to the patch.
A polygon knows a pinched vertex only by its *principal*: the lowest of it and its copies.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core._mesh.stitching import measure_edges
from cotree_core._static.naming import NONE, Draft, name_faces, name_vertices
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.surface import Surface


class _Patch(NamedTuple):
    #: Polygon i has the principal vertices `corners[offsets[i]:offsets[i + 1]]`.
    corners: Indices
    offsets: Ids
    #: By face.
    is_removed: Mask
    #: By principal vertex: whether a polygon has it.
    is_named: Mask
    #: For each side of a polygon: its old edge, or the number of old edges plus its first side.
    edges: Indices
    #: The new index of each old edge, or NONE.
    places: Indices


def patched(
    surface: Surface,
    principals: Indices,
    is_removed: Mask,
    corners: Indices,
    offsets: Ids,
    points: Floats,
) -> Surface | None:
    """Remove faces and add polygons, or return None if that leaves no surface.

    `points` has a row for each new vertex, with no columns if the surface has no positions.
    """
    old = len(principals)
    principals = np.concatenate([principals, np.arange(old, old + len(points), dtype=np.int32)])
    stitched = _stitched(surface, principals, is_removed, corners, offsets)
    if stitched is None:
        return None
    draft, kept = stitched
    ends, count = draft.ends.reshape(-1, 2), len(draft.ends) // 2
    weights, positions = _over(np.ones(count), surface.weights, kept), None
    if surface.positions is not None:
        positions = np.concatenate([surface.positions, points])
        if surface.weights_are_lengths:
            measure_edges(ends[len(kept) :], positions, weights[len(kept) :])

    isolated = surface.isolated[~draft.is_touched[principals[surface.isolated[:, 0]]]]
    faces = name_faces(surface, draft, isolated[:, 1])
    vertices = name_vertices(surface, draft, len(kept))
    positions = None if positions is None else positions.take(vertices.sources, axis=0)
    isolated[:, 0], isolated[:, 1] = vertices.places[isolated[:, 0]], faces.places[isolated[:, 1]]
    next_edge, roles = surface.next_ids[0] + count - len(kept), surface.roles
    return Surface(
        se=draft.se,
        weights=weights,
        ends=ends,
        sides=draft.sides.reshape(-1, 2),
        isolated=isolated,
        edge_ids=_over(np.arange(next_edge - count, next_edge), surface.edge_ids, kept),
        vertex_ids=vertices.ids,
        face_ids=faces.ids,
        is_hole=~draft.is_solid.take(faces.sources, mode="clip"),
        next_ids=(next_edge, vertices.next_id, faces.next_id),
        positions=positions,
        weights_are_lengths=surface.weights_are_lengths,
        roles=None if roles is None else _over(np.zeros(count, np.uint8), roles, kept),
        originals=vertices.originals,
        first_flags=draft.first_flags.take(faces.sources, mode="clip"),
    )


def _over(column: NDArray[Any], old_column: NDArray[Any], kept: Ids) -> NDArray[Any]:
    """Write the rows of the edges that stay over the start of a new column."""
    old_column.take(kept, out=column[: len(kept)], mode="clip")
    return column


def _stitched(
    surface: Surface, principals: Indices, is_removed: Mask, corners: Indices, offsets: Ids
) -> tuple[Draft, Ids] | None:
    """Tie the polygons and the edges that stay, which come first. Also return their old indices."""
    added = len(offsets) - 1
    is_touched, is_named = np.zeros((2, len(principals)), np.bool_)
    is_solid = np.concatenate([~(surface.is_hole | is_removed), np.ones(added, bool), [False]])
    first_flags = np.full(len(is_solid), NONE, np.int32)
    gem = surface.se, surface.ends.ravel(), surface.sides.ravel()
    before = Draft(*gem, principals, is_touched, is_solid, first_flags)
    places = np.full(len(surface.edge_ids), NONE, np.int32)
    patch = _Patch(corners, offsets, is_removed, is_named, np.empty_like(corners), places)
    lone_vertices, lone_faces = surface.isolated.T
    is_touched[principals[lone_vertices[is_removed[lone_faces]]]] = True
    _touch(before, patch)
    new_count, kept = _pair_sides(before, patch), np.empty(len(places), np.int64)
    kept_count = _choose_edges(before, patch, kept)
    if min(new_count, kept_count) < 0:
        return None

    se, ends, sides = (np.empty(size * (kept_count + new_count), np.int32) for size in (4, 2, 2))
    draft, kept = before._replace(se=se, ends=ends, sides=sides), kept[:kept_count]
    old_flags = first_flags[:0] if surface.first_flags is None else surface.first_flags
    _copy_edges(before, patch, kept, old_flags, draft)
    return (draft, kept) if _tie_polygons(before, patch, kept_count, draft) else None


@inlined
def _principal(draft: Draft, flag: int) -> int:
    return signed(draft.principals[unsigned(draft.ends[unsigned(flag >> 1)])])


@inlined
def _solid_sides(draft: Draft, edge: int) -> int:
    left, right = draft.sides[unsigned(2 * edge)], draft.sides[unsigned(2 * edge + 1)]
    return int(draft.is_solid[unsigned(left)]) + int(draft.is_solid[unsigned(right)])


@inlined
def _loses_face(before: Draft, patch: _Patch, edge: int) -> bool:
    left, right = before.sides[unsigned(2 * edge)], before.sides[unsigned(2 * edge + 1)]
    return bool(patch.is_removed[unsigned(left)] | patch.is_removed[unsigned(right)])


@entry
def _touch(before: Draft, patch: _Patch) -> None:
    for edge in range(len(patch.places)):
        if _loses_face(before, patch, edge):
            before.is_touched[unsigned(_principal(before, 4 * edge))] = True
            before.is_touched[unsigned(_principal(before, 4 * edge + 2))] = True
    for vertex in patch.corners:
        before.is_touched[unsigned(vertex)] = patch.is_named[unsigned(vertex)] = True


@entry
def _pair_sides(before: Draft, patch: _Patch) -> int:
    """Fill `edges`, and mark the old ones among them in `places`.

    Return the number of new edges, or NONE if some edge would have three faces.
    """
    corners, offsets, old = patch.corners, patch.offsets, len(patch.places)
    # Each vertex chains the old edges, and then the sides, of which it is the lower end.
    links = np.empty((old + len(corners), 2), np.int32)
    rows = np.empty((len(patch.is_named), 4), np.int32)
    following, higher, first, met_from, edge_to, faces_to = 0, 1, 0, 1, 2, 3
    rows[:] = NONE
    for polygon in range(len(offsets) - 2, -1, -1):
        head = corners[unsigned(offsets[polygon])]
        for side in range(offsets[polygon + 1] - 1, offsets[polygon] - 1, -1):
            tail, item = corners[unsigned(side)], unsigned(old + side)
            low = unsigned(min(tail, head))
            links[item, following], links[item, higher] = rows[low, first], max(tail, head)
            rows[low, first], head = item, tail
    for edge in range(old - 1, -1, -1):
        near, far = _principal(before, 4 * edge), _principal(before, 4 * edge + 2)
        if patch.is_named[unsigned(near)] & patch.is_named[unsigned(far)]:
            low = unsigned(min(near, far))
            links[edge, following], links[edge, higher] = rows[low, first], max(near, far)
            rows[low, first] = edge
    new_edges = 0
    for vertex in range(len(rows)):
        place = signed(rows[vertex, first])
        while place != NONE:
            other = unsigned(links[unsigned(place), higher])
            faces = _solid_sides(before, place) if place < old else 1
            if rows[other, met_from] != vertex:
                rows[other, met_from], rows[other, edge_to], rows[other, faces_to] = (
                    vertex,
                    place,
                    0,
                )
                new_edges += place >= old
            elif place < old and faces:
                rows[other, edge_to] = place
            rows[other, faces_to] += faces
            if place >= old:
                if rows[other, faces_to] > 2:
                    return NONE
                chosen = patch.edges[unsigned(place - old)] = rows[other, edge_to]
                if chosen < old:
                    patch.places[unsigned(chosen)] = 0
            place = signed(links[unsigned(place), following])
    return new_edges


@entry
def _choose_edges(before: Draft, patch: _Patch, kept: Ids) -> int:
    """List the old edges that stay, and fill `places`. Return their number.

    Return NONE if the patch touches an edge that had no face and gets none.
    """
    count = 0
    for edge in range(len(kept)):
        stays = (patch.places[edge] != NONE) | (_solid_sides(before, edge) > 0)
        if not (stays | _loses_face(before, patch, edge)):
            near, far = _principal(before, 4 * edge), _principal(before, 4 * edge + 2)
            if before.is_touched[near] or before.is_touched[far]:
                return NONE
            stays = True
        kept[unsigned(count)], patch.places[edge] = edge, count if stays else NONE
        count += stays
    return count


@inlined
def _new_flag(patch: _Patch, flag: int) -> int:
    return 4 * signed(patch.places[unsigned(flag >> 2)]) + (flag & 3)


@entry
def _copy_edges(
    before: Draft, patch: _Patch, kept: Ids, first_flags: Indices, draft: Draft
) -> None:
    """Ties to removed edges come out wrong, but each of them is made anew later."""
    for edge in range(len(kept)):
        old = signed(kept[edge])
        for flag in range(4):
            tie = signed(before.se[unsigned(4 * old + flag)])
            draft.se[unsigned(4 * edge + flag)] = _new_flag(patch, tie)
        for end in range(2):
            draft.ends[unsigned(2 * edge + end)] = before.ends[unsigned(2 * old + end)]
            draft.sides[unsigned(2 * edge + end)] = before.sides[unsigned(2 * old + end)]
    for face in range(len(first_flags)):
        if first_flags[face] != NONE and not patch.is_removed[face]:
            draft.first_flags[face] = _new_flag(patch, signed(first_flags[face]))


@inlined
def _agreement(before: Draft, dart: int, previous: int, onward: int) -> int:
    """How many of its two neighbours round its old face a dart would keep."""
    behind, ahead = signed(before.se[unsigned(dart)]), signed(before.se[unsigned(dart ^ 2)])
    return int(_principal(before, behind ^ 2) == previous) + int(
        _principal(before, ahead ^ 2) == onward
    )


@entry
def _tie_polygons(before: Draft, patch: _Patch, first_new: int, draft: Draft) -> bool:
    """Return False if a polygon has the same vertex twice in a row, or a spike."""
    se, ends, sides, is_solid = draft.se, draft.ends, draft.sides, draft.is_solid
    corners, offsets, old, count = patch.corners, patch.offsets, len(patch.places), first_new
    for polygon in range(len(offsets) - 1):
        start, stop, face = offsets[polygon], offsets[polygon + 1], len(patch.is_removed) + polygon
        previous, first_flag, arriving = signed(corners[unsigned(stop - 1)]), 0, 0
        for side in range(start, stop):
            later = side + 1 if side + 1 < stop else start
            tail, head = signed(corners[unsigned(side)]), signed(corners[unsigned(later)])
            if (head == tail) | (head == previous):
                return False
            edge = signed(patch.edges[unsigned(side)])
            if edge == old + side:
                # From here on, the entry of a first side is its edge's new index.
                patch.edges[unsigned(side)], dart = count, 4 * count
                ends[unsigned(2 * count)], ends[unsigned(2 * count + 1)] = tail, head
                sides[unsigned(2 * count + 1)], count = len(is_solid) - 1, count + 1
            elif edge >= old:
                edge = signed(patch.edges[unsigned(edge - old)])
                dart = 4 * edge + (1 if ends[unsigned(2 * edge)] == tail else 3)
            else:
                old_dart = 4 * edge + (0 if _principal(before, 4 * edge) == tail else 3)
                dart = _new_flag(patch, old_dart)
                if _solid_sides(draft, dart >> 2):
                    dart ^= int(is_solid[unsigned(sides[unsigned(dart >> 2 << 1 | dart & 1)])])
                else:
                    # Both sides are free, so take the one that spares the edge a twist.
                    onward = signed(corners[unsigned(later + 1 if later + 1 < stop else start)])
                    own = _agreement(before, old_dart, previous, onward)
                    dart ^= int(own < _agreement(before, old_dart ^ 1, previous, onward))
            sides[unsigned(dart >> 2 << 1 | dart & 1)] = face
            if side == start:
                first_flag = dart
            else:
                se[unsigned(dart)], se[unsigned(arriving)] = arriving, dart
            previous, arriving = tail, dart ^ 2
        se[unsigned(first_flag)], se[unsigned(arriving)] = arriving, first_flag
        draft.first_flags[unsigned(face)] = first_flag
    return True
