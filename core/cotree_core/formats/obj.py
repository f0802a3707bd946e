"""Wavefront OBJ. Faces are connected by their `v` indices alone."""

import functools
import re

import numpy as np

from cotree_core.formats.scanning import OTHER_WORD, POWERS, keyword, numbers_after_slashes
from cotree_core.formats.sources.content import plain_text, shown
from cotree_core.formats.sources.values import (
    Appearance,
    Material,
    PolygonList,
    check_declared,
    unit_colours,
)
from cotree_core.formats.table import Table
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, ignored
from cotree_core.model.polygons import spans
from cotree_core.model.wording import counted

#: Statements that carry no shape, and so are passed over in silence.
_ATTRIBUTES = b"vt vn vp g o s mg usemtl mtllib usemap maplib lod bevel c_interp d_interp"
_KNOWN = [keyword(word) for word in (b"v", b"f", *_ATTRIBUTES.split())]
_UNKEPT = {b"vn": "normals", b"o": "object names", b"g": "groups", b"s": "smoothing groups"}


def read_obj(data: bytes, max_edges: int) -> PolygonList:
    text = plain_text(data)
    table = Table(text, points=b"v", faces=b"f")
    notes = _check_other_lines(table)
    is_vertex = table.has_keyword(b"v")
    vertex_lines, face_lines = np.flatnonzero(is_vertex), np.flatnonzero(table.has_keyword(b"f"))
    if notes and not len(vertex_lines):
        raise InvalidInputError(f"the file has no vertices; it starts with {shown(text)}")
    sizes = table.sizes[face_lines]
    check_declared(int(sizes.sum()), "corners", max_edges)
    positions = table.points(vertex_lines)
    if len(face_lines) and sizes[-1] < 3 and text.find(b"\n", table.starts[face_lines[-1]]) < 0:
        raise table.line_error(face_lines[-1], "a face needs three corners")
    items = spans(table.firsts[face_lines], sizes)
    written = table.integers(items)
    corners = written - 1
    if written.min(initial=0) < 0:
        vertices_before = np.repeat(is_vertex.cumsum()[face_lines], sizes)
        corners = np.where(written < 0, written + vertices_before, corners)
    unknown = (corners < 0) | (corners >= len(positions))
    if unknown.any():
        corner = unknown.argmax()
        known = (
            f"the file has {counted(len(positions), 'vertex')}, numbered from 1"
            if written[corner] >= 0
            else "fewer vertices come before it"
        )
        raise table.value_error(
            items[corner], f"a face names vertex {written[corner]}, but {known}"
        )
    appearance = functools.partial(_appearance, table, vertex_lines, face_lines, items)
    return PolygonList(corners, sizes, positions, notes, appearance=appearance)


def _appearance(table: Table, vertex_lines: Ids, face_lines: Ids, items: Ids) -> Appearance:
    found = Appearance(corner_uvs=_corner_uvs(table, face_lines, items))
    is_coloured = table.sizes[vertex_lines] >= 6
    if is_coloured.any():
        channels = table.firsts[vertex_lines[is_coloured], None] + np.arange(3, 6)
        found.vertex_colours = np.ones((len(vertex_lines), 3))
        found.vertex_colours[is_coloured] = unit_colours(table.values[channels])
    found.libraries = list(map(table.rest_of_line, np.flatnonzero(table.has_keyword(b"mtllib"))))
    switches = np.flatnonzero(table.has_keyword(b"usemtl"))
    if len(switches):
        numbers: dict[str, int] = {}
        used = [numbers.setdefault(table.rest_of_line(line), len(numbers)) for line in switches]
        found.materials = list(map(Material, numbers))
        found.face_materials = np.array([-1, *used])[np.searchsorted(switches, face_lines)]
    found.others = [what for word, what in _UNKEPT.items() if table.has_keyword(word).any()]
    return found


def _corner_uvs(table: Table, face_lines: Ids, items: Ids) -> Floats | None:
    is_uv = table.has_keyword(b"vt")
    if not is_uv.any():
        return None
    own = Table(table.text, points=b"vt")
    lines = np.flatnonzero(own.has_keyword(b"vt"))
    uvs = np.zeros((len(lines) + 1, 2))
    uvs[-1] = np.nan
    for axis in range(2):
        given = np.flatnonzero(own.sizes[lines] > axis)
        uvs[given, axis] = own.values[own.firsts[lines[given]] + axis]
    raw = np.frombuffer(table.text, np.uint8)
    written = numbers_after_slashes(raw, table.places[items], POWERS)
    before = np.repeat(is_uv.cumsum()[face_lines], table.sizes[face_lines])
    indices = np.where(written < 0, written + before, written - 1)
    return uvs[np.where((indices >= 0) & (indices < len(lines)), indices, -1).astype(np.int64)]


def _check_other_lines(table: Table) -> list[Note]:
    """Refuse a mangled vertex or face, whose loss would change the mesh, and note the rest."""
    others = np.flatnonzero(~np.isin(table.keywords, _KNOWN))
    if not len(others):
        return []
    raw = np.frombuffer(table.text, np.uint8)
    starts = table.starts[others]
    first, second = raw[starts] | 32, raw[starts + 1] | 32
    is_letter = (second >= ord("a")) & (second <= ord("z"))
    mangled = ((first == ord("v")) | (first == ord("f"))) & ~is_letter
    # A line of bare numbers continues the one before it, if that ends in a backslash.
    loose = np.isin(raw[starts], list(b"0123456789+-."))
    continued = np.zeros(len(table) + 1, np.bool_)
    if loose.any():
        marks = [match.start() for match in re.finditer(rb"\\[ \t]*\n", table.text)]
        continued[np.searchsorted(table.starts, marks, side="right")] = True
    table.refuse_any(others, mangled, "a space must follow the keyword")
    unreadable = (table.keywords[others] == OTHER_WORD) & (raw[starts] >= 128)
    table.refuse_any(others, loose & ~continued[others] | unreadable, "not an OBJ statement")
    unread = others[~loose]
    if not len(unread):
        return []
    example = (
        f"{shown(table.word_at(table.starts[unread[0]]))} on line {table.line_number(unread[0])}"
    )
    return ignored(len(unread), "statement", f"other than vertices and faces, such as {example}")
