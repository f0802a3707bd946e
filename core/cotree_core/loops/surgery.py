"""Cutting a surface along edges, in place, in time near the size of the cut."""

import numpy as np

from cotree_core._jit.jit import entry, signed, unsigned
from cotree_core._jit.records import Records
from cotree_core.loops.graph import Graph
from cotree_core.loops.traversal import NO_INDICES
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.surface import Surface

#: The S_E of a flag on the open side of an edge, and the face there, until they are known.
_OPEN = -1


@entry
def _double_edges(se: Indices, edges: Ids, first_copy: int) -> None:
    """Hand side 1 of each edge over to its copy, which leaves both with an open side."""
    for index in range(len(edges)):
        for end in range(2):
            old, new = 4 * edges[index] + 2 * end + 1, 4 * (first_copy + index) + 2 * end + 1
            se[new] = se[old]
            se[se[new]] = new
            se[old] = se[new - 1] = _OPEN


@entry
def _close_fans(
    se: Indices, tails: Indices, rim: Ids, first_flags: Indices, origins: Indices, count: int
) -> int:
    """Make a vertex of each fan of faces between two `rim` flags; return the new vertex count."""
    for start in rim:
        first_flags[tails[start >> 1]] = _OPEN
    for start in rim:
        if se[start] != _OPEN:
            continue
        vertex = signed(tails[start >> 1])
        if first_flags[vertex] != _OPEN:
            origins[count] = vertex
            vertex = count
            count += 1
        first_flags[vertex] = start
        flag = start ^ 1
        tails[flag >> 1] = vertex
        while se[flag] != _OPEN:
            flag = signed(se[flag]) ^ 1
            tails[flag >> 1] = vertex
        se[start] = flag
        se[flag] = start
    return count


@entry
def _label_new_faces(se: Indices, sides: Indices, count: int) -> int:
    for start in range(2 * len(sides)):
        flag = 4 * (start >> 1) + (start & 1)
        if sides[unsigned(flag >> 2), flag & 1] != _OPEN:
            continue
        while sides[flag >> 2, flag & 1] == _OPEN:
            sides[flag >> 2, flag & 1] = count
            flag = signed(se[flag ^ 2])
        count += 1
    return count


def with_room(array: Records, spare: int) -> Records:
    """Copy an array, with `spare` unset rows after it."""
    roomy = np.empty((len(array) + spare, *array.shape[1:]), array.dtype)
    roomy[: len(array)] = array
    return roomy


def _renumbering(kept: Mask) -> Indices:
    return np.cumsum(kept, dtype=np.int32) - np.int32(1)


def _extended(ids: Ids, next_id: int, count: int) -> Ids:
    return np.concatenate([ids, np.arange(next_id, next_id + count - len(ids))])


