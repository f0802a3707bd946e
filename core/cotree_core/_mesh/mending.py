"""Pairing the faces at edges that have more than two, so that solids stay closed and apart.

Round such an edge, a face's winding says on which of its sides the solid lies. So each face either
opens a wedge of solid or closes one, and they pair like brackets.

A patch with mixed winding counts as wound like most of its faces, and a mesh of negative volume as
wound inwards. Without positions, the faces of one patch are paired first. The face that is left
over at an edge is, if possible, one whose sheet has a boundary anyway.
"""

import math

import numpy as np

from cotree_core._jit.jit import entry, signed
from cotree_core._mesh.non_manifold import NonManifoldEdges
from cotree_core._mesh.stitching import LONE
from cotree_core.model.arrays import Floats, Ids, Indices, Mask
from cotree_core.model.kernels.triangulating import face_normals
from cotree_core.model.polygons import Polygons

#: Each wedge is narrowed by this angle, so that of solids that touch, one ends before the next.
_CLEARANCE = 1e-5


def pair_by_angle(
    polygons: Polygons, points: Floats | None, non_manifold: NonManifoldEdges, mates: Indices
) -> None:
    """Pair the sides of non-manifold edges. At an edge with an odd number, one is left over."""
    corners, offsets, _ = polygons
    owners, heads = polygons.owners(), polygons.heads()
    patches, flipped = _wound_patches(corners, offsets, owners, mates)
    is_minority = 2 * np.bincount(patches, flipped) > np.bincount(patches)
    flipped ^= is_minority[patches]

    sides, edges, _ = non_manifold
    faces = owners[sides]
    opens = (corners[sides] > heads[sides]) != flipped[faces]
    if points is None:
        # With no angles, the faces of one patch are taken to be neighbours.
        turns = (patches[faces] + np.where(opens, 0.0, 0.5)) / len(is_minority)
    else:
        with np.errstate(all="ignore"):
            points = _normalised(points, corners)
            normals = face_normals(corners, offsets, points)
            volumes = np.einsum("ij,ij->i", normals, points[corners[offsets[:-1]]])
            if np.where(flipped, -volumes, volumes).sum() < 0:
                opens = ~opens  # The whole mesh is wound inwards.
            angles = _angles(points, corners[sides], heads[sides], normals[faces])
        turns = (angles + np.where(opens, _CLEARANCE, -_CLEARANCE)) / math.tau % 1
    order = np.argsort(2.0 * edges + turns, kind="stable")
    sides, edges, opens = sides[order], edges[order].astype(np.int32), opens[order]

    # Where some face must be left over, it should be one of a sheet that has a boundary anyway.
    is_sheet = np.zeros(len(is_minority), np.bool_)
    is_sheet[patches[owners[mates == LONE]]] = True
    is_balanced = np.bincount(edges, np.where(opens, 1, -1)) == 0
    first = is_balanced[edges] | ~is_sheet[patches[owners[sides]]]
    _pair_brackets(sides[first], edges[first], opens[first], mates)
    left = mates[sides] < 0
    _pair_brackets(sides[left], edges[left], opens[left], mates)
    # What is left at an edge is all wound one way, and pairs with its neighbour.
    left = mates[sides] < 0
    _pair_brackets(sides[left], edges[left], np.arange(left.sum()) % 2 == 0, mates)


def _normalised(points: Floats, corners: Indices) -> Floats:
    """Centre the used points and scale them to about 1, so that volumes keep their sign."""
    is_used = np.zeros(len(points), np.bool_)
    is_used[corners] = True
    scaled = points / np.abs(points[is_used]).max()
    centred: Floats = scaled - scaled[is_used].mean(axis=0)
    return centred


@entry
def _wound_patches(
    corners: Indices, offsets: Ids, owners: Indices, mates: Indices
) -> tuple[Indices, Mask]:
    """Number the patches that paired sides join, and mark the faces wound unlike their first."""
    patches = np.empty(len(offsets) - 1, np.int32)
    patches[:] = -1
    flipped, queue = np.zeros(len(patches), np.bool_), np.empty(len(patches), np.int32)
    count = done = reached = 0
    for seed in range(len(patches)):
        if patches[seed] >= 0:
            continue
        patches[seed], queue[reached] = count, seed
        reached += 1
        while done < reached:
            face = signed(queue[done])
            done += 1
            for side in range(offsets[face], offsets[face + 1]):
                mate = signed(mates[side])
                if mate >= 0 and patches[owners[mate]] < 0:
                    patches[owners[mate]], queue[reached] = count, owners[mate]
                    flipped[owners[mate]] = flipped[face] != (corners[side] == corners[mate])
                    reached += 1
        count += 1
    return patches, flipped


def _angles(points: Floats, tails: Indices, heads: Indices, normals: Floats) -> Floats:
    """The angle at which each face leaves its side, round the axis from the lower vertex."""
    along = points[heads] - points[tails]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    inward = np.cross(normals, along)
    along[tails > heads] *= -1
    zero = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
    quarter = np.cross(along, zero)
    angles = np.arctan2(*(np.einsum("ij,ij->i", inward, axis) for axis in (quarter, zero)))
    finite: Floats = np.nan_to_num(angles)
    return finite


@entry
def _pair_brackets(sides: Ids, edges: Indices, opens: Mask, mates: Indices) -> None:
    """Match each run of sides on one edge like brackets that stand in a circle."""
    stack = np.empty(len(sides), np.int64)
    start = 0
    while start < len(sides):
        stop, depth = start, 0
        while stop < len(sides) and edges[stop] == edges[start]:
            stop += 1
        for lap in range(2):
            for place in range(start, stop):
                side = sides[place]
                if opens[place] and lap == 0:
                    stack[depth] = side
                    depth += 1
                elif not opens[place] and depth > 0 and mates[side] < 0:
                    depth -= 1
                    mates[side], mates[stack[depth]] = stack[depth], side
        start = stop
