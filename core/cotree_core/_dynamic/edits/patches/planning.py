"""Planning a patch from start to end. Nothing here changes the gem."""

from typing import NamedTuple

import numpy as np

from cotree_core._dynamic.edits import requests
from cotree_core._dynamic.edits.patches import naming
from cotree_core._dynamic.edits.patches.patch import Patch
from cotree_core._dynamic.edits.patches.region import Region, region_of, survey
from cotree_core._dynamic.edits.patches.route import plan_route
from cotree_core._dynamic.edits.patches.stitching import stitch
from cotree_core._dynamic.edits.requests import Plan, RefusedError
from cotree_core._dynamic.gem.darts import public_flags
from cotree_core._dynamic.gem.state import Gem
from cotree_core._mesh.stitching import measure_edges
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Floats

#: What planning takes besides its steps, for each corner that is added and each touched end.
_BYTES_AN_END, _BYTES_A_VERTEX = 280, 128


class Planned(NamedTuple):
    #: With the steps of the route.
    plan: Plan
    names: naming.Names
    #: The next edge, vertex and face id afterwards, but for new holes.
    next_ids: tuple[int, int, int]


def plan_patch(gem: Gem, plan: Plan, patch: Patch, scratch_id: int) -> Planned:
    """Raise RefusedError unless the patch leaves a surface."""
    next_edge, next_vertex, next_face = gem.counts[0].next_ids.tolist()
    weld, face_ids = patch.weld, patch.removed
    named = np.append(patch.corners, [weld.kept, weld.removed]) if weld else patch.corners
    vertices, darts, names = survey(gem, plan, patch.removed, named, patch.new_vertices)
    claim(_BYTES_AN_END * (len(darts) + len(named)) + _BYTES_A_VERTEX * len(vertices))
    if weld:
        kept, removed = names[-2:]
        vertices["is_spent"] = is_welded = vertices["name"] == removed
        vertices["name"][is_welded] = names[names == removed] = kept
    else:
        face_ids = np.arange(next_face, next_face + len(patch.offsets) - 1)
        next_face += len(face_ids)
    region, first_new = region_of(vertices, darts, next_edge, len(patch.corners))
    region, first_flags = stitch(plan, region, first_new, names, patch.offsets)
    _check_size(gem, plan, region, first_new)

    points = np.empty((0, 3))
    if len(gem.positions):
        points = gem.positions.reshape(-1, 3).take(vertices["cell"], axis=0)
        points[1 : 1 + patch.new_vertices] = patch.points
    weights, reweighed = np.ones(len(region.edge_ids)), first_flags[:0]
    if plan.progress[0].weights_are_lengths:
        weights = _lengths(region, points)
        if weld:
            at_welded = is_welded[region.flags["vertex"]] & region.flags["has_face"]
            reweighed = np.unique(np.flatnonzero(at_welded) >> 2)

    fans, next_vertex = naming.name_fans(region, next_vertex + patch.new_vertices)
    cell_names = naming.Names(
        fans,
        points,
        public_flags(region.edge_ids, first_flags),
        face_ids,
        weld.is_wound if weld else np.ones(len(face_ids), np.bool_),
        *naming.hole_claims(region),
    )
    isolated = vertices["id"][gem.anchors[vertices["cell"]] < 0]
    plan = plan_route(plan, region, first_new, weights, reweighed, isolated, scratch_id)
    next_edge += len(region.edge_ids) - first_new
    return Planned(plan, cell_names, (next_edge, next_vertex, next_face))


def _check_size(gem: Gem, plan: Plan, region: Region, first_new: int) -> None:
    """Refuse a patch that is too large before any step is taken."""
    edges, limit = int(gem.counts[0].edges), int(plan.progress[0].most_items)
    if edges + len(region.edge_ids) - first_new > limit:
        staying = np.count_nonzero(region.flags["has_face"].reshape(-1, 4).any(axis=1))
        if edges - (first_new - 1) + staying > max(limit, edges):
            raise RefusedError(requests.TOO_LARGE, limit)


def _lengths(region: Region, points: Floats) -> Floats:
    """They are right for the edges whose ends are both touched."""
    lengths = np.empty(len(region.edge_ids))
    with np.errstate(over="ignore"):
        measure_edges(region.flags["name"][::2].reshape(-1, 2).copy(), points, lengths)
    return lengths
