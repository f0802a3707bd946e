"""`Patch`, and the updates that are one."""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.patches.region import survey
from cotree_core._dynamic.edits.requests import Plan, RefusedError
from cotree_core._dynamic.gem import journal
from cotree_core._dynamic.gem.state import NEXT_VERTEX, Gem, cell_of
from cotree_core._jit.jit import entry
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL, PRIMAL
from cotree_core.model.arrays import Floats, Ids, Mask
from cotree_core.model.kernels.gem import flags_round
from cotree_core.model.polygons import offsets_of
from cotree_core.model.updates import Op

_NO_IDS, _NO_POINTS = np.empty(0, np.int64), np.empty((0, 3))


class Weld(NamedTuple):
    """A patch that puts its faces back, with their ids, and one vertex in place of another."""

    kept: int
    removed: int
    #: Whether each face has a first flag.
    is_wound: Mask


class Patch(NamedTuple):
    removed: Ids
    #: Polygon i has the vertices `corners[offsets[i]:offsets[i + 1]]`.
    corners: Ids
    offsets: Ids
    #: The next ids, this many, name new vertices. `points` has a row for each, or none.
    new_vertices: int = 0
    points: Floats = _NO_POINTS
    weld: Weld | None = None


def patch_of(gem: Gem, plan: Plan, op: int, ids: Ids, values: Floats) -> Patch:
    if op == Op.ADD_FACE:
        return Patch(_NO_IDS, ids, np.array([0, len(ids)]))
    if op == Op.WELD_VERTICES:
        return _weld(gem, plan, ids)
    return _replacement(gem, ids, values.reshape(-1, 3))


def _replacement(gem: Gem, ids: Ids, points: Floats) -> Patch:
    removed_count, added_count = ids[:2].tolist()
    if min(removed_count, added_count) < 0 or 2 + removed_count + added_count > len(ids):
        raise RefusedError(requests.MISCOUNTED)
    lists = ids[2 + removed_count :]
    removed, sizes, corners = ids[2:][:removed_count], lists[:added_count], lists[added_count:]
    offsets = offsets_of(sizes)
    if offsets[-1] != len(corners) or sizes.max(initial=0) > len(corners):
        raise RefusedError(requests.MISCOUNTED)
    if sizes.min(initial=3) < 3:
        raise RefusedError(requests.SHORT_POLYGON, int((sizes < 3).argmax()))
    new_vertices = len(points)
    if new_vertices == 0 and len(gem.positions) == 0:
        # As in a file, ids may be skipped. The bound keeps the cost in step with the update's size.
        named = int(corners.max(initial=-1)) + 1 - int(gem.counts[0].next_ids[NEXT_VERTEX])
        new_vertices = min(max(named, 0), 2 * len(corners))
    return Patch(removed, corners, offsets, new_vertices, points)


def _weld(gem: Gem, plan: Plan, ids: Ids) -> Patch:
    kept, removed = ids.tolist()
    vertices, darts, names = survey(gem, plan, _NO_IDS, ids, 0)
    if names[0] == names[1]:
        raise RefusedError(requests.REPEATED_VERTEX, kept)
    faces = []
    for vertex_id, name in zip((kept, removed), names, strict=True):
        own = darts["face"][vertices["name"][darts["vertex"]] == name]
        if not gem.is_hole[own].any():
            raise RefusedError(requests.NOT_ON_BOUNDARY, vertex_id)
        faces.append(np.unique(own[~gem.is_hole[own]]))
    if len(np.intersect1d(faces[0], faces[1])):
        raise RefusedError(requests.ON_ONE_FACE, kept, removed)
    moved = faces[1][np.argsort(gem.cells.ids[faces[1]])]
    walks = [_darts_round(gem, face) for face in moved.tolist()]
    cells = vertices_at(gem.cycles, np.concatenate([_NO_IDS, *walks]))
    return Patch(
        gem.cells.ids[moved] >> 1,
        gem.cells.ids[cells] >> 1,
        offsets_of(np.array([len(walk) for walk in walks], np.int64)),
        weld=Weld(kept, removed, gem.first_flags[moved] != 0),
    )


def _darts_round(gem: Gem, face: int) -> Ids:
    """From the face's first flag, or else from its lowest."""
    start, turn = int(gem.first_flags[face]), 1 + DUAL
    if start == 0:
        flags = flags_round(gem.ties, int(gem.anchors[face]), turn)
        start = int(flags[journal.public_flags(gem, flags).argmin()])
    return flags_round(gem.ties, start, turn)[::2]


@entry
def vertices_at(cycles: Records, flags: Ids) -> Ids:
    cells = np.empty(len(flags), np.int64)
    for index in range(len(flags)):
        cells[index] = cell_of(cycles, flags[index], PRIMAL)
    return cells