class Workpiece(Graph):
    """A copy of a surface's arrays, with room for `spare` more edges. Copies follow originals."""

    def __init__(self, surface: Surface, spare: int, spare_vertices: int) -> None:
        super().__init__(surface.se, surface.ends, surface.weights, len(surface.vertex_ids))
        self._surface = surface
        self.se = with_room(surface.se, 4 * spare)
        self.ends = with_room(surface.ends, spare)
        self._sides = with_room(surface.sides, spare)
        self.weights = with_room(surface.weights, spare)
        self.first_flags = with_room(self.first_flags, spare_vertices)
        #: For each edge and vertex, the index in `surface` that it descends from.
        self.edge_origins = np.arange(len(self.ends), dtype=np.int32)
        self.vertex_origins = np.arange(len(self.first_flags), dtype=np.int32)

    def slit(self, edges: Ids, freed: Ids | Indices = NO_INDICES) -> Indices:
        """Cut along distinct edges, and take away the faces on the `freed` flags.

        Return the vertices that the new ones were split from.
        """
        copies = np.arange(self.edge_count, self.edge_count + len(edges))
        for column in (self.ends, self._sides, self.weights, self.edge_origins):
            column[copies] = column[edges]
        _double_edges(self.se, edges, self.edge_count)
        self.edge_count += len(edges)
        opened = (4 * edges + 1, 4 * edges + 3, 4 * copies, 4 * copies + 2, freed)
        rim = np.concatenate(opened, dtype=np.int64)
        self.se[rim] = self._sides[rim >> 2, rim & 1] = _OPEN
        before = self.vertex_count
        self.vertex_count = _close_fans(
            self.se, self.ends.ravel(), rim, self.first_flags, self.vertex_origins, before
        )
        parents = self.vertex_origins[before : self.vertex_count].copy()
        self.vertex_origins[before : self.vertex_count] = self.vertex_origins[parents]
        return parents

    def _leaving_flags(self) -> Indices:
        """The flag by which each old face leaves its first corner, now that edges have copies."""
        old = self._surface
        if old.first_flags is None:
            return np.full(len(old.face_ids), -1, np.int32)
        # Each slit hands side 1 to the copy, so the one copy whose side 1 is not open has it.
        copies = np.arange(len(old.ends), self.edge_count)
        copies = copies[self._sides[copies, 1] != _OPEN]
        holders = np.arange(len(old.ends), dtype=np.int32)
        holders[self.edge_origins[copies]] = copies
        flags = old.first_flags.copy()
        on_side_1 = (flags >= 0) & (flags & 1 == 1)
        flags[on_side_1] = 4 * holders[flags[on_side_1] >> 2] + (flags[on_side_1] & 3)
        return flags

    def finish(self, *, as_holes: bool, dropped: Ids | Indices = NO_INDICES) -> tuple[Surface, Ids]:
        """The surface without the `dropped` edges, and the origin of each of its vertices.

        The openings become new faces, which may be holes. What lies on no edge any more is gone.
        """
        old, edge_count = self._surface, self.edge_count
        se, ends = self.se[: 4 * edge_count], self.ends[:edge_count]
        sides, weights = self._sides[:edge_count], self.weights[:edge_count]
        isolated, leaving = old.isolated.copy(), self._leaving_flags()
        edge_ids = _extended(old.edge_ids, old.next_ids[0], edge_count)
        vertex_ids = _extended(old.vertex_ids, old.next_ids[1], self.vertex_count)
        origins = self.vertex_origins[: self.vertex_count].astype(np.int64)
        if len(dropped):
            kept = np.ones(edge_count, np.bool_)
            kept[dropped] = False
            se = se[np.repeat(kept, 4)]
            se = 4 * _renumbering(kept)[se >> 2] + (se & 3)
            leaving = np.where(
                leaving < 0, -1, 4 * _renumbering(kept)[leaving >> 2] + (leaving & 3)
            )
            ends, sides, weights, edge_ids = ends[kept], sides[kept], weights[kept], edge_ids[kept]
            kept = np.zeros(self.vertex_count, np.bool_)
            kept[ends] = kept[isolated[:, 0]] = True
            ends, isolated[:, 0] = _renumbering(kept)[ends], _renumbering(kept)[isolated[:, 0]]
            vertex_ids, origins = vertex_ids[kept], origins[kept]
        face_count = _label_new_faces(se, sides, len(old.face_ids))
        face_ids = _extended(old.face_ids, old.next_ids[2], face_count)
        is_hole = np.append(old.is_hole, np.full(face_count - len(old.face_ids), as_holes))
        leaving = np.append(leaving, np.full(face_count - len(leaving), -1, np.int32))
        if as_holes and old.is_hole.any():
            kept = np.zeros(face_count, np.bool_)
            kept[sides] = kept[isolated[:, 1]] = True
            sides, isolated[:, 1] = _renumbering(kept)[sides], _renumbering(kept)[isolated[:, 1]]
            face_ids, is_hole, leaving = face_ids[kept], is_hole[kept], leaving[kept]
        surface = Surface(
            se=se,
            weights=weights,
            ends=ends,
            sides=sides,
            isolated=isolated,
            edge_ids=edge_ids,
            vertex_ids=vertex_ids,
            face_ids=face_ids,
            is_hole=is_hole,
            next_ids=(
                old.next_ids[0] + edge_count - len(old.edge_ids),
                old.next_ids[1] + self.vertex_count - len(old.vertex_ids),
                old.next_ids[2] + face_count - len(old.face_ids),
            ),
            positions=None if old.positions is None else old.positions.take(origins, axis=0),
            weights_are_lengths=old.weights_are_lengths,
            originals=original_ids(old)[origins],
            first_flags=None if old.first_flags is None else leaving,
        )
        return surface, origins
