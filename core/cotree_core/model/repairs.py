"""What a repair takes and reports, in the library and in the client."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.loops import Handle
from cotree_core.model.mesh import Mesh
from cotree_core.model.reprs import brief_repr
from cotree_core.model.steering import is_steered, parsed_length
from cotree_core.model.surface import Surface
from cotree_core.model.values import Result
from cotree_core.model.wording import counted

#: The kinds of a loop: it bounds a disk in the material, or outside it.
HANDLE, TUNNEL = "handle", "tunnel"
_SHOWN_PLACES = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class RepairReport:
    """What a repair did."""

    #: The loops that were cut, shortest first. They have no `edges`, as they may cross polygons.
    removed: list[Handle]
    #: The handles that were to go, but had no short enough loop of the kind that was allowed.
    kept_handles: int
    #: Those that were to go, but whose loops could not be followed on the mesh after earlier cuts.
    stuck_handles: int
    filled_holes: int
    #: The holes that were to be filled, but whose caps would double a sheet or an edge.
    kept_holes: int
    dropped_pieces: int
    #: The faces with more than three corners, which are now triangles.
    divided_polygons: int
    #: The T-junctions: vertices that lay on an edge, and now divide it.
    stitched_vertices: int
    #: The vertices that lay on others, and were moved by a few rounding steps of a float32.
    parted_vertices: int
    #: Shape (triangles, 3): the centre of each triangle that crosses another, in the input.
    crossings_before: Floats
    #: The same in the result.
    crossings_after: Floats
    #: How many of those did not cross before. It is 0 unless crossings were allowed.
    colliding_triangles: int
    #: What the input and the result enclose, as their faces are wound. Holes count as filled.
    volume_before: float
    volume_after: float

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RepairedSurface(Surface):
    """The faces of a repair are numbered anew, yet its mesh must name those of the source."""

    #: By the id of a triangle.
    face_sources: Ids

    def sources_of(self, faces: Ids) -> Ids:
        table = self.face_sources
        return np.where(faces < len(table), table.take(faces, mode="clip"), faces)

    def to_mesh(self, *, triangles: bool = False) -> Mesh:
        mesh = super().to_mesh(triangles=triangles)
        return replace(mesh, source_faces=self.sources_of(mesh.source_faces))


@dataclass(frozen=True, eq=False, kw_only=True)
class Repair(Result):
    """A surface without its small handles, from `remove_handles` or `repair`."""

    #: The loops that were cut and capped, in the ids of the original surface.
    removed: list[Handle]
    surface: Surface
    #: For each of `surface.vertex_ids`, the vertex that it is, copies or was added next to.
    original_vertices: Ids
    #: From `repair`: for each triangle, the face that it is, is a part of or was added next to.
    original_faces: Ids | Any = None
    #: From `repair`: all that it did.
    report: RepairReport | Any = None

    __repr__ = brief_repr


def crossings_at(places: Floats) -> str:
    """Say how many triangles cross, and where a few of them are."""
    shown = places[:: -(-len(places) // _SHOWN_PLACES)]
    listed = ", ".join(f"({x:.7g}, {y:.7g}, {z:.7g})" for x, y, z in shown)
    return f"{counted(len(places), 'crossing triangle')}, such as at {listed}"


def check_repair(arguments: Mapping[str, Any]) -> None:
    """Refuse the arguments of a repair that make no sense."""
    below, genus, only, width = (arguments[name] for name in ("below", "genus", "only", "width"))
    numbers = (arguments[name] for name in ("decide", "keep", "cut", "fill", "fill_holes"))
    sizes = (arguments[name] for name in ("holes_below", "pieces_below", "largest_piece"))
    if below is not None and genus is not None:
        raise InvalidInputError("a repair takes only one of below and genus")
    if below is None and genus is None and not is_steered(*numbers) and not any(sizes):
        raise InvalidInputError("say what the repair is to remove, as by one of below and genus")
    is_count = isinstance(genus, Integral) and not isinstance(genus, bool) and int(genus) >= 0
    if genus is not None and not is_count:
        raise InvalidInputError(f"genus must be a whole number of 0 or more, not {genus!r}")
    if only not in (None, "cut", "fill"):
        raise InvalidInputError(f'only must be "cut" or "fill", not {only!r}')
    if width is not None and not 0 < parsed_length(width, "width")[0] < 1e38:
        raise InvalidInputError(f"width must be a length above 0, not {width!r}")
    for name in ("holes_below", "pieces_below", *["below"] * (below is not None)):
        parsed_length(arguments[name], name)
