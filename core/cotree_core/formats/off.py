"""Geomview's OFF, as text: with one vertex or face a line, or with line breaks anywhere."""

import functools
import re
from typing import NamedTuple

import numpy as np

from cotree_core.formats.ply_rows import walk_rows
from cotree_core.formats.sources.content import narrowed, plain_text
from cotree_core.formats.sources.values import Appearance, PolygonList, check_declared, unit_colours
from cotree_core.formats.table import Table
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import spans
from cotree_core.model.wording import counted

OFF_KEYWORD = re.compile(
    rb"(?:\s++|#[^\r\n]*+)*+(?P<uv>ST)?(?P<colour>C)?(?P<normal>(?-i:N))?(?P<late_colour>C)?"
    rb"(?P<homogeneous>4)?(?P<dimension>(?-i:n))?OFF(?P<binary>[ \t]+BINARY)?",
    re.IGNORECASE,
)
#: A face as `walk_rows` takes it: one list, of one word for the count and for each item.
_FACE_LAYOUT = np.array([[1, 1, 0]])


class _Header(NamedTuple):
    #: The letters before OFF, by the names that `OFF_KEYWORD` gives them.
    prefixes: set[str]
    coordinates: int
    vertex_count: int
    face_count: int
    edge_count: int
    #: How many values the header takes, the count of edges included.
    size: int


class _Rows(NamedTuple):
    """Where each vertex or face starts among the values, and how many it has."""

    firsts: Ids
    sizes: Ids


def read_off(data: bytes, max_edges: int) -> PolygonList:
    data = narrowed(data)
    if (keyword := OFF_KEYWORD.match(data)) and keyword["binary"]:
        raise InvalidInputError("binary OFF is not read; save the mesh as text OFF or as PLY")
    text = plain_text(data)
    keyword = OFF_KEYWORD.match(text)
    table = Table(text, keyword.end() if keyword else 0)
    prefixes = {name for name, found in keyword.groupdict().items() if found} if keyword else set()
    try:
        header = _header(table, prefixes, max_edges, by_lines=True)
        return _polygons(table, header, *_rows_by_lines(table, header))
    except InvalidInputError:
        header = _header(table, prefixes, max_edges, by_lines=False)
        if (rows := _rows_by_counts(table, header)) is None:
            raise
    return _polygons(table, header, *rows)


def _header(table: Table, prefixes: set[str], max_edges: int, by_lines: bool) -> _Header:
    leading = int("dimension" in prefixes)
    if len(table.values) < leading + 2:
        raise _truncated(table, "the counts of vertices and faces")
    last_line = int(np.searchsorted(table.firsts, leading + 2)) - 1
    # The count of edges may be missing from a line of its own.
    size = int(table.sizes[: last_line + 1].sum())
    if not by_lines and size > leading + 2:
        size = leading + 3
    counts = table.integers(np.arange(min(size, leading + 3))).tolist()
    dimension = counts.pop(0) if leading else 3
    vertex_count, face_count, edge_count = [*counts, 0][:3]
    if min(vertex_count, face_count) < 0 or size > leading + 3:
        raise table.line_error(last_line, "expected the counts of vertices, faces and edges")
    if dimension not in (2, 3):
        raise table.line_error(0, f"only 2 or 3 dimensions are read, not {dimension}")
    check_declared(vertex_count, "vertices", max_edges)
    check_declared(face_count, "faces", max_edges)
    coordinates = dimension + ("homogeneous" in prefixes)
    return _Header(prefixes, coordinates, vertex_count, face_count, edge_count, size)


def _rows_by_lines(table: Table, header: _Header) -> tuple[_Rows, _Rows]:
    _, coordinates, vertex_count, face_count, edge_count, size = header
    first_line = int(np.searchsorted(table.firsts, size))
    present = len(table) - first_line
    if present < vertex_count:
        raise _truncated(table, f"vertex {present}; its header declares {vertex_count}")
    if present < vertex_count + face_count:
        raise _truncated(
            table, f"face {present - vertex_count}; its header declares {face_count} faces"
        )
    vertex_lines = first_line + np.arange(vertex_count)
    table.refuse_any(
        vertex_lines,
        table.sizes[vertex_lines] < coordinates,
        f"a vertex needs {coordinates} coordinates",
    )
    face_lines = first_line + vertex_count + np.arange(face_count)
    sizes = table.integers(table.firsts[face_lines])
    table.refuse_any(
        face_lines,
        (sizes < 0) | (sizes >= table.sizes[face_lines]),
        "a face needs a count and as many indices",
    )
    # Some writers list the edges after the faces.
    rest = table.sizes[first_line + vertex_count + face_count :]
    if len(rest) and not (len(rest) == edge_count and (rest <= 3).all()):
        raise table.line_error(
            len(table) - len(rest), f"the header declares only {counted(face_count, 'face')}"
        )
    vertices, faces = (
        _Rows(table.firsts[at], table.sizes[at]) for at in (vertex_lines, face_lines)
    )
    return vertices, faces


