"""PLY, as text and in both byte orders."""

import functools
import os
import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cotree_core._resources.claims import claim
from cotree_core.formats.ply_rows import BAD_COUNT, TRUNCATED, walk_rows
from cotree_core.formats.sources.content import narrowed, plain_text, shown
from cotree_core.formats.sources.values import (
    Appearance,
    PolygonList,
    check_declared,
    unit_colours,
    unstripped,
)
from cotree_core.formats.table import Table
from cotree_core.model.arrays import Floats, Ids
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note, NoteKind, ignored
from cotree_core.model.polygons import spans
from cotree_core.model.wording import counted

_TYPES = {
    name: np.dtype(code)
    for code, names in {
        "i1": b"char int8",
        "u1": b"uchar uint8",
        "i2": b"short int16",
        "u2": b"ushort uint16",
        "i4": b"int int32",
        "u4": b"uint uint32",
        "i8": b"int64",
        "u8": b"uint64",
        "f4": b"float float32",
        "f8": b"double float64",
    }.items()
    for name in names.split()
}
_BYTE_ORDERS = {b"ascii": "", b"binary_little_endian": "<", b"binary_big_endian": ">"}
_HEADER = re.compile(rb"\s*ply[ \t]*(\r*\n|\r)", re.IGNORECASE)
_HEADER_END = re.compile(rb"(?<=[\r\n])[ \t]*+end_header[ \t]*+(?=[\r\n]|\Z)", re.IGNORECASE)
_MAX_HEADER_SIZE = 1 << 20
_BYTES_A_NUMBER = 40
_INDEX_LISTS = (b"vertex_indices", b"vertex_index")
_COLOURS = (b"red green blue alpha", b"red green blue", b"diffuse_red diffuse_green diffuse_blue")
_UVS = (b"s t", b"u v", b"texture_u texture_v")
_SHAPE, _NORMAL = (b"x", b"y", b"z"), (b"nx", b"ny", b"nz")
_IMAGE = re.compile(rb"comment[ \t]++TextureFile[ \t]++([^\r\n\0]++)", re.IGNORECASE)


class _Property(NamedTuple):
    name: bytes
    item_type: np.dtype[Any]
    #: Given for a list.
    count_type: np.dtype[Any] | None
    #: The name in its own case.
    title: bytes = b""


@dataclass
class _Element:
    name: bytes
    count: int
    properties: list[_Property] = field(default_factory=list)

    def scalars(self, *choices: bytes) -> list[bytes]:
        """Return the first choice of names that all are scalar properties, or none."""
        own = {p.name for p in self.properties if p.count_type is None}
        return next((names for names in map(bytes.split, choices) if own.issuperset(names)), [])


class _Column(NamedTuple):
    """Where each row's items of one property start, and how many there are."""

    starts: Ids
    sizes: Ids
    item_type: np.dtype[Any]


def read_ply(data: bytes, max_edges: int) -> PolygonList:
    data = data if _HEADER.match(data) else narrowed(data)  # A binary body is no text.
    byte_order, elements, start = _read_header(data)
    for element in elements:
        if element.name in (b"vertex", b"face"):
            check_declared(element.count, f"{element.name.decode()} elements", max_edges)
    body = _Body(data, start, byte_order)
    try:
        mesh = _read_body(body, elements, max_edges)
    except InvalidInputError:
        rows = sum(element.count for element in elements if element.properties)
        if not body.go_by_lines(rows):
            raise
        mesh = _read_body(body, elements, max_edges)
        text = f"ignored the values beyond those that the header declares, on up to {rows} lines"
        mesh.notes.append(Note(NoteKind.IGNORED, rows, text))
    appearance = functools.partial(_appearance, body, elements, data[:start], mesh)
    return replace(mesh, appearance=appearance)


