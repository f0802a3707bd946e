"""How a notebook shows a map: its counts, and a picture that needs no plotting library."""

import base64
import html
import struct
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from cotree_core._drawing.geometry import Frame, Geometry, loop_colour
from cotree_core.model.arrays import Bytes, Floats, Ids
from cotree_core.model.polygons import spans
from cotree_core.model.surface import Surface
from cotree_core.model.values import Loop, Summary

#: The picture has twice the pixels that it is shown with.
_WIDTH, _HEIGHT = 720, 520
_SURFACE_COLOUR = np.array([200, 208, 222])
_LIGHT = np.array([-0.3, 0.45, 0.84])
#: Past these, the loops and then the picture are left out, so that showing a map stays quick.
_MAX_LOOPS, _MAX_EDGES = 200, 2_000_000
_MAX_PIXELS = 40 * _WIDTH * _HEIGHT


def map_html(
    title: str,
    summary: Summary,
    notes: Sequence[str],
    snapshot: Callable[[], Surface] | None,
    generators: Callable[[], Sequence[Loop]],
) -> str:
    """Return a table and a picture. `snapshot` is None for a map without positions."""
    shape = {"genus": summary.genus} if summary.orientable else {"Euler genus": summary.euler_genus}
    counted = ("components", "boundaries", "vertices", "edges", "faces")
    rows = {"orientable": "yes" if summary.orientable else "no"} | {
        name: f"{count:,}"
        for name, count in (shape | {n: vars(summary)[n] for n in counted}).items()
    }
    cells = "".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in rows.items())
    picture = ""
    if snapshot is not None and 0 < summary.edges <= _MAX_EDGES:
        loops = generators() if summary.euler_genus + summary.boundaries <= _MAX_LOOPS else []
        data = base64.b64encode(_png(_pixels(snapshot(), loops))).decode()
        picture = (
            f'<img width="{_WIDTH // 2}" alt="The surface, with {len(loops)} generators"'
            f' src="data:image/png;base64,{data}">'
        )
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">'
        f"<table><caption>{html.escape(title)}</caption>{cells}</table>{picture}</div>"
        + "".join(f"<div><small>note: {html.escape(note)}</small></div>" for note in notes)
    )


def _pixels(surface: Surface, loops: Sequence[Loop]) -> Bytes:
    """Return RGBA rows. Where the surface hides a loop, it shows through faintly."""
    assert surface.positions is not None
    geometry = Geometry(surface, Frame.fitting(surface.positions))
    points, corners = geometry.triangles()
    points = points @ Frame.SIGHT.T
    low, high = points.min(axis=0), points.max(axis=0)
    scale = 0.94 / max(((high - low)[:2] / (_WIDTH, _HEIGHT)).max(), 1e-9)

    def on_screen(places: Floats) -> Floats:
        placed: Floats = (places - (low + high) / 2) * scale + (_WIDTH / 2, _HEIGHT / 2, 0)
        return placed

    image, depths = np.zeros((_HEIGHT * _WIDTH, 4), np.uint8), np.full(_HEIGHT * _WIDTH, -np.inf)
    pixels, heights, shades = _covered(on_screen(points)[corners])
    np.maximum.at(depths, pixels, heights)
    is_seen = heights == depths[pixels]
    image[pixels[is_seen], :3] = np.outer(shades[is_seen], _SURFACE_COLOUR)
    image[pixels, 3] = 255

    segments, colours = geometry.coloured_walks(
        (loop.vertices, loop_colour(index)) for index, loop in enumerate(loops)
    )
    tails, heads = on_screen(segments @ Frame.SIGHT.T).transpose(1, 0, 2)
    steps = np.abs(heads - tails).max(axis=1, initial=0).astype(np.int64) + 1
    owners = np.repeat(np.arange(len(steps)), steps)
    parts = spans(np.zeros_like(steps), steps) / steps[owners]
    dots = tails[owners] + (heads - tails)[owners] * parts[:, None]
    centres = dots[:, 1].astype(np.int64) * _WIDTH + dots[:, 0].astype(np.int64)
    pen = (np.arange(-1, 3)[:, None] * _WIDTH + np.arange(-1, 3)).ravel()
    is_in_front = dots[:, 2] > depths[centres] - 6
    for chosen, strength in ((~is_in_front, 0.25), (is_in_front, 1)):
        inked, ink = centres[chosen, None] + pen, colours[owners[chosen], None]
        image[inked, :3] = strength * ink + (1 - strength) * image[inked, :3]
        image[inked, 3] |= np.uint8(255 * (strength == 1))
    return image.reshape(_HEIGHT, _WIDTH, 4)[::-1]


def _covered(triangles: Floats) -> tuple[Ids, Floats, Floats]:
    """Return each pixel that a triangle covers, with the triangle's height and shade there."""
    first_rows = np.ceil(triangles[..., 1].min(axis=1)).astype(np.int64)
    row_counts = np.ceil(triangles[..., 1].max(axis=1)).astype(np.int64) - first_rows
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals *= np.sign(normals[:, 2:])
    row_counts[normals[:, 2] == 0] = 0
    row_counts[row_counts.cumsum() > _MAX_PIXELS] = 0
    owners, rows = np.repeat(np.arange(len(triangles)), row_counts), spans(first_rows, row_counts)

    tails = triangles[owners, :, :2]
    heads, y = np.roll(tails, -1, axis=1), rows[:, None]
    is_crossed = (tails[..., 1] <= y) != (heads[..., 1] <= y)
    parts = (y - tails[..., 1]) / np.where(is_crossed, heads[..., 1] - tails[..., 1], 1)
    crossings = np.ceil(tails[..., 0] + parts * (heads[..., 0] - tails[..., 0]))
    lefts = crossings.min(axis=1, where=is_crossed, initial=_WIDTH).astype(np.int64)
    widths = (crossings.max(axis=1, where=is_crossed, initial=0).astype(np.int64) - lefts).clip(0)
    widths[widths.cumsum() > _MAX_PIXELS] = 0

    owners, rows, columns = np.repeat(owners, widths), np.repeat(rows, widths), spans(lefts, widths)
    normals, apexes = normals[owners], triangles[owners, 0]
    slope = normals[:, 0] * (columns - apexes[:, 0]) + normals[:, 1] * (rows - apexes[:, 1])
    facing = normals @ _LIGHT / np.linalg.norm(normals, axis=1)
    return rows * _WIDTH + columns, apexes[:, 2] - slope / normals[:, 2], 0.5 + 0.6 * facing.clip(0)


def _png(pixels: Bytes) -> bytes:
    unfiltered_rows = np.pad(pixels.reshape(_HEIGHT, -1), ((0, 0), (1, 0)))
    chunks = (
        b"IHDR" + struct.pack(">2I5B", _WIDTH, _HEIGHT, 8, 6, 0, 0, 0),
        b"IDAT" + zlib.compress(unfiltered_rows.tobytes()),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
