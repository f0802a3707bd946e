"""A still picture of a surface and its loops."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from cotree_core._drawing.geometry import Frame, loop_colour, segments_of, surface_triangles
from cotree_core.model.arrays import Floats

_SURFACE_COLOUR = (214, 219, 228)
#: Of more loops than this, the longest get their numbers.
_MOST_NUMBERS = 100
_LIGHT = np.array([-0.3, 0.45, 0.84])


def draw(
    surface: Any, loops: Sequence[Any], title: str, image_format: str, dots_per_inch: int = 130
) -> bytes:
    """Return an image file. Where the surface hides a loop, it shows through faintly."""
    points = Frame.fitting(surface.positions).place(surface.positions) @ Frame.SIGHT.T
    triangles = surface_triangles(surface, points)
    walks = [points[surface.vertex_ids.searchsorted(loop.vertices)] for loop in loops]
    segments = np.concatenate([np.empty((0, 2, 3)), *map(segments_of, walks)])
    palette = np.reshape([loop_colour(index) for index in range(len(walks))], (-1, 3))
    colours = np.repeat(palette, [len(walk) - 1 for walk in walks], axis=0)
    line_width = 2.6 if len(loops) <= 20 else 1.2

    # Paint from back to front. A segment is a flat triangle, lifted clear of the faces beside it.
    lift = np.linalg.norm(segments[:, 0] - segments[:, 1], axis=1)
    depths = np.concatenate([triangles[..., 2].mean(axis=1), segments[..., 2].max(axis=1) + lift])
    order = np.argsort(depths)
    shapes: Any = np.concatenate([triangles, segments[:, [0, 1, 1]]])[order, :, :2]
    paints = np.concatenate([_shades(triangles), colours])[order] / 255
    widths = np.where(order < len(triangles), 0.3, line_width)

    figure = Figure(figsize=(9, 7), dpi=dots_per_inch)
    axes = figure.add_axes((0, 0, 1, 0.93), aspect="equal")
    axes.add_collection(
        PolyCollection(
            shapes, facecolors=paints, edgecolors=paints, linewidths=widths, joinstyle="round"
        )
    )
    axes.add_collection(
        LineCollection(
            list(segments[..., :2]), colors=colours / 255, linewidths=line_width / 2, alpha=0.35
        )
    )
    _number(axes, walks)
    axes.autoscale_view()
    axes.set_axis_off()
    figure.suptitle(title, parse_math=False, usetex=False)
    image = io.BytesIO()
    figure.savefig(image, format=image_format, bbox_inches="tight")
    return image.getvalue()


def _number(axes: Any, outlines: Sequence[Floats]) -> None:
    """Put each loop's number at its vertex that is nearest to the eye."""
    size = 11 if len(outlines) <= 20 else 6
    longest = sorted(range(len(outlines)), key=lambda index: -len(outlines[index]))
    for index in longest[:_MOST_NUMBERS]:
        colour = np.array(loop_colour(index)) / 255
        axes.annotate(
            str(index),
            outlines[index][outlines[index][:, 2].argmax(), :2],
            xytext=(size, size),
            textcoords="offset points",
            fontsize=size,
            fontweight="bold",
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour},
            arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0},
        )


def _shades(triangles: Floats) -> Floats:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals *= np.where(normals[:, 2:] < 0, -1, 1)
    facing = normals @ _LIGHT / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    return np.outer(0.55 + 0.55 * facing.clip(0, 1), _SURFACE_COLOUR)
