"""The mesh formats that are written here: OBJ, OFF, PLY and STL."""

import itertools
import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cotree_core.formats.sources.values import Appearance
from cotree_core.formats.stl import TRIANGLE
from cotree_core.model.arrays import Bytes, Floats, Ids
from cotree_core.model.polygons import Polygons, edge_keys, offsets_of, spans

#: Rows formatted in one call, which bounds the Python objects that are alive at once.
_ROWS = 1 << 16
#: Values, and how many of them each record takes.
_Field = tuple[NDArray[np.generic], Ids | int]
_CHANNELS = (b"red", b"green", b"blue", b"alpha")
_PLY_TYPES = {"i1": b"char", "u1": b"uchar", "i2": b"short", "u2": b"ushort", "i4": b"int"}
_PLY_TYPES |= {"u4": b"uint", "f4": b"float", "f8": b"double"}


def lines(
    keyword: bytes, item: bytes, values: NDArray[np.generic], sizes: Ids | None = None
) -> bytes:
    """Write a line for each row, or for each run of `sizes` rows, with `item` for each row.

    `%r` gives the shortest digits that read back as the same double.
    """
    sizes = np.ones(len(values), np.int64) if sizes is None else sizes
    offsets = offsets_of(sizes)
    templates = {
        size: (keyword + (b" " + item) * size).lstrip() + b"\n"
        for size in np.flatnonzero(np.bincount(sizes)).tolist()
    }
    parts = []
    for start in range(0, len(sizes), _ROWS):
        stop = min(start + _ROWS, len(sizes))
        template = b"".join(map(templates.__getitem__, sizes[start:stop].tolist()))
        parts.append(template % tuple(values[offsets[start] : offsets[stop]].ravel().tolist()))
    return b"".join(parts)


def _name(text: str) -> bytes:
    """The rest of a line. What some reader would take for the line's end becomes an underscore."""
    return os.fsencode(re.sub(r"[\0-\x08\n-\x1f\x85\u2028\u2029]|\\$", "_", text))


def colour_bytes(colours: Floats) -> Bytes:
    return np.rint(colours * 255).astype(np.uint8)


