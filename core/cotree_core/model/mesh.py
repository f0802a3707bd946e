"""`Mesh`: a surface as the vertices and faces that other tools take."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.wording import counted


@dataclass(frozen=True, eq=False, kw_only=True)
class Mesh:
    """Vertices and faces, with where each came from. It unpacks as `V, F`.

    A map's ids are the indices of the file or arrays that it was built from. So
    `colours[mesh.source_vertices]` gives this mesh the colours of the source's vertices, and
    `labels[mesh.source_faces]` the labels of its faces. What edits made has ids past the source's.

    Attributes:
        vertices: The positions, of shape (vertices, 3), or None if the map has none.
        faces: Indices into `vertices`: an array with a row for each face if all have one size,
            and otherwise a list of lists.
        vertex_ids: The map's id of each vertex. One that was made only for this mesh has the id
            of the vertex that it copies, or was added next to.
        source_vertices: Like `vertex_ids`, but each copy of a split vertex has the original's id.
        source_faces: The map's id of each face. The triangles of one polygon share its id.
    """

    vertices: Floats | None
    faces: Ids | list[list[int]]
    vertex_ids: Ids
    source_vertices: Ids
    source_faces: Ids

    def __iter__(self) -> Iterator[Any]:
        return iter((self.vertices, self.faces))

    def __repr__(self) -> str:
        vertices, faces = counted(len(self.vertex_ids), "vertex"), counted(len(self.faces), "face")
        return f"<Mesh: {vertices}, {faces}>"
