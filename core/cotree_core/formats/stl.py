"""STL, binary and text. Corners with exactly equal coordinates are one vertex."""

import math
import re
import struct

import numpy as np

from cotree_core._mesh.welding import weld_points
from cotree_core._resources.claims import claim
from cotree_core.formats.scanning import keyword
from cotree_core.formats.sources.content import (
    STL_HEADER_SIZE,
    head_of,
    is_binary_stl,
    plain_text,
    stl_count,
)
from cotree_core.formats.sources.values import Appearance, PolygonList, check_declared
from cotree_core.formats.table import Table
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.wording import counted

TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_BYTES_A_TRIANGLE = 300
_SPLIT_END = re.compile(rb"\bend[ \t_]++(?=solid|facet|loop)", re.IGNORECASE)
_OUTER_LOOP = re.compile(rb"\bouter_?loop", re.IGNORECASE)
_FOLLOWERS = {
    b"solid": (b"facet", b"endsolid"),
    b"facet": (b"outer",),
    b"outer": (b"vertex",),
    b"vertex": (b"vertex", b"endloop"),
    b"endloop": (b"endfacet",),
    b"endfacet": (b"facet", b"endsolid"),
    b"endsolid": (b"solid",),
}


def starts_like_binary_stl(data: bytes) -> bool:
    """Whether a count and a first normal of length 0 or 1 are there, whatever the size."""
    if len(data) < STL_HEADER_SIZE + 12:
        return False
    if not stl_count(data) and (len(data) - STL_HEADER_SIZE) % TRIANGLE.itemsize:
        return False
    length = math.hypot(*struct.unpack_from("<3f", data, STL_HEADER_SIZE))
    return b"\0" in data[:1024] and (length == 0 or abs(length - 1) < 1e-3)


def read_stl(data: bytes, max_edges: int) -> PolygonList:
    is_text = b"\0" not in head_of(data, min(len(data) - 1, 1024))
    if is_binary_stl(data) or not (is_text or b"endfacet" in data[:1024]):
        return _read_binary(data, max_edges)
    return _read_text(plain_text(data), max_edges)


def _read_binary(data: bytes, max_edges: int) -> PolygonList:
    if len(data) < STL_HEADER_SIZE:
        raise InvalidInputError(f"the file is truncated at byte {len(data)}, in the STL header")
    count, notes = stl_count(data), []
    present, spare = divmod(len(data) - STL_HEADER_SIZE, TRIANGLE.itemsize)
    if present and not count and not spare:
        count = present
        text = f"the header declares no triangles, so the {present} that follow it were read"
        notes.append(Note(NoteKind.UNDECLARED_FACES, present, text))
    check_declared(3 * count, f"corners of {count} declared triangles", max_edges)
    if present < count and spare:
        raise InvalidInputError(
            f"the file is truncated at byte {len(data)}, in triangle {present} of {count}"
        )
    claim(_BYTES_A_TRIANGLE * present)
    if present >= count and (present, spare) != (count, 0) and (bare := _without_payloads(data)):
        notes += ignored(len(data) - len(bare), "attribute byte", "after triangles")
        data = bare
    elif present != count:
        raise InvalidInputError(
            f"the STL header declares {counted(count, 'triangle')}, but there is data for {present}"
        )
    elif spare:
        notes += ignored(spare, "byte", "after the last triangle")
    triangles = np.frombuffer(data, TRIANGLE, count, STL_HEADER_SIZE)
    with np.errstate(invalid="ignore"):
        points = triangles["corners"].astype(np.float64).reshape(-1, 3)
    others = ["the colours or attributes of triangles"] if triangles["attribute"].any() else []
    return _welded(points, np.full(count, 3), notes, others)


def _without_payloads(data: bytes) -> bytes | None:
    """Take each triangle's last field as a count of further bytes, if that just fills the file."""
    place, parts = STL_HEADER_SIZE, [data[:STL_HEADER_SIZE]]
    for _ in range(stl_count(data)):
        parts.append(data[place : place + TRIANGLE.itemsize])
        place += TRIANGLE.itemsize + int.from_bytes(parts[-1][-2:], "little")
        if place > len(data):
            return None
    return b"".join(parts) if place == len(data) else None


def _read_text(text: bytes, max_edges: int) -> PolygonList:
    try:
        return _read_statements(text, max_edges)
    except InvalidInputError:
        respelt = _OUTER_LOOP.sub(b"outer loop", _SPLIT_END.sub(b"end", text))
        if respelt == text:
            raise
    return _read_statements(respelt, max_edges)


def _read_statements(text: bytes, max_edges: int) -> PolygonList:
    table = Table(text, points=b"vertex")
    lines = np.flatnonzero(~table.has_keyword(b"color"))
    # The text starts as if a solid had just ended.
    words = np.append(keyword(b"endsolid"), table.keywords[lines])
    allowed = np.zeros(len(lines), np.bool_)
    for word, followers in _FOLLOWERS.items():
        allowed |= (words[:-1] == keyword(word)) & np.isin(words[1:], [*map(keyword, followers)])
    if not allowed.all():
        wrong = allowed.argmin()
        expected = next(
            after for word, after in _FOLLOWERS.items() if keyword(word) == words[wrong]
        )
        raise table.line_error(lines[wrong], f"expected {b' or '.join(expected).decode()}")
    if words[-1] != keyword(b"endsolid"):
        raise InvalidInputError(
            f"the file is truncated: it ends at line {table.last_line_number()}, before endsolid"
        )
    is_vertex = table.has_keyword(b"vertex")
    vertex_lines = np.flatnonzero(is_vertex)
    check_declared(len(vertex_lines), "corners", max_edges)
    table.refuse_any(vertex_lines, table.sizes[vertex_lines] > 3, "a vertex has 3 coordinates")
    sizes = np.diff(is_vertex.cumsum()[table.has_keyword(b"endloop")], prepend=0)
    return _welded(table.points(vertex_lines), sizes, [], ["colours"] * (len(lines) < len(table)))


def _welded(points: Floats, sizes: Ids, notes: list[Note], others: list[str]) -> PolygonList:
    """Number the distinct points in the order in which they first appear."""
    if not np.isfinite(points).all():
        corner = np.isfinite(points).all(axis=1).argmin()
        face = np.searchsorted(sizes.cumsum(), corner, side="right")
        raise InvalidInputError(
            f"face {face} has a corner at {points[corner].tolist()}, which is not finite"
        )
    targets = weld_points(points, 0.0)
    firsts = np.flatnonzero(targets == np.arange(len(points), dtype=np.int32))
    numbers = np.empty_like(targets)
    numbers[firsts] = np.arange(len(firsts))
    corners = numbers.take(targets).astype(np.int64)
    return PolygonList(
        corners,
        sizes,
        points.take(firsts, axis=0),
        notes,
        is_soup=True,
        appearance=lambda: Appearance(others=others),
    )