def _rows_by_counts(table: Table, header: _Header) -> tuple[_Rows, _Rows] | None:
    """Ignore the lines. Return None unless the counts use up the values exactly."""
    prefixes, total = header.prefixes, len(table.values)
    width = header.coordinates + 3 * ("normal" in prefixes) + 2 * ("uv" in prefixes)
    width += 4 * bool(prefixes & {"colour", "late_colour"})
    # On a line that ends after two counts, the next value may be the third or the first vertex's.
    for size in range(header.size, 4 + ("dimension" in prefixes)):
        start = size + width * header.vertex_count
        if start + header.face_count > total:
            continue
        found, no_lines = np.empty((2, 1, header.face_count), np.int64), np.empty(0, np.int64)
        raw = np.frombuffer(table.text, np.uint8)
        _, end = walk_rows(raw, table.values, False, _FACE_LAYOUT, start, total, no_lines, found)
        if end == total and (found[1] >= 3).all():
            firsts = np.arange(size, start, width)
            return _Rows(firsts, np.full_like(firsts, width)), _Rows(
                found[0, 0] - 1, found[1, 0] + 1
            )
    return None


def _polygons(table: Table, header: _Header, vertices: _Rows, faces: _Rows) -> PolygonList:
    positions = table.numbers(vertices.firsts[:, None] + np.arange(header.coordinates))
    if "homogeneous" in header.prefixes:
        with np.errstate(all="ignore"):
            positions = positions[:, :-1] / positions[:, -1:]
    sizes = table.values[faces.firsts].astype(np.int64)
    items = spans(faces.firsts + 1, sizes)
    corners = table.integers(items)
    unknown = (corners < 0) | (corners >= header.vertex_count)
    if unknown.any():
        raise table.value_error(
            items[unknown.argmax()],
            f"a face names vertex {corners[unknown.argmax()]}, but the file has"
            f" {counted(header.vertex_count, 'vertex')}, numbered from 0",
        )
    after_corners = _Rows(faces.firsts + 1 + sizes, faces.sizes - 1 - sizes)
    appearance = functools.partial(_appearance, table, header, vertices, after_corners, corners)
    return PolygonList(corners, sizes, positions, appearance=appearance)


def _appearance(
    table: Table, header: _Header, vertices: _Rows, after_corners: _Rows, corners: Ids
) -> Appearance:
    prefixes = header.prefixes
    found = Appearance(face_colours=_colours(table, after_corners))
    found.others += ["normals"] * ("normal" in prefixes)
    found.others += ["the colour indices of faces"] * int((after_corners.sizes == 1).any())
    skipped, uv_size = header.coordinates + 3 * ("normal" in prefixes), 2 * ("uv" in prefixes)
    if prefixes & {"colour", "late_colour"}:
        colours = _Rows(vertices.firsts + skipped, vertices.sizes - skipped - uv_size)
        found.vertex_colours = _colours(table, colours)
    if uv_size and (vertices.sizes >= skipped + uv_size).all():
        ends = vertices.firsts + vertices.sizes
        found.corner_uvs = table.values[ends[corners, None] - np.array([2, 1])]
    return found


def _colours(table: Table, rows: _Rows) -> Floats | None:
    is_given = rows.sizes >= 3
    if not is_given.any():
        return None
    channels = min(rows.sizes[is_given].min(), 4)
    colours = np.ones((len(is_given), channels))
    colours[is_given] = unit_colours(
        table.values[rows.firsts[is_given, None] + np.arange(channels)]
    )
    return colours


def _truncated(table: Table, missing: str) -> InvalidInputError:
    return InvalidInputError(
        f"the file is truncated: it ends at line {table.last_line_number()}, before {missing}"
    )
