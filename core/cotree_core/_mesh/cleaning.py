"""What is done to every list of polygons, because its meaning is plain."""

import numpy as np
from numpy.typing import NDArray

from cotree_core._mesh.non_manifold import NonManifoldEdges
from cotree_core._resources.claims import claim, stage
from cotree_core._structures.union_find import label_components
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.notes import Note, NoteKind
from cotree_core.model.polygons import Polygons, next_corners
from cotree_core.model.wording import counted, listed

_BYTES_A_CORNER, _BYTES_A_SUSPECT_CORNER = 30, 90
_WORDING = {
    NoteKind.DEGENERATE_FACES: ("degenerate face", "dropped {} with fewer than 3 distinct corners"),
    NoteKind.DUPLICATE_FACES: ("duplicate face", "dropped {}"),
    NoteKind.BACK_TO_BACK_FACES: ("face", "dropped {} in back-to-back pairs"),
    NoteKind.NON_MANIFOLD_FACES: (
        "face",
        "dropped {} with a repeated vertex, at a non-manifold edge",
    ),
    NoteKind.REPEATED_CORNERS: ("face", "removed repeated corners from {}"),
    NoteKind.KEYHOLE_FACES: ("keyhole face", "kept {}, whose outline passes a vertex twice"),
}


@stage()
def clean_polygons(polygons: Polygons, notes: list[Note], *, mending: bool = False) -> Polygons:
    """Drop the corners and faces that add nothing, and append a note for each kind.

    Spare copies of faces go only if that leaves no edge with three or more faces, or if such
    edges are to be mended. It is for the caller to refuse those that are left.
    """
    claim(_BYTES_A_CORNER * (len(polygons.corners) + len(polygons.face_ids)))
    polygons, repeaters = _without_repeats(polygons, notes)
    non_manifold = NonManifoldEdges.of(polygons)
    if not non_manifold.edge_count:
        return polygons
    side_faces = polygons.owners()[non_manifold.sides]
    claim(_BYTES_A_SUSPECT_CORNER * int(polygons.sizes[np.unique(side_faces)].sum()))

    def leaves_a_surface(dropped: Mask) -> bool:
        return bool(np.bincount(non_manifold.edges[~dropped[side_faces]]).max(initial=0) <= 2)

    duplicates, fins = _spare_copies(polygons, non_manifold, side_faces)
    # A face that was given with a repeated vertex is the likelier one to be at fault.
    doubtful = np.zeros_like(duplicates)
    doubtful[side_faces] = np.isin(polygons.face_ids, repeaters)[side_faces]
    if not leaves_a_surface(duplicates | fins):
        if leaves_a_surface(doubtful):
            _note(notes, NoteKind.NON_MANIFOLD_FACES, polygons.face_ids[doubtful])
            return polygons.with_faces(~doubtful)
        if not mending:
            return polygons
    _note(notes, NoteKind.DUPLICATE_FACES, polygons.face_ids[duplicates])
    _note(notes, NoteKind.BACK_TO_BACK_FACES, polygons.face_ids[fins])
    return polygons.with_faces(~(duplicates | fins))


def without_doubled_corners(polygons: Polygons) -> Polygons:
    """Drop each corner whose vertex the next corner has too."""
    return polygons.with_corners(polygons.corners != polygons.heads())


def _note(notes: list[Note], kind: NoteKind, face_ids: Ids) -> None:
    if count := len(face_ids):
        noun, sentence = _WORDING[kind]
        text = f"{sentence.format(counted(count, noun))}: {listed(face_ids)}"
        notes.append(Note(kind, count, text))


def _without_repeats(given: Polygons, notes: list[Note]) -> tuple[Polygons, Ids]:
    """Return the faces that enclose something, and the ids of those that repeated a vertex."""
    polygons = _without_spikes(without_doubled_corners(given))
    sizes = polygons.sizes
    shortened = polygons.face_ids[(sizes >= 3) & (sizes < given.sizes)]
    # To come back to a vertex now takes three sides, each way round.
    long = polygons.with_faces(sizes >= 6)
    visits = np.sort(long.owners().astype(np.int64) << 32 | long.corners)
    keyholes = long.face_ids[np.unique(visits[1:][visits[1:] == visits[:-1]] >> 32)]
    _note(notes, NoteKind.DEGENERATE_FACES, polygons.face_ids[sizes < 3])
    _note(notes, NoteKind.REPEATED_CORNERS, shortened)
    _note(notes, NoteKind.KEYHOLE_FACES, keyholes)
    return polygons.with_faces(sizes >= 3), np.append(shortened, keyholes)


