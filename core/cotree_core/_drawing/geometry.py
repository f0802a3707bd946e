"""From a map's arrays to triangles and line segments in space."""

import colorsys
from dataclasses import dataclass

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.kernels.triangulating import Layout, triangulated
from cotree_core.model.kernels.walking import face_walks
from cotree_core.model.polygons import Polygons
from cotree_core.model.surface import Surface

Colour = tuple[int, int, int]

_FIRST_COLOURS: list[Colour] = [
    (226, 35, 50),
    (20, 105, 235),
    (250, 150, 0),
    (15, 160, 75),
    (150, 55, 215),
    (0, 185, 205),
    (245, 85, 185),
    (130, 80, 30),
]
_GOLDEN_RATIO = (5**0.5 - 1) / 2
#: The sine of the angle between the line of sight and the surface's thinnest direction.
_TILT = 0.62


def loop_colour(index: int) -> Colour:
    """A colour that differs well from those of nearby indices."""
    if index < len(_FIRST_COLOURS):
        return _FIRST_COLOURS[index]
    red, green, blue = colorsys.hsv_to_rgb(index * _GOLDEN_RATIO % 1, 0.9, 0.95 - index % 3 * 0.18)
    return round(255 * red), round(255 * green), round(255 * blue)


@dataclass(frozen=True)
class Frame:
    """A motion and a scaling that lay a surface flat in the unit ball, longest along x."""

    size: float
    centre: Floats
    axes: Floats

    #: Rows: right, up and towards the eye, in that frame.
    SIGHT = np.array(
        [[1, 0, 0], [0, (1 - _TILT**2) ** 0.5, _TILT], [0, -_TILT, (1 - _TILT**2) ** 0.5]]
    )

    @classmethod
    def fitting(cls, positions: Floats) -> "Frame":
        if not len(positions):
            return cls(1.0, np.zeros(3), np.eye(3))
        # Scale first, so that no square overflows.
        size = float(abs(positions).max()) or 1.0
        points = positions / size
        spread = points - points.mean(axis=0)
        axes = np.linalg.eigh(spread.T @ spread)[1][:, ::-1]
        axes *= np.sign(axes[abs(axes).argmax(axis=0), range(3)])
        axes[:, 1] *= np.linalg.det(axes)
        turned = points @ axes
        middle = (turned.min(axis=0) + turned.max(axis=0)) / 2
        radius = np.linalg.norm(turned - middle, axis=1).max() or 1.0
        return cls(size, axes @ middle, axes / radius)

    def place(self, positions: Floats) -> Floats:
        return (positions / self.size - self.centre) @ self.axes


def face_triangles(corners: Floats, sizes: Ids | Indices) -> Floats:
    """Divide faces as a repair does, into the shape (triangles, 3, 3).

    Each corner counts as a vertex of its own, so loops and parallel edges are no obstacle. A face
    with fewer than three has nothing to draw.
    """
    own = np.arange(len(corners))
    polygons = Polygons.of(own, sizes).with_faces(sizes >= 3)
    layout = triangulated(Layout(polygons, corners, own, own), polygons.sizes > 3)
    assert layout.positions is not None
    return layout.positions[layout.polygons.corners].reshape(-1, 3, 3)


def surface_triangles(surface: Surface, points: Floats) -> Floats:
    """The same for all faces but the holes, given a place for each vertex."""
    flags, sizes = face_walks(surface)
    is_face = ~surface.is_hole
    vertices = surface.ends.ravel()[flags[np.repeat(is_face, sizes)] >> 1]
    return face_triangles(points[vertices], sizes[is_face])


def segments_of(walk: Floats) -> Floats:
    """The steps between these points, in the shape (steps, 2, 3)."""
    return np.stack([walk[:-1], walk[1:]], axis=1)
