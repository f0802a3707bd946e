"""From a map's arrays to triangles and line segments in space."""

import colorsys
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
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


class Geometry:
    """A surface with positions, placed in a frame. Segments have the shape (count, 2, 3)."""

    def __init__(self, surface: Any, frame: Frame) -> None:
        self._surface = surface
        self._points = frame.place(surface.positions)
        self._sizes = np.bincount(surface.sides.ravel(), minlength=len(surface.face_ids))

    @functools.cached_property
    def _centres(self) -> Floats:
        faces, (tails, heads) = self._surface.sides.ravel(), self._surface.ends.T
        sums = [
            np.bincount(faces, np.repeat(axis[tails] + axis[heads], 2), len(self._sizes))
            for axis in self._points.T
        ]
        centres: Floats = np.column_stack(sums) / np.maximum(2 * self._sizes, 1)[:, None]
        return centres

    def triangles(self) -> tuple[Floats, Integers]:
        """Points, and triples of them that cover the faces, with no consistent winding."""
        return self.face_triangles()[:2]

    def face_triangles(self) -> tuple[Floats, Integers, Integers]:
        """The same, and the face id of each triple.

        A face is a fan from its centre, or from a corner if it is a triangle.
        """
        faces, ends = self._surface.sides.ravel(), np.repeat(self._surface.ends, 2, axis=0)
        corners = np.zeros(len(self._sizes), np.int64)
        corners[faces] = ends[:, 0]
        centres = len(self._points) + np.arange(len(corners))
        apexes = np.where(self._sizes == 3, corners, centres)[faces]
        drawn = ~self._surface.is_hole[faces] & (ends[:, 0] != apexes) & (ends[:, 1] != apexes)
        triangles = np.column_stack([ends[drawn], apexes[drawn]])
        points = np.vstack([self._points, self._centres])
        return points, triangles, self._surface.face_ids[faces[drawn]]

    def walk(self, vertex_ids: Integers) -> Floats:
        """A loop that is out of date may name vertices that are gone: it gets gaps there."""
        ids = self._surface.vertex_ids
        places = np.searchsorted(ids, vertex_ids)
        known = places < len(ids)
        known[known] = ids[places[known]] == vertex_ids[known]
        steps = np.stack([places[:-1], places[1:]], axis=1)
        segments: Floats = self._points[steps[known[:-1] & known[1:]]]
        return segments

    def edges(self, edge_ids: Integers) -> tuple[Floats, Integers]:
        """A segment for each of these edges that the surface has, and its edge id."""
        edges = self._edge_indices(edge_ids)
        return self._points[self._surface.ends[edges]], self._surface.edge_ids[edges]

    def dual_edges(self, edge_ids: Integers) -> tuple[Floats, Integers]:
        """The same, from the middle of each edge to the centres of its faces, holes aside."""
        edges = self._edge_indices(edge_ids)
        middles = np.repeat(self._points[self._surface.ends[edges]].mean(axis=1), 2, axis=0)
        faces = self._surface.sides[edges].ravel()
        segments: Floats = np.stack([middles, self._centres[faces]], axis=1)
        drawn = ~self._surface.is_hole[faces]
        return segments[drawn], np.repeat(self._surface.edge_ids[edges], 2)[drawn]

    def _edge_indices(self, edge_ids: Integers) -> Integers:
        return np.flatnonzero(np.isin(self._surface.edge_ids, edge_ids))

    def coloured_walks(self, walks: Iterable[tuple[Integers, Colour]]) -> tuple[Floats, Integers]:
        """The segments of all walks, and the colour of each."""
        segments, colours = [np.empty((0, 2, 3))], [np.empty((0, 3), np.uint8)]
        for vertex_ids, colour in walks:
            segments.append(self.walk(vertex_ids))
            colours.append(np.full((len(segments[-1]), 3), colour, np.uint8))
        return np.concatenate(segments), np.concatenate(colours)