def _read_body(body: "_Body", elements: list[_Element], max_edges: int) -> PolygonList:
    positions, faces, notes = None, [], []
    vertex_count = sum(element.count for element in elements if element.name == b"vertex")
    for element in elements:
        lists = [p.name for p in element.properties if p.count_type and p.name in _INDEX_LISTS]
        if element.name == b"vertex" and element.scalars(b"x y"):
            positions = body.table_of(body.advance(element, element.scalars(b"x y z", b"x y")))
        elif element.name in (b"face", b"tristrips") and element.count:
            if not lists:
                raise InvalidInputError(f"the element {shown(element.name)} has no vertex_indices")
            (column,) = body.advance(element, lists[:1])
            check_declared(int(column.sizes.sum()), "corners", max_edges)
            copies = 3 if element.name == b"tristrips" else 1
            claim(_BYTES_A_NUMBER * copies * int(column.sizes.sum()))
            corners, sizes = body.indices(column, element.name, vertex_count), column.sizes
            if element.name == b"tristrips":
                corners = unstripped(corners, sizes).ravel()
                sizes = np.full(len(corners) // 3, 3)
            faces.append((corners, sizes))
        else:
            body.advance(element, [])
            if element.name == b"edge":
                notes += ignored(element.count, "edge element")
    body.finish()
    empty = np.empty(0, np.int64)
    corners, sizes = (np.concatenate(parts) for parts in zip((empty, empty), *faces, strict=True))
    return PolygonList(corners, sizes, positions, notes)


def _appearance(
    body: "_Body", elements: list[_Element], header: bytes, mesh: PolygonList
) -> Appearance:
    found = Appearance(images=[os.fsdecode(name.strip()) for name in _IMAGE.findall(header)])
    body.rewind()
    for element in elements:
        is_vertex = element.name == b"vertex"
        is_face = element.name == b"face" and element.count == len(mesh.sizes)
        colours = element.scalars(*_COLOURS) if is_vertex or is_face else []
        uvs = element.scalars(*_UVS) if is_vertex else []
        lists = [p.name for p in element.properties if p.count_type and p.name == b"texcoord"]
        wanted = colours + uvs + lists[:is_face]
        titles = {p.name: p.title for p in element.properties if p.title and (is_vertex or is_face)}
        data = [name for name in titles if name not in (*wanted, *_SHAPE, *_NORMAL)]
        columns = body.advance(element, wanted := data + wanted)
        for name in data:
            kind = (column := columns.pop(0)).item_type
            values = body.numbers(column.starts, kind)
            with np.errstate(all="ignore"):
                # A text may hold what its declared type cannot.
                is_held = kind.kind == "f" or (values.astype(kind) == values).all()
                values = values.astype(kind) if is_held else values
            (found.vertex_data if is_vertex else found.face_data)[os.fsdecode(titles[name])] = (
                values
            )
        if colours:
            values = body.table_of(columns[: len(colours)])
            values = unit_colours(values if columns[0].item_type.kind == "f" else values / 255)
            setattr(found, "vertex_colours" if is_vertex else "face_colours", values)
        if uvs:
            found.corner_uvs = body.table_of(columns[-2:])[mesh.corners]
        elif is_face and lists:
            fits = columns[-1].sizes == 2 * mesh.sizes
            items = body.items(columns[-1])[1][np.repeat(fits, columns[-1].sizes)]
            found.corner_uvs = np.full((len(mesh.corners), 2), np.nan)
            found.corner_uvs[np.repeat(fits, mesh.sizes)] = items.reshape(-1, 2)
        taken = {*wanted, *_INDEX_LISTS, *_SHAPE}
        if element.count and (rest := [p.name for p in element.properties if p.name not in taken]):
            found.others.append(f"the properties {shown(b' '.join(rest))} of {shown(element.name)}")
    return found


def _read_header(data: bytes) -> tuple[str, list[_Element], int]:
    """Return the byte order (empty for text), the elements, and where the body starts."""
    magic = _HEADER.match(data)
    if not magic:
        raise InvalidInputError("line 1: a PLY file starts with 'ply'")
    end = _HEADER_END.search(data, 0, _MAX_HEADER_SIZE)
    if not end:
        raise InvalidInputError(
            "the file is truncated in its header: there is no end_header"
            if len(data) <= _MAX_HEADER_SIZE
            else f"there is no end_header in the first {_MAX_HEADER_SIZE} bytes"
        )
    byte_order, elements = None, list[_Element]()
    header = plain_text(data[: end.start()].replace(b"\0", b" "))
    for number, line in enumerate(header.split(b"\n"), 1):
        match line.lower().split():
            case [] | [b"ply"] | [b"comment" | b"obj_info", *_]:
                pass
            case [b"format", encoding, *_] if encoding in _BYTE_ORDERS:
                byte_order = _BYTE_ORDERS[encoding]
            case [b"element", name, count] if (
                count.isdigit()
                and len(count) <= 18
                and (name != b"vertex" or all(other.name != name for other in elements))
            ):
                elements.append(_Element(name, int(count)))
            case [b"property", item, name] if elements and item in _TYPES:
                elements[-1].properties.append(
                    _Property(name, _TYPES[item], None, line.split()[-1])
                )
            case [b"property", b"list", count, item, name] if (
                elements and item in _TYPES and count in _TYPES and _TYPES[count].kind != "f"
            ):
                elements[-1].properties.append(_Property(name, _TYPES[item], _TYPES[count]))
            case [word, *_] if word not in (b"format", b"element", b"property"):
                pass  # Some writers leave out the word "comment".
            case _:
                raise InvalidInputError(f"line {number} ({shown(line)}): not a valid PLY header")
    if byte_order is None:
        raise InvalidInputError("the PLY header has no format line")
    # A binary body may start with CR or LF, so the first line shows how the header's lines end.
    ending = magic[1] if data.startswith(magic[1], end.end()) else b"\n"
    if byte_order == "" or not data.startswith(ending, end.end()):
        ending = b"\r\n" if data.startswith(b"\r\n", end.end()) else b""
    return byte_order, elements, end.end() + len(ending)


class _Body:
    """A cursor over the rows. Places count bytes in a binary file, and words in a text."""

    def __init__(self, data: bytes, start: int, byte_order: str) -> None:
        self._byte_order = byte_order
        self._bytes = np.frombuffer(data, np.uint8)
        self._table = None
        self._place, self._end = start, len(data)
        if not byte_order:
            header = plain_text(data[:start].replace(b"\0", b" "))
            self._table = Table(plain_text(header + data[start:]), len(header))
            self._place, self._end = 0, len(self._table.values)
        self._start, self._row, self._line_starts = self._place, 0, np.empty(0, np.int64)

    def rewind(self) -> None:
        self._place, self._row = self._start, 0

    def go_by_lines(self, row_count: int) -> bool:
        """Start again with one row a line, if the text has as many lines as there are rows."""
        if self._table is None or len(self._table) != row_count or not row_count:
            return False
        self._line_starts = np.append(self._table.firsts, self._end)
        self.rewind()
        return True

    def _width(self, item_type: np.dtype[Any] | None) -> int:
        if item_type is None:
            return 0
        return item_type.itemsize if self._table is None else 1

    def advance(self, element: _Element, wanted: list[bytes]) -> list[_Column]:
        """Pass over an element, and return the columns of the wanted properties."""
        if not element.properties:
            return []
        names = [p.name for p in element.properties]
        chosen = [names.index(name) for name in wanted]
        layout = np.array(
            [(self._width(p.count_type), self._width(p.item_type), -1) for p in element.properties]
        )
        layout[chosen, 2] = range(len(chosen))
        # Every row takes some room, so the data bounds what is allocated, whatever is declared.
        shortest_row = int(np.where(layout[:, 0], layout[:, 0], layout[:, 1]).sum())
        rows = min(element.count, (self._end - self._place) // shortest_row + 1)
        line_starts = self._line_starts[self._row :]
        claim(_BYTES_A_NUMBER * len(chosen) * rows)
        found = np.empty((2, len(chosen), rows), np.int64)
        words = np.empty(0) if self._table is None else self._table.values
        row, place = walk_rows(
            self._bytes,
            words,
            self._byte_order == ">",
            layout,
            self._place,
            self._end,
            line_starts,
            found,
        )
        where = f"in {shown(element.name)} {row} of {element.count}"
        if place == BAD_COUNT:
            raise InvalidInputError(f"the length of a list is not a count, {where}")
        if place == TRUNCATED and self._table is not None and len(line_starts):
            cause = f"the header declares more values, {where}"
            raise self._table.line_error(self._row + row, cause)
        if place == TRUNCATED:
            end = (
                f"byte {self._end}"
                if self._table is None
                else f"line {self._table.last_line_number()}"
            )
            raise InvalidInputError(f"the file is truncated at {end}, {where}")
        self._row += rows
        self._place = int(line_starts[rows]) if len(line_starts) else place
        return [
            _Column(found[0, slot], found[1, slot], element.properties[index].item_type)
            for slot, index in enumerate(chosen)
        ]

    def numbers(self, places: Ids, item_type: np.dtype[Any]) -> Floats:
        if self._table is not None:
            return self._table.numbers(places)
        with np.errstate(invalid="ignore"):
            return self._stored(places, item_type).astype(np.float64)

    def _stored(self, places: Ids, item_type: np.dtype[Any]) -> NDArray[Any]:
        # A view with an item at every byte.
        count = len(self._bytes) - item_type.itemsize + 1
        stored = np.dtype(self._byte_order + item_type.str[1:])
        items: NDArray[Any] = np.ndarray(count, stored, self._bytes, strides=(1,))
        return items[places]

    def table_of(self, scalars: list[_Column]) -> Floats:
        return np.stack([self.numbers(column.starts, column.item_type) for column in scalars], 1)

    def items(self, column: _Column) -> tuple[Ids, NDArray[Any]]:
        """Return the places and values of all items of a list."""
        places = spans(column.starts, column.sizes, self._width(column.item_type))
        if self._table is None and column.item_type.kind != "f":
            return places, self._stored(places, column.item_type)
        return places, self.numbers(places, column.item_type)

    def indices(self, column: _Column, name: bytes, vertex_count: int) -> Ids:
        """Return the items of a list, which must be vertices, or -1 between strips."""
        places, items = self.items(column)
        lowest = -1 if name == b"tristrips" else 0
        known = (items >= lowest) & (items < vertex_count)
        if items.dtype.kind == "f":
            known &= np.floor(items) == items
        if not known.all():
            item = known.argmin()
            row = np.searchsorted(column.sizes.cumsum(), item, side="right")
            cause = (
                f"{name.decode()} {row} names vertex {items[item]:.15g}, but the file has"
                f" {counted(vertex_count, 'vertex')}, numbered from 0"
            )
            if self._table is None:
                raise InvalidInputError(f"byte {places[item]}: {cause}")
            raise self._table.value_error(places[item], cause)
        return items.astype(np.int64)

    def finish(self) -> None:
        """Refuse data that the header does not declare: the counts cannot be trusted then."""
        cause = "the file goes on after the elements that its header declares"
        if self._table is not None:
            if self._place < self._end:
                raise self._table.value_error(self._place, cause)
        elif self._bytes[self._place :].tobytes().strip():
            raise InvalidInputError(f"byte {self._place}: {cause}")
