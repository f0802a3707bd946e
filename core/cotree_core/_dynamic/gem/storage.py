"""Between a `Surface` and the slots of an editable gem."""

import numpy as np

from cotree_core._dynamic.gem import copies
from cotree_core._dynamic.gem.state import Gem
from cotree_core._jit.growth import extended, growable
from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records, copied, zeros
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core._structures import registry, sequences
from cotree_core.model.arrays import Bytes, Floats, Ids, Indices
from cotree_core.model.records import COUNTS
from cotree_core.model.surface import Surface


def _with_headroom(count: int) -> int:
    return count + count // 256 + 64


def gem_of(surface: Surface) -> Gem:
    """Edge i gets slot i + 1, and the cells are the vertices and then the faces."""
    edge_count, vertex_count = len(surface.edge_ids), len(surface.vertex_ids)
    keys = np.concatenate([2 * surface.vertex_ids + PRIMAL, 2 * surface.face_ids + DUAL])
    edge_room, cell_room = _with_headroom(edge_count), _with_headroom(len(keys))
    gem = Gem(
        ties=growable(4 * edge_room, np.int32),
        cycles=growable(4 * edge_room, sequences.ITEM),
        windings=growable(edge_room, np.bool_),
        anchors=growable(cell_room, np.int32),
        is_hole=growable(cell_room, np.bool_),
        positions=growable(0 if surface.positions is None else 3 * cell_room, np.float64),
        first_flags=growable(cell_room, np.int32),
        copies=zeros(0, copies.COPY),
        edges=registry.new_registry(surface.edge_ids, edge_room),
        cells=registry.new_registry(keys, cell_room),
        counts=zeros(1, COUNTS),
    )
    counts = gem.counts[0]
    counts.edges, counts.cells = edge_count, (vertex_count, len(surface.face_ids))
    counts.holes, counts.next_ids = np.count_nonzero(surface.is_hole), surface.next_ids
    np.add(surface.se, 4, out=gem.ties[4 : 4 * edge_count + 4])
    vertex_anchors, face_anchors = gem.anchors[1:], gem.anchors[1 + vertex_count :]
    _set_anchors(surface.ends, 2, vertex_anchors)
    _set_anchors(surface.sides, 1, face_anchors)
    lone_vertices, lone_faces = surface.isolated.T
    vertex_anchors[lone_vertices] = -1 - vertex_count - lone_faces
    face_anchors[lone_faces] = -1 - lone_vertices
    gem.is_hole[1 + vertex_count : 1 + len(keys)] = surface.is_hole
    if surface.positions is not None:
        # A face's cell may become a vertex's, which must not wait for a page.
        gem.positions.fill(0)
        gem.positions[3 : 3 + 3 * vertex_count] = surface.positions.ravel()
    if (given := surface.first_flags) is not None:
        gem.first_flags[1 + vertex_count : 1 + len(keys)] = np.where(given < 0, 0, given + 4)
    if surface.originals is not None:
        places = np.flatnonzero(surface.originals != surface.vertex_ids)
        gem = gem._replace(
            copies=copies.new_copies(cell_room, places + 1, surface.originals[places])
        )
    rebuild_cycles(gem, np.arange(1, len(keys) + 1))
    return gem


@entry
def _set_anchors(ends: Indices, second_flag: int, anchors: Indices) -> None:
    for end in range(2):
        for edge in range(len(ends)):
            anchors[unsigned(ends[edge, end])] = 4 * (edge + 1) + second_flag * end


def with_edge_room(gem: Gem, room: int) -> Gem:
    """The new slots are of no use before `open_slots`, which ends the old gem."""
    return gem._replace(
        ties=extended(gem.ties, 4 * room),
        cycles=extended(gem.cycles, 4 * room),
        windings=extended(gem.windings, room),
        edges=registry.with_room(gem.edges, room),
    )


def with_cell_room(gem: Gem, room: int) -> Gem:
    """Likewise."""
    return gem._replace(
        first_flags=extended(gem.first_flags, room),
        anchors=extended(gem.anchors, room),
        is_hole=extended(gem.is_hole, room),
        positions=extended(gem.positions, 3 * room if len(gem.positions) else 0),
        copies=extended(gem.copies, room if len(gem.copies) else 0, sparse=True),
        cells=registry.with_room(gem.cells, room),
    )


def open_slots(gem: Gem) -> None:
    registry.open_slots(gem.edges)
    registry.open_slots(gem.cells)
    if len(gem.copies):
        copies.open_buckets(gem.copies)


def with_copy_room(gem: Gem) -> Gem:
    """Before the first copy is made."""
    none = np.empty(0, np.int64)
    return gem._replace(copies=copies.new_copies(len(gem.anchors), none, none))


def rebuild_cycles(gem: Gem, cells: Ids) -> None:
    """Make the sequences of these cells follow their ties and anchors."""
    _rebuild_cycles(gem.ties, gem.cycles, gem.anchors, gem.cells.ids, cells)