def _without_spikes(polygons: Polygons) -> Polygons:
    """Drop each pair of sides that goes out to a vertex and straight back."""
    following = next_corners(polygons.offsets)
    returns = np.flatnonzero(polygons.corners == polygons.corners[following][following])
    faces = np.unique(np.searchsorted(polygons.offsets, returns, side="right") - 1)
    claim(_BYTES_A_SUSPECT_CORNER * int(polygons.sizes[faces].max(initial=0)))
    kept = np.ones(len(following), np.bool_)
    for face in faces[polygons.sizes[faces] > 2]:
        start, stop = polygons.offsets[face : face + 2]
        kept[start:stop] = False
        kept[start + _unspiked(polygons.corners[start:stop].tolist())] = True
    return polygons.with_corners(kept)


def _unspiked(ring: list[int]) -> Ids:
    """Return the places in a ring of the corners that stay."""
    walk: list[int] = []
    for place, vertex in enumerate([*ring, ring[0]]):
        if len(walk) >= 2 and ring[walk[-2]] == vertex:
            walk.pop()
        else:
            walk.append(place % len(ring))
    # The walk is closed, and may still start and end along one spike.
    first, last = 0, len(walk) - 1
    while last - first > 2 and ring[walk[first + 1]] == ring[walk[last - 1]]:
        first, last = first + 1, last - 1
    return np.array(walk[first:last], np.int64)


def _spare_copies(
    polygons: Polygons, non_manifold: NonManifoldEdges, side_faces: Indices
) -> tuple[Mask, Mask]:
    """Mark the later copies of the faces that stay, and all copies of those in fins."""
    is_suspect = np.zeros(len(polygons.face_ids), np.bool_)
    is_suspect[side_faces] = True
    suspects = np.flatnonzero(is_suspect)
    groups, windings = _coincident_groups(polygons.with_faces(is_suspect))
    balances = np.bincount(groups, windings)
    # The copy that stands for a group is the first of those wound as most are.
    standing = np.full(len(balances), len(is_suspect))
    eligible = windings * balances[groups] >= 0
    np.minimum.at(standing, groups[eligible], suspects[eligible])

    group_of_face = np.full(len(is_suspect), -1)
    group_of_face[standing] = np.arange(len(standing))
    side_groups = group_of_face[side_faces]
    counts = side_groups >= 0
    is_fin = _fins(
        balances == 0, side_groups[counts], non_manifold.edges[counts], non_manifold.edge_count
    )
    fins = np.zeros_like(is_suspect)
    fins[suspects] = is_fin[groups]
    return is_suspect & (group_of_face < 0) & ~fins, fins


def _coincident_groups(polygons: Polygons) -> tuple[Ids, Ids]:
    """Number the faces by their rings, and tell the two windings of a ring apart as 1 and -1.

    A ring is known by 128 bits: the sum of a hash of its sides, taken each way round.
    """
    tails, heads = polygons.corners.astype(np.uint64), polygons.heads().astype(np.uint64)
    forward, backward = (
        np.add.reduceat(_hashed(start << np.uint64(32) | end), polygons.offsets[:-1])
        for start, end in ((tails, heads), (heads, tails))
    )
    order = np.argsort(np.minimum(forward, backward))
    is_new = np.zeros(len(order), np.bool_)
    for half in (np.minimum(forward, backward)[order], np.maximum(forward, backward)[order]):
        is_new[1:] |= half[1:] != half[:-1]
    groups = np.empty_like(order)
    groups[order] = is_new.cumsum()
    return groups, np.where(forward < backward, 1, -1)


def _hashed(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(3):
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys


def _fins(is_two_sided: Mask, groups: Ids, edges: Ids | Indices, edge_count: int) -> Mask:
    """Mark the two-sided faces that the one-sided ones do not need. The arrays list their sides.

    Two-sided faces that meet where there is no other form a sheet, and share one fate. A sheet is
    a fin if, along most of its rim, the other faces already pair up among themselves.
    """
    doubled = is_two_sided[groups]
    others = np.bincount(edges[~doubled], minlength=edge_count)
    groups, edges = groups[doubled], edges[doubled]
    on_rim = others[edges] > 0
    if not on_rim.any():
        return np.zeros_like(is_two_sided)
    group_at = np.empty(edge_count, np.int64)
    group_at[edges] = groups
    links = np.column_stack([groups, group_at[edges]])[~on_rim].astype(np.int32)
    sheets = label_components(len(is_two_sided), links).astype(np.int64)
    meetings, times = np.unique(sheets[groups[on_rim]] << 32 | edges[on_rim], return_counts=True)
    # A sheet that comes to an edge twice only passes through it.
    rim_sheets, rim_edges = np.divmod(meetings[times % 2 == 1], 1 << 32)
    votes = np.bincount(rim_sheets, np.where(others[rim_edges] % 2, -1, 1), len(sheets))
    is_fin: Mask = votes[sheets] > 0
    return is_fin