def distinct_rows(rows: Floats) -> tuple[Ids, Ids]:
    """Return the place of the first of each distinct row, ascending, and each row's rank there."""
    order = np.lexsort(rows.T)
    is_first = np.ones(len(order), np.bool_)
    is_first[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    leaders = np.empty_like(order)
    leaders[order] = order[is_first][is_first.cumsum() - 1]
    is_leader = leaders == np.arange(len(rows))
    return np.flatnonzero(is_leader), (is_leader.cumsum() - 1)[leaders]


def vertex_uvs(polygons: Polygons, corner_uvs: Floats) -> Floats | None:
    """Return one pair for each vertex, unless there is a seam."""
    uvs = np.empty((polygons.corners.max() + 1, 2))
    uvs[polygons.corners] = corner_uvs
    return uvs if (uvs[polygons.corners] == corner_uvs).all() else None


def obj_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    parts = [b"mtllib %b\n" % _name(name) for name in looks.libraries]
    if looks.vertex_colours is None:
        parts.append(lines(b"v", b"%r %r %r", points))
    else:
        coloured = np.hstack([points, looks.vertex_colours[:, :3]])
        parts.append(lines(b"v", b"%r %r %r %.9g %.9g %.9g", coloured))
    corners, sizes = polygons.corners[:, None] + 1, polygons.sizes
    is_textured = np.zeros(len(sizes), np.bool_)
    if looks.corner_uvs is not None:
        is_given = np.isfinite(looks.corner_uvs).all(axis=1)
        is_textured = np.logical_and.reduceat(is_given, polygons.offsets[:-1])
        firsts, ranks = distinct_rows(looks.corner_uvs[is_given])
        parts.append(lines(b"vt", b"%r %r", looks.corner_uvs[is_given][firsts]))
        corners = np.repeat(corners, 2, axis=1)
        corners[is_given, 1] = ranks + 1
    materials = np.full(len(sizes), -1) if looks.face_materials is None else looks.face_materials
    names = [_name(material.name) for material in looks.materials] + [b"default"]
    breaks = np.flatnonzero(np.diff(materials) | np.diff(is_textured)) + 1
    for start, stop in itertools.pairwise([0, *breaks.tolist(), len(sizes)]):
        if materials[start] != (materials[start - 1] if start else -1):
            parts.append(b"usemtl %b\n" % names[materials[start]])
        run = corners[polygons.offsets[start] : polygons.offsets[stop]]
        item, run = (b"%d/%d", run) if is_textured[start] else (b"%d", run[:, 0])
        parts.append(lines(b"f", item, run, sizes[start:stop]))
    return b"".join(parts)


def off_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    keyword, item, sizes = b"OFF", b"%r %r %r", polygons.sizes
    if looks.vertex_colours is not None:
        keyword, item = b"COFF", item + b" %d %d %d %d"
        opaque = np.ones((len(points), 4 - looks.vertex_colours.shape[1]))
        points = np.hstack([points, colour_bytes(np.hstack([looks.vertex_colours, opaque]))])
    if looks.corner_uvs is not None:
        keyword, item = b"ST" + keyword, item + b" %r %r"
        uvs = np.empty((len(points), 2))
        uvs[polygons.corners] = looks.corner_uvs
        points = np.hstack([points, uvs])
    fields: list[_Field] = [(sizes, 1), (polygons.corners, sizes)]
    if looks.face_colours is not None:
        fields.append((colour_bytes(looks.face_colours), looks.face_colours.shape[1]))
    edges = np.sort(edge_keys(polygons.corners, polygons.heads()))
    edge_count = np.count_nonzero(np.diff(edges)) + 1
    header = b"%b\n%d %d %d\n" % (keyword, len(points), len(sizes), edge_count)
    return header + lines(b"", item, points) + lines(b"", b"%d", *_records(np.int64, fields))


def _records(item_type: type[np.generic], fields: list[_Field]) -> tuple[NDArray[np.generic], Ids]:
    """Interleave the fields. Return the items, and the length of each record."""
    lengths = np.stack(np.broadcast_arrays(*(length for _, length in fields)), axis=1)
    offsets = offsets_of(lengths.ravel())
    items = np.empty(offsets[-1], item_type)
    for index, (values, _) in enumerate(fields):
        items[spans(offsets[index : -1 : len(fields)], lengths[:, index])] = values.ravel()
    return items, lengths.sum(axis=1)


def ply_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    """Binary, unless the faces have several sizes: trimesh reads those only as text."""
    sizes, is_text = polygons.sizes, bool(np.ptp(polygons.sizes))
    header = [b"ply", b"format %b 1.0" % (b"ascii" if is_text else b"binary_little_endian")]
    header += [b"comment TextureFile %b" % _name(name) for name in looks.images]
    header.append(b"element vertex %d" % len(points))
    header += [b"property double %b" % axis for axis in (b"x", b"y", b"z")]
    vertices: list[tuple[_Field, str]] = [((points, 3), "f8")]
    uvs = None if looks.corner_uvs is None else vertex_uvs(polygons, looks.corner_uvs)
    if uvs is not None:
        header += [b"property float s", b"property float t"]
        vertices.append(((uvs, 2), "f4"))

    def add(fields: list[tuple[_Field, str]], colours: Floats | None, data: dict[str, Any]) -> None:
        start = max(place for place, line in enumerate(header) if line.startswith(b"element"))
        if colours is not None:
            header.extend(b"property uchar " + name for name in _CHANNELS[: colours.shape[1]])
            fields.append(((colour_bytes(colours), colours.shape[1]), "u1"))
        for title, rows in data.items():
            code = rows.dtype.str[1:] if rows.dtype.str[1:] in _PLY_TYPES else "f8"
            for index, column in enumerate(rows.reshape(len(rows), -1).T):
                name = re.sub(rb"[^!-~]", b"_", _name(title + f"_{index}" * (rows.ndim > 1)))
                while any(line.lower().endswith(b" " + name.lower()) for line in header[start:]):
                    name += b"_"
                header.append(b"property %b %b" % (_PLY_TYPES[code], name))
                fields.append(((column[:, None], 1), code))

    add(vertices, looks.vertex_colours, looks.vertex_data)
    header.append(b"element face %d" % len(sizes))
    faces: list[tuple[_Field, str]] = []
    lists: list[tuple[bytes, NDArray[np.generic], Ids, str]]
    lists = [(b"int vertex_indices", polygons.corners, sizes, "i4")]
    if looks.corner_uvs is not None and uvs is None:
        lists.append((b"float texcoord", np.nan_to_num(looks.corner_uvs), 2 * sizes, "f4"))
    for name, items, counts, code in lists:
        count_type, count_code = (b"uchar", "u1") if counts.max() < 256 else (b"int", "i4")
        header.append(b"property list %b %b" % (count_type, name))
        faces += [((counts, 1), count_code), ((items, counts), code)]
    add(faces, looks.face_colours, looks.face_data)

    if is_text:
        table = np.hstack([values for (values, _), _ in vertices])
        body = lines(b"", b"%r %r %r" + b" %.17g" * (table.shape[1] - 3), table)
        body += lines(b"", b"%.17g", *_records(np.float64, [field for field, _ in faces]))
    else:
        body = _binary_rows(vertices, len(points)) + _binary_rows(faces, len(sizes))
    return b"\n".join([*header, b"end_header", body])


def _binary_rows(fields: list[tuple[_Field, str]], count: int) -> bytes:
    """Interleave fields of one width each, as little-endian numbers of their numpy types."""
    with np.errstate(over="ignore"):
        columns = [np.ascontiguousarray(values, "<" + code) for (values, _), code in fields]
    return np.hstack([each.view(np.uint8).reshape(count, -1) for each in columns]).tobytes()


def stl_file(points: Floats, polygons: Polygons, looks: Appearance) -> bytes:
    corners = points[polygons.corners].reshape(-1, 3, 3)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    triangles = np.zeros(len(corners), TRIANGLE)
    triangles["corners"] = corners
    triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    return b"binary STL".ljust(80) + len(triangles).to_bytes(4, "little") + triangles.tobytes()
