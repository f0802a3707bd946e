"""Walking round the faces of a surface, each from its first corner."""

import numpy as np

from cotree_core._jit.jit import entry, inlined, signed, unsigned
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.polygons import offsets_of
from cotree_core.model.surface_arrays import SurfaceArrays


def face_walks(surface: SurfaceArrays) -> tuple[Indices, Indices]:
    """Return the flag that leaves each corner of each face, holes included, and the faces' sizes.

    A face with a first flag starts at that corner. An orientable component is wound consistently:
    as most of its first flags are, or else so that it leaves its first edge from flag `4e`. In a
    one-sided component each face follows its own first flag. A face with no edge has size 0.
    """
    face_count = len(surface.face_ids)
    sizes = np.bincount(surface.sides.ravel(), minlength=face_count).astype(np.int32)
    first_flags = surface.first_flags
    if first_flags is None:
        first_flags = np.full(face_count, -1, np.int32)
    starts = _wound_starts(surface.se, surface.sides, first_flags)
    return _walks(surface.se, offsets_of(sizes), starts), sizes


def walks_from_lowest_flags(surface: SurfaceArrays) -> tuple[Indices, Ids]:
    """Like `face_walks`, but each face starts at its lowest flag, however its neighbours wind."""
    faces = surface.sides.ravel()
    sizes = np.bincount(faces, minlength=len(surface.face_ids))
    lowest = np.full(len(sizes), len(faces))
    np.minimum.at(lowest, faces, np.arange(len(faces)))
    starts = (4 * (lowest >> 1) + (lowest & 1)).astype(np.int32)
    return _walks(surface.se, offsets_of(sizes), starts), sizes


@inlined
def _next_corner(se: Indices, flag: int) -> int:
    return signed(se[unsigned(flag ^ 2)])


@entry
def _wound_starts(se: Indices, sides: Indices, first_flags: Indices) -> Indices:
    """Return the flag by which each face's walk starts."""
    starts, queue = np.empty_like(first_flags), np.empty_like(first_flags)
    starts[:] = -1
    leaves = np.zeros(len(se), np.bool_)
    done = reached = 0
    for edge in range(len(sides)):
        if starts[unsigned(sides[edge, 0])] >= 0:
            continue
        first_of_component, agreement, one_sided = reached, 0, False
        starts[unsigned(sides[edge, 0])], queue[reached] = 4 * edge, sides[edge, 0]
        reached += 1
        while done < reached:
            face = unsigned(queue[done])
            done += 1
            flag = signed(starts[face])
            while not leaves[unsigned(flag)]:
                leaves[unsigned(flag)] = True
                one_sided |= leaves[unsigned(flag ^ 1)]
                neighbour = sides[unsigned(flag >> 2), unsigned(~flag & 1)]
                if starts[unsigned(neighbour)] < 0:
                    starts[unsigned(neighbour)], queue[reached] = flag ^ 3, neighbour
                    reached += 1
                flag = _next_corner(se, flag)
            if first_flags[face] >= 0:
                agreement += 1 if leaves[unsigned(first_flags[face])] else -1
        for place in range(first_of_component, reached):
            face = unsigned(queue[place])
            given = first_flags[face] >= 0
            start = signed(first_flags[face] if given else starts[face])
            is_backward = leaves[unsigned(start)] == (agreement < 0)
            # The other flag of the same corner walks the face the other way.
            starts[face] = se[start] if is_backward and not (one_sided and given) else start
    return starts


@entry
def _walks(se: Indices, offsets: Ids, starts: Indices) -> Indices:
    flags = np.empty(offsets[-1], np.int32)
    for face in range(len(starts)):
        flag = signed(starts[face])
        for corner in range(offsets[face], offsets[face + 1]):
            flags[unsigned(corner)] = flag
            flag = _next_corner(se, flag)
    return flags
