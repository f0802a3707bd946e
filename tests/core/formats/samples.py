"""One small mesh in every format, written without the library."""

import json
import struct

#: A square pyramid, wound outwards. Single precision holds each coordinate exactly.
POINTS = [[0.0, 0.0, 0.0], [0.0, 1.5, 0.0], [1.5, 1.5, 0.0], [1.5, 0.0, 0.0], [0.75, 0.5, -2.25]]
FACES = [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [0, 3, 4]]
TRIANGLES = [[0, 1, 2], [0, 2, 3], *FACES[1:]]


def _lines(prefix, rows):
    return "".join(prefix + " ".join(map(str, row)) + "\n" for row in rows)


def obj(points=POINTS, faces=FACES):
    shifted = [[vertex + 1 for vertex in face] for face in faces]
    return "# a sample\n" + _lines("v ", points) + _lines("f ", shifted)


def _body():
    return _lines("", POINTS) + _lines("", [[len(face), *face] for face in FACES])


def _ply_header(encoding):
    return (
        f"ply\nformat {encoding} 1.0\ncomment a sample\nelement vertex 5\n"
        "property float x\nproperty float y\nproperty float z\n"
        "element face 5\nproperty list uchar int vertex_indices\nend_header\n"
    )


def binary_ply(order):
    header = _ply_header("binary_little_endian" if order == "<" else "binary_big_endian")
    points = [struct.pack(f"{order}3f", *point) for point in POINTS]
    faces = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in FACES]
    return b"".join([header.encode(), *points, *faces])


def binary_stl(header=b"solid, but binary"):
    rows = [[x for vertex in face for x in POINTS[vertex]] for face in TRIANGLES]
    records = [struct.pack("<12fH", 0, 0, 0, *row, 0) for row in rows]
    return b"".join([header.ljust(80), struct.pack("<I", len(rows)), *records])


def _text_stl():
    loops = [_lines("  vertex ", [POINTS[vertex] for vertex in face]) for face in TRIANGLES]
    facets = [f"facet normal 0 0 0\n outer loop\n{loop} endloop\nendfacet\n" for loop in loops]
    return f"solid a sample\n{''.join(facets)}endsolid\n"


TEXTS = {
    "a.obj": obj(),
    "a.off": "OFF\n# a sample\n5 5 8\n" + _body(),
    "a.ply": _ply_header("ascii") + _body(),
    "a.stl": _text_stl(),
    "a.json": json.dumps({"se": [3, 2, 1, 0], "weights": [2.5]}, indent=1) + "\n",
    "a.txt": "## a sample\nball=[[1,2,3],[1,2,4],\n  [1,3,4],[2,3,4]]\n",
}
BINARIES = {
    "little.ply": binary_ply("<"),
    "big.ply": binary_ply(">"),
    "binary.stl": binary_stl(),
    "a.planar": b">>planar_code<<" + bytes([4, 2, 3, 4, 0, 1, 4, 3, 0, 1, 2, 4, 0, 1, 3, 2, 0]),
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES
UPDATES = (
    '{"op": "insert", "p": 0, "q": 5, "weight": -1.5}\n'
    '{"op": "move_vertex", "vertex": 2, "position": [0, 1, 2.5]}\n'
    '{"op": "add_face", "vertices": [1, 2, 3]}\n'
    '{"op": "add_handle", "first_face": 1, "second_face": 2, "twisted": true}\n'
)
