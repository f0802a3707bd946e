"""The kernels that stitch the arrays of `Polygons` into a gem."""

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._mesh.lengths import length_of
from cotree_core.model.arrays import Floats, Ids, Indices, Mask

#: The mate of a side on a boundary. On an edge with three or more sides, each has the mate
#: `NON_MANIFOLD - leader`, where the leader is one of them.
LONE, NON_MANIFOLD = -1, -2


@entry
def are_faces_sound(corners: Indices, offsets: Ids, last_face: Indices) -> bool:
    """Whether each face has three or more corners, all distinct. `last_face` starts at -1."""
    for face in range(len(offsets) - 1):
        if offsets[face + 1] - offsets[face] < 3:
            return False
        for corner in range(offsets[face], offsets[face + 1]):
            vertex = unsigned(corners[unsigned(corner)])
            if last_face[vertex] == face:
                return False
            last_face[vertex] = face
    return True


@entry
def pair_sides(
    corners: Indices,
    offsets: Ids,
    latest: Indices,
    met_from: Indices,
    first_to: Indices,
    far_ends: Indices,
    mates: Indices,
) -> None:
    """Fill `mates` with the other side on each side's edge.

    The rest is scratch: three arrays of -1 for the vertices, and `far_ends` for the sides.
    """
    # Until a side is paired, `mates` chains the sides that share their lower vertex.
    for face in range(len(offsets) - 1):
        start, stop = offsets[face], offsets[face + 1]
        for side in range(start, stop):
            tail = corners[unsigned(side)]
            head = corners[unsigned(side + 1 if side + 1 < stop else start)]
            low = unsigned(tail if tail < head else head)
            far_ends[unsigned(side)] = head if tail < head else tail
            mates[unsigned(side)] = latest[low]
            latest[low] = side
    # `met_from[far] == vertex` says that `first_to[far]` belongs to the chain of this vertex.
    for vertex in range(len(latest)):
        side = signed(latest[vertex])
        while side >= 0:
            following = signed(mates[unsigned(side)])
            far = unsigned(far_ends[unsigned(side)])
            if met_from[far] != vertex:
                met_from[far] = vertex
                first_to[far] = side
                mates[unsigned(side)] = LONE
            else:
                first = unsigned(first_to[far])
                if mates[first] == LONE:
                    mates[first] = side
                    mates[unsigned(side)] = first_to[far]
                else:
                    mark = NON_MANIFOLD - first_to[far]
                    if mates[first] >= 0:
                        mates[unsigned(mates[first])] = mark
                    mates[first] = mark
                    mates[unsigned(side)] = mark
            side = following


@entry
def tie_faces(
    corners: Indices,
    offsets: Ids,
    mates: Indices,
    se: Indices,
    ends: Indices,
    sides: Indices,
    first_flags: Indices,
) -> None:
    """Number the edges by their first sides, each of which leaves from flag 4e.

    The far side of a boundary edge gets the face -1 and ties of -1. This overwrites `mates`.
    """
    edge = 0
    for face in range(len(offsets) - 1):
        start, stop = offsets[face], offsets[face + 1]
        first_flag = arriving = 0
        for side in range(start, stop):
            mate = signed(mates[unsigned(side)])
            if 0 <= mate < side:
                shared = signed(mates[unsigned(mate)])
                flag = 4 * shared + (
                    1 if ends[unsigned(shared), 0] == corners[unsigned(side)] else 3
                )
                sides[unsigned(shared), 1] = face
            else:
                flag = 4 * edge
                mates[unsigned(side)] = edge
                ends[unsigned(edge), 0] = corners[unsigned(side)]
                ends[unsigned(edge), 1] = corners[unsigned(side + 1 if side + 1 < stop else start)]
                sides[unsigned(edge), 0] = face
                sides[unsigned(edge), 1] = -1
                se[unsigned(flag + 1)] = -1
                se[unsigned(flag + 3)] = -1
                edge += 1
            if side == start:
                first_flag = flag
            else:
                se[unsigned(flag)] = arriving
                se[unsigned(arriving)] = flag
            arriving = flag ^ 2
        se[unsigned(first_flag)] = arriving
        se[unsigned(arriving)] = first_flag
        first_flags[face] = first_flag


@entry
def cap_holes(se: Indices, sides: Indices, face_count: int) -> int:
    """Close each open fan on itself, and number the holes so made from `face_count` on."""
    hole = face_count
    for edge in range(len(sides)):
        flag = 4 * edge + 3
        if sides[edge, 1] >= 0:
            continue
        while sides[unsigned(flag >> 2), 1] < 0:
            sides[unsigned(flag >> 2), 1] = hole
            other = flag ^ 1
            while se[unsigned(other)] >= 0:
                other = signed(se[unsigned(other)]) ^ 1
            se[unsigned(flag)] = other
            se[unsigned(other)] = flag
            flag = other ^ 2
        hole += 1
    return hole - face_count


@entry
def split_pinches(se: Indices, ends: Indices, used: Mask, walked: Mask, originals: Indices) -> int:
    """Give each fan of a vertex but the first a new vertex, and return their number.

    `ends` is flat, like `walked`. Copy `i` is vertex `len(used) + i`, made from `originals[i]`.
    """
    copies = 0
    for end in range(len(ends)):
        if walked[end]:
            continue
        vertex = signed(ends[end])
        if used[unsigned(vertex)]:
            originals[copies] = vertex
            vertex = len(used) + copies
            copies += 1
        else:
            used[unsigned(vertex)] = True
        flag = 2 * end
        while not walked[unsigned(flag >> 1)]:
            walked[unsigned(flag >> 1)] = True
            ends[unsigned(flag >> 1)] = vertex
            flag = signed(se[unsigned(flag ^ 1)])
    return copies


@entry
def measure_edges(ends: Indices, positions: Floats, lengths: Floats) -> None:
    """Fill in the Euclidean lengths."""
    for edge in range(len(ends)):
        tail, head = unsigned(ends[edge, 0]), unsigned(ends[edge, 1])
        x = positions[tail, 0] - positions[head, 0]
        y = positions[tail, 1] - positions[head, 1]
        z = positions[tail, 2] - positions[head, 2]
        lengths[edge] = length_of(x, y, z)
