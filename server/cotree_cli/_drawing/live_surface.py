"""A copy of a surface that is kept from a watch, and drawn piece by piece."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_cli._drawing.table import IDS_PER_PIECE, Table
from cotree_core._drawing.geometry import Frame, face_triangles
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.events import Event
from cotree_core.model.polygons import offsets_of
from cotree_core.model.values import Role

#: The bit of a flag that a walk flips before it takes S_E.
_ROUND_VERTEX, _ROUND_FACE = 1, 2
_NO_IDS = np.empty(0, np.int64)


def pieces_of(*ids: Ids) -> list[int]:
    pieces: list[int] = np.unique(np.concatenate(ids) // IDS_PER_PIECE).tolist()
    return pieces


class LiveSurface:
    """An edit costs the sizes of the vertices and faces that it touched, and a logarithm."""

    def __init__(self) -> None:
        self.edges = Table(se="4i8", ends="2i8", sides="2i8", role="u1")
        self._vertices = Table(flag="i8", position="3f8")
        self._faces = Table(flag="i8", is_hole="?")

    def apply(self, events: Sequence[Event]) -> tuple[list[int], list[int], Floats]:
        """Give the pieces of faces and of edges that may look different, and what was placed."""
        deltas = [event.surface for event in events if event.surface is not None]

        def joined(name: str, *shape: int) -> NDArray[Any]:
            parts = [part for delta in deltas if (part := getattr(delta, name)) is not None]
            return np.concatenate([_NO_IDS.reshape(0, *shape), *parts])

        edges, positions = self.edges, joined("positions", 3)
        gone_edges, gone_faces = joined("removed_edges"), joined("removed_faces")
        edges.change(joined("edges"), gone_edges, se=joined("se", 4))
        vertices = self._vertices.change(
            joined("vertices"),
            joined("removed_vertices"),
            flag=joined("vertex_flags"),
            position=positions,
        )
        faces = self._faces.change(
            joined("faces"), gone_faces, flag=joined("face_flags"), is_hole=joined("is_hole")
        )
        # A hole may be long, and is not drawn. Its sides keep the face that they last had.
        flags, sizes = self._walks(self._drawn(faces), self._faces, _ROUND_FACE)
        owners = np.repeat(self._faces["id"][self._drawn(faces)], sizes)
        edges["sides"][edges.rows(flags >> 2), flags & 1] = owners
        flags, sizes = self._walks(vertices, self._vertices, _ROUND_VERTEX)
        rows = edges.rows(flags >> 2)
        edges["ends"][rows, flags >> 1 & 1] = np.repeat(self._vertices["id"][vertices], sizes)
        rows = np.append(rows, self._take_roles(events))
        return (
            pieces_of(edges["sides"][rows].ravel(), self._faces["id"][faces], gone_faces),
            pieces_of(edges["id"][rows], gone_edges),
            positions,
        )

    def _take_roles(self, events: Sequence[Event]) -> Ids:
        joining = [
            (changes.added, np.full(len(changes.added), role))
            for event in events
            for role, changes in (
                (Role.TREE, event.tree),
                (Role.COTREE, event.cotree),
                (Role.LEFTOVER, event.leftover),
            )
            if changes is not None
        ]
        ids, roles = map(np.concatenate, zip((_NO_IDS, _NO_IDS), *joining, strict=True))
        return self.edges.write(ids, role=roles)

    @property
    def vertex_count(self) -> int:
        return len(self._vertices)

    def positions(self) -> Floats:
        return self._vertices["position"].compress(self._vertices["is_live"], axis=0)

    def triangles(self, piece: int, frame: Frame) -> Floats:
        flags, sizes = self._face_walks(piece)
        vertices = self.edges["ends"][self.edges.rows(flags >> 2), flags >> 1 & 1]
        return face_triangles(self.places(vertices, frame), sizes)

    def segments(self, edge_rows: Ids, frame: Frame) -> Floats:
        return self.places(self.edges["ends"][edge_rows], frame)

    def cotree_segments(self, piece: int, frame: Frame) -> Floats:
        """From the centres of a piece's faces to the middles of their edges in C."""
        flags, sizes = self._face_walks(piece)
        rows = self.edges.rows(flags >> 2)
        middles = self.segments(rows, frame).mean(axis=1)
        centres = np.add.reduceat(middles, offsets_of(sizes)[:-1]) / sizes[:, None]
        spokes = np.stack([np.repeat(centres, sizes, axis=0), middles], axis=1)
        return np.asarray(spokes[self.edges["role"][rows] == Role.COTREE])

    def places(self, vertices: Ids, frame: Frame) -> Floats:
        return frame.place(self._vertices["position"][self._vertices.rows(vertices)])

    def _drawn(self, face_rows: Ids) -> Ids:
        has_edge = self._faces["flag"][face_rows] >= 0
        return face_rows.compress(has_edge & ~self._faces["is_hole"][face_rows])

    def _face_walks(self, piece: int) -> tuple[Ids, Ids]:
        return self._walks(self._drawn(self._faces.piece(piece)), self._faces, _ROUND_FACE)

    def _walks(self, rows: Ids, cells: Table, turn: int) -> tuple[Ids, Ids]:
        """Walk round all these vertices or faces in step. Give a flag for each edge, and sizes."""
        starts = cells["flag"][rows]
        walking = np.flatnonzero(starts >= 0)
        flags, walkers, steps = starts[walking], [_NO_IDS], [_NO_IDS]
        while len(walking):
            walkers.append(walking)
            steps.append(flags)
            flags = self.edges["se"][self.edges.rows(flags >> 2), flags & 3 ^ turn]
            goes_on = flags != starts[walking]
            walking, flags = walking[goes_on], flags[goes_on]
        owners = np.concatenate(walkers)
        order = owners.argsort(kind="stable")
        return np.concatenate(steps)[order], np.bincount(owners, minlength=len(rows))
