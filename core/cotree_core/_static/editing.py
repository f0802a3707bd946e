"""Batches applied in bulk: from one `Surface` to the next, with no dynamic structure.

Invariant: the outcome is the very surface that the updates give, with the same ids and flags. A
batch that they might refuse is declined here, so that they can say why.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from cotree_core._jit.jit import entry, unsigned
from cotree_core._mesh.stitching import measure_edges
from cotree_core._static.indexing import MISSING, indices_of, named_vertices, principal_vertices
from cotree_core._static.patching import patched
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.batch import Batch
from cotree_core.model.polygons import offsets_of
from cotree_core.model.surface import Surface
from cotree_core.model.updates import Op

#: Nearer to the origin, no length overflows.
_SAFE_COORDINATE = 1e300
#: Each stage costs a pass over the surface.
_MOST_STAGES = 4


def stage_bounds(batch: Batch) -> Ids:
    """Where each stage starts and the last one ends: a run of one operation, or a single patch."""
    ops, is_bound = batch.ops, np.ones(len(batch) + 1, np.bool_)
    is_bound[1:-1] = (ops[1:] != ops[:-1]) | (ops[1:] == int(Op.REPLACE_FACES))
    return np.flatnonzero(is_bound)


def stages_of(batch: Batch) -> list[tuple[Op, Ids, Floats]] | None:
    """The operation, ids and values of each stage, if `edited` knows them all."""
    bounds = stage_bounds(batch)
    if len(bounds) - 1 > _MOST_STAGES or batch.format != Batch.format:
        return None
    ids, values = batch.id_offsets[bounds].tolist(), batch.value_offsets[bounds].tolist()
    stages = [
        (Op(op), batch.ids[ids[row] : ids[row + 1]], batch.values[values[row] : values[row + 1]])
        for row, op in enumerate(batch.ops[bounds[:-1]].tolist())
    ]
    return stages if all(op in STAGES for op, _, _ in stages) else None


def edited(surface: Surface, batch: Batch) -> Surface | None:
    """Return the surface after the batch, or None to decline it.

    Edges that stay keep their `roles`, if there are any, and new ones get 0.
    """
    stages = stages_of(batch)
    if stages is None:
        return None
    for op, ids, values in stages:
        if (after := STAGES[op](surface, ids, values)) is None:
            return None
        surface = after
    return surface


def are_safe(*coordinates: Floats) -> bool:
    return all(
        part.min(initial=0) > -_SAFE_COORDINATE and part.max(initial=0) < _SAFE_COORDINATE
        for part in coordinates
    )


def _reweighed(surface: Surface, ids: Ids, values: Floats) -> Surface | None:
    edges = indices_of(surface.edge_ids, ids)
    if edges.min() == MISSING or not np.isfinite(values).all():
        return None
    weights = surface.weights.copy()
    _write_rows(weights.reshape(-1, 1), edges, values.reshape(-1, 1), np.empty(len(weights), bool))
    return dataclasses.replace(surface, weights=weights)


def _moved(surface: Surface, ids: Ids, values: Floats) -> Surface | None:
    principals = principal_vertices(surface)
    vertices = named_vertices(surface, principals, ids)
    if surface.positions is None or vertices.min() == MISSING:
        return None
    if not are_safe(values, surface.positions):
        return None
    positions, is_moved = surface.positions.copy(), np.zeros(len(principals), np.bool_)
    _write_rows(positions, vertices, values.reshape(-1, 3), is_moved)
    if surface.originals is not None:
        is_moved = is_moved.take(principals)
        copies = np.flatnonzero(is_moved & (surface.originals != surface.vertex_ids))
        positions[copies] = positions[principals[copies]]
    weights = surface.weights
    if surface.weights_are_lengths:
        weights = np.empty(len(weights))
        measure_edges(surface.ends, positions, weights)
        if not is_moved.all():
            _keep_unmoved(surface.ends, is_moved, surface.weights, weights)
    return dataclasses.replace(surface, positions=positions, weights=weights)


def _filled(surface: Surface, ids: Ids, _: Floats) -> Surface | None:
    faces = indices_of(surface.face_ids, ids)
    if faces.min() == MISSING or not surface.is_hole[faces].all():
        return None
    is_hole = surface.is_hole.copy()
    is_hole[faces] = False
    are_distinct = np.count_nonzero(is_hole != surface.is_hole) == len(faces)
    return dataclasses.replace(surface, is_hole=is_hole) if are_distinct else None


def _replaced(surface: Surface, ids: Ids, values: Floats) -> Surface | None:
    removed_count, added_count = ids[:2].tolist()
    if min(removed_count, added_count) < 0 or 2 + removed_count + added_count > len(ids):
        return None
    removed, lists = ids[2 : 2 + removed_count], ids[2 + removed_count :]
    sizes, corners = lists[:added_count], lists[added_count:]
    offsets = offsets_of(sizes)
    if offsets[-1] != len(corners) or sizes.min(initial=3) < 3 or sizes.max(initial=0) > len(ids):
        return None

    points, next_vertex = values.reshape(-1, 3), surface.next_ids[1]
    if surface.positions is None and len(points) and not len(surface.vertex_ids):
        surface = dataclasses.replace(surface, positions=points[:0], weights_are_lengths=True)
    new_vertices = max(int(corners.max(initial=-1)) + 1 - next_vertex, 0)
    if surface.positions is None:
        if len(points) or new_vertices > 2 * len(corners):
            return None
        points = np.empty((new_vertices, 0))
    elif new_vertices > len(points) or not are_safe(points, surface.positions):
        return None

    faces = indices_of(surface.face_ids, removed)
    is_removed = np.zeros(len(surface.face_ids) + 1, np.bool_)
    is_removed[faces] = True
    if np.count_nonzero(is_removed[:-1] & ~surface.is_hole) != len(faces):
        return None
    principals = principal_vertices(surface)
    vertices = named_vertices(surface, principals, corners)
    if not _number_new_vertices(corners, next_vertex, len(principals), vertices):
        return None
    return patched(surface, principals, is_removed[:-1], vertices, offsets, points)


STAGES: dict[Op, Callable[[Surface, Ids, Floats], Surface | None]] = {
    Op.SET_WEIGHT: _reweighed,
    Op.MOVE_VERTEX: _moved,
    Op.FILL_HOLE: _filled,
    Op.REPLACE_FACES: _replaced,
}


@entry
def _write_rows(table: Floats, places: Indices, rows: Floats, is_written: Mask) -> None:
    """In order, so the last for a place wins."""
    for row in range(len(places)):
        place = unsigned(places[row])
        is_written[place] = True
        for column in range(table.shape[1]):
            table[place, column] = rows[row, column]


@entry
def _keep_unmoved(ends: Indices, is_moved: Mask, old: Floats, weights: Floats) -> None:
    for edge in range(len(ends)):
        moves = is_moved[unsigned(ends[edge, 0])] | is_moved[unsigned(ends[edge, 1])]
        weights[edge] = weights[edge] if moves else old[edge]


@entry
def _number_new_vertices(ids: Ids, next_id: int, next_index: int, vertices: Indices) -> bool:
    """Return whether every corner then has a vertex."""
    lowest = 0
    for corner in range(len(ids)):
        is_new = ids[corner] >= next_id
        vertex = next_index + ids[corner] - next_id if is_new else vertices[corner]
        vertices[corner], lowest = vertex, min(lowest, vertex)
    return lowest != MISSING
