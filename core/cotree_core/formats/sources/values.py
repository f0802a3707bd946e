"""The forms that every source is brought to before a surface is built of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cotree_core.formats.sources.content import shown
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError, LimitError
from cotree_core.model.notes import Note
from cotree_core.model.polygons import offsets_of
from cotree_core.model.wording import counted

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Gem:
    """A map given by S_E of each flag, four for each edge. Weights default to 1."""

    se: ArrayLike
    weights: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class RotationSystem:
    """A graph given by the edge ids round each vertex, and a sign, 1 or -1, for each edge."""

    rotations: Any
    signs: ArrayLike | None = None
    weights: ArrayLike | None = None
    positions: ArrayLike | None = None


class Material(NamedTuple):
    name: str
    #: trimesh's material, if the source defines it and does not only name it.
    definition: Any = None


@dataclass(eq=False)
class Appearance:
    """What a source says of its mesh beyond the shape. Colours are RGB or RGBA, from 0 to 1."""

    vertex_colours: Floats | None = None
    face_colours: Floats | None = None
    #: Texture coordinates, of shape (corners, 2); NaN at a corner that has none.
    corner_uvs: Floats | None = None
    #: Indices into `materials`; -1 for a face that has none.
    face_materials: Ids | None = None
    materials: list[Material] = field(default_factory=list)
    #: The files that the source names: OBJ's material libraries, and PLY's texture images.
    libraries: list[str] = field(default_factory=list)
    images: list[str] = field(default_factory=list)
    #: Other numbers by their names, such as a thickness, with a row for each vertex or face.
    vertex_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    face_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    #: What places a brain surface in its scan, by the name of the format that can hold it.
    headers: dict[str, Any] = field(default_factory=dict)
    #: What else the source holds, which no writer keeps, in words for a note.
    others: list[str] = field(default_factory=list)

    def with_rows(self, **functions: Callable[[Any], Any]) -> "Appearance":
        """Apply a function to each array with a row for each `vertex`, `face` or `corner`."""
        changes: dict[str, Any] = {}
        for name, value in vars(self).items():
            function = functions.get(name.partition("_")[0])
            if function and isinstance(value, dict):
                changes[name] = {title: function(rows) for title, rows in value.items()}
            elif function and value is not None:
                changes[name] = function(value)
        return replace(self, **changes)


@dataclass(frozen=True, eq=False)
class PolygonList:
    """Polygons before they are stitched: vertex indices from 0, which `sizes` divides."""

    corners: Ids
    sizes: Ids
    positions: Floats | None
    notes: list[Note] = field(default_factory=list)
    #: Whether corners were joined by their positions alone, so that rounding may have parted some.
    is_soup: bool = False
    #: Reads the rest of the source. Only those who write a mesh again pay for that.
    appearance: Callable[[], Appearance] = Appearance
    #: The metres in one unit of length, if the source says.
    unit: float | None = None

    @property
    def points(self) -> Floats:
        """The positions, where the format always has them."""
        assert self.positions is not None
        return self.positions

    def bare(self) -> "PolygonList":
        """Let go of the source, which `appearance` keeps in memory."""
        return replace(self, appearance=Appearance)


def field_names(names: Iterable[object]) -> list[str]:
    return [f"the field {shown(str(name))}" for name in names]


def unit_colours(colours: Any) -> Floats:
    """Scale colours that are given from 0 to 255, and fill in what is no number."""
    array = np.asarray(colours)
    is_bytes = array.dtype.kind in "iu" or (array > 1).any()
    scaled: Floats = np.nan_to_num(array / (255 if is_bytes else 1), nan=1).clip(0, 1)
    return scaled.astype(np.float64, copy=False)


def check_declared(count: int, items: str, max_edges: int) -> None:
    """Refuse a count of vertices, faces or corners that no map within the limit has."""
    if count > 2 * max_edges:
        raise LimitError(f"{count} {items} are too many for the limit of {max_edges} edges")


def check_indices(corners: Ids, vertex_count: int) -> None:
    if corners.size and not 0 <= corners.min() <= corners.max() < vertex_count:
        raise InvalidInputError("a face or a cell names a vertex that its mesh does not have")


def unstripped(items: Ids, sizes: Ids) -> Ids:
    """Turn strips, which also end at each -1, into rows of triangles that are wound alike."""
    items = np.insert(items, offsets_of(sizes)[:-1], -1)
    places = np.arange(len(items))
    rank = places - np.maximum.accumulate(np.where(items < 0, places, 0))
    last = np.flatnonzero(rank >= 3)
    swap = 1 - rank[last] % 2
    return np.stack([items[last - 2 + swap], items[last - 1 - swap], items[last]], axis=1)


def check_has_faces(mesh: PolygonList) -> None:
    if not len(mesh.sizes):
        raise InvalidInputError("; ".join(["the file has no faces", *map(str, mesh.notes)]))


def chosen_surface(surfaces: Sequence[_Item], index: int) -> _Item:
    if not isinstance(index, int | np.integer) or not 0 <= index < len(surfaces):
        raise InvalidInputError(
            f"surface_index is {index}, but the file holds {counted(len(surfaces), 'surface')},"
            " numbered from 0"
        )
    return surfaces[index]
