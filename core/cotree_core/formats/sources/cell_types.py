"""The kinds of cell that VTK, gmsh and Medit have, and a list of such cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cotree_core.formats.sources.content import shown
from cotree_core.formats.sources.values import Appearance
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError


def _prism(sides: int) -> list[list[int]]:
    ring = [(side, (side + 1) % sides) for side in range(sides)]
    ends = [[0, *range(sides - 1, 0, -1)], list(range(sides, 2 * sides))]
    return ends + [[tail, head, head + sides, tail + sides] for tail, head in ring]


#: The faces of each kind of solid, wound alike. In cells of higher order, the corners come first.
SOLIDS = {
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": _prism(3),
    "hexahedron": _prism(4),
    "voxel": [[(0, 1, 3, 2, 4, 5, 7, 6)[corner] for corner in face] for face in _prism(4)],
    "pentagonalprism": _prism(5),
    "hexagonalprism": _prism(6),
}
FLATS = {"triangle": [0, 1, 2], "quad": [0, 1, 2, 3], "pixel": [0, 1, 3, 2]}
#: Vertex indices, and the sizes that divide them into faces.
Faces = tuple[Ids, Ids]


class Cells(NamedTuple):
    """Cells on one array of points."""

    points: Floats
    flats: Sequence[Faces]
    #: For each kind, a row of corners for each cell.
    solids: dict[str, Ids]
    #: How many cells are points or lines.
    thin: int
    #: Its `corner_uvs` has a row for each point.
    looks: Appearance
    #: The faces of all polyhedra, and the number of polyhedra.
    polyhedra: tuple[Faces, int] | None = None
    #: Whether it is a structured grid, which can close up only by repeating points.
    wraps: bool = False


def corner_count(kind: str) -> int:
    return len(FLATS[kind]) if kind in FLATS else max(map(max, SOLIDS[kind])) + 1


def unread_cells(kind: str) -> InvalidInputError:
    return InvalidInputError(f"cells of the type {shown(kind)} are not read; export the surface")


def faces_of(table: Ids) -> Faces:
    return table.ravel(), np.full(len(table), table.shape[1])