@entry
def _rebuild_cycles(
    ties: Indices, cycles: Records, anchors: Indices, keys: Ids, cells: Ids
) -> None:
    for cell in cells:
        start, side = signed(anchors[cell]), keys[cell] & 1
        flag, root = start, 0
        while start > 0 and (root == 0 or flag != start):
            item = flags.cycle_item(flag, side)
            root = sequences.surround(cycles, root, item, flags.bit_of(flag, side), 0)
            flag = signed(ties[unsigned(flags.turned(flag, side))])
        sequences.set_label(cycles, root, cell)


def copies_in(gem: Gem) -> Ids:
    """A row for each copy of a pinched vertex: its id, and that of its original."""
    cells = np.flatnonzero(gem.copies["following"])
    return np.column_stack([gem.cells.ids[cells] >> 1, gem.copies["original"][cells]])


def detached_copy(gem: Gem) -> Gem:
    """A copy of all that `surface_of` reads."""
    return gem._replace(
        ties=gem.ties.copy(),
        anchors=gem.anchors.copy(),
        is_hole=gem.is_hole.copy(),
        positions=gem.positions.copy(),
        first_flags=gem.first_flags.copy(),
        copies=copied(gem.copies),
        edges=gem.edges._replace(ids=gem.edges.ids.copy()),
        cells=gem.cells._replace(ids=gem.cells.ids.copy()),
        counts=gem.counts.copy(),
    )


def _by_id(ids: Ids, chosen: np.ndarray) -> tuple[Ids, Indices]:
    """The chosen slots in the order of their ids, and the place of each slot in that order."""
    slots = np.flatnonzero(chosen)
    slots = slots.take(np.argsort(ids.take(slots), kind="stable"))
    places = np.zeros(len(ids), np.int32)
    places[slots] = np.arange(len(slots), dtype=np.int32)
    return slots, places


@entry
def _renumbered(ties: Indices, slots: Ids, places: Indices) -> Indices:
    """S_E of the edges in these slots, with each slot replaced by its place."""
    se = np.empty(4 * len(slots), np.int32)
    for edge in range(len(slots)):
        for flag in range(4):
            tie = signed(ties[unsigned(4 * slots[edge] + flag)])
            se[unsigned(4 * edge + flag)] = 4 * places[unsigned(tie >> 2)] + (tie & 3)
    return se


@entry
def label_ends(
    ties: Indices, anchors: Indices, cells: Ids, labels: Indices, side: int, ends: Indices
) -> None:
    """Write the label of each of these cells in `ends`, by slot, for each of its edge ends."""
    for cell in cells:
        flag = anchor = signed(anchors[unsigned(cell)])
        while anchor > 0:
            ends[unsigned(flag >> 2), unsigned(flags.end_of(flag, side))] = labels[unsigned(cell)]
            flag = signed(ties[unsigned(flags.turned(flag, side))])
            if flag == anchor:
                break


def surface_of(gem: Gem, weights: Floats, roles: Bytes, weights_are_lengths: bool) -> Surface:
    """`weights` and `roles` are by slot."""
    slots, edge_index = _by_id(gem.edges.ids, gem.edges.ids >= 0)
    se, keys = _renumbered(gem.ties, slots, edge_index), gem.cells.ids
    cells, indices, incidence = [], [], []
    for side in (PRIMAL, DUAL):
        own, index = _by_id(keys, (keys >= 0) & (keys & 1 == side))
        ends = np.empty((len(edge_index), 2), np.int32)
        label_ends(gem.ties, gem.anchors, own, index, side, ends)
        cells.append(own)
        indices.append(index)
        incidence.append(ends.view(np.int64).take(slots, axis=0).view(np.int32))
    vertices, faces = cells
    lone = vertices[gem.anchors[vertices] < 0]
    given = gem.first_flags[faces]
    first_flags = np.where(given, edge_index.take(given >> 2) << 2 | given & 3, -1)
    edge_id, vertex_id, face_id = gem.counts[0].next_ids.tolist()
    return Surface(
        se=se,
        weights=weights.take(slots),
        ends=incidence[PRIMAL],
        sides=incidence[DUAL],
        isolated=np.stack([indices[PRIMAL][lone], indices[DUAL][-gem.anchors[lone]]], axis=1),
        edge_ids=gem.edges.ids.take(slots),
        vertex_ids=keys[vertices] >> 1,
        face_ids=keys[faces] >> 1,
        is_hole=gem.is_hole[faces],
        next_ids=(edge_id, vertex_id, face_id),
        positions=gem.positions.reshape(-1, 3).take(vertices, axis=0)
        if len(gem.positions)
        else None,
        weights_are_lengths=weights_are_lengths,
        roles=roles.take(slots),
        originals=copies.originals_of(gem, vertices),
        first_flags=first_flags if given.any() else None,
    )
