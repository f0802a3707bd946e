"""Upper estimates, in bytes, of what each kind of work takes. A test measures each against them.

What a map's counts do not tell, such as the length of loops, is claimed as the work goes.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cotree.v1 import types_pb2, updates_pb2
from cotree_core import Summary, Surface
from cotree_core._resources.claims import attribute_bytes
from cotree_core.hosting import PIECE_BYTES

_EDITABLE_AN_ITEM, _EDITABLE_A_LEFTOVER, _EDITABLE_AT_LEAST = 230, 5600, 512 << 10
_COPY_AN_ITEM = 140
_EDGES_TRACED_AT_A_TIME = 1 << 19
#: A part of a result while it is made, serialised and sent.
_A_NUMBER_SENT, _A_PART_SENT = 64, 6 << 20


class Size(NamedTuple):
    #: Edges, vertices, faces and holes.
    items: int
    leftovers: int = 0
    #: Components and holes.
    parts: int = 0
    vertices: int = 0

    @classmethod
    def of(cls, counts: Summary | types_pb2.Summary) -> "Size":
        items = counts.edges + counts.vertices + counts.faces + counts.boundaries
        return cls(
            items, counts.euler_genus, counts.components + counts.boundaries, counts.vertices
        )

    @classmethod
    def of_surface(cls, surface: Surface) -> "Size":
        """Only its items are known without a search."""
        return cls(len(surface.edge_ids) + len(surface.vertex_ids) + len(surface.face_ids))


#: Not an estimate.
arrays = attribute_bytes


def surface(size: Size) -> int:
    return 56 * size.items


def unedited_map(size: Size) -> int:
    """Making a map of a surface, without the surface."""
    return 56 * size.items


def editable_map(size: Size) -> int:
    structures = _EDITABLE_AN_ITEM * size.items + _EDITABLE_A_LEFTOVER * size.leftovers
    return structures + _EDITABLE_AT_LEAST


def copy(size: Size) -> int:
    """A capture, until it is a surface."""
    return _COPY_AN_ITEM * size.items


def hosting(size: Size) -> int:
    """What a map needs at most to be loaded, edited and compacted."""
    return editable_map(size) + copy(size) + PIECE_BYTES


def load(size: Size, has_log: bool) -> int:
    return hosting(size) if has_log else surface(size) + unedited_map(size)


def spare_edges(size: Size, room: int) -> int:
    """How many more edges, each with a vertex and a face, `hosting` can have in this room."""
    return max(room - hosting(size), 0) // (3 * (_EDITABLE_AN_ITEM + _COPY_AN_ITEM))


def assembly(kind: str, lengths: Mapping[str, int]) -> int:
    """Making a surface of uploaded columns. The core claims what stitching polygons takes."""
    return (12 if kind == "polygons" else 64) * sum(lengths.values())


def target(corners: int, vertices: int) -> int:
    """The mesh of a sync."""
    return 10 * corners + 40 * vertices


def making_target(corners: int, vertices: int, repairs: bool) -> int:
    """The core claims what welding and mending take besides."""
    return target(corners, vertices) + 36 * corners * repairs


def expansion(mesh_bytes: int, base_bytes: int) -> int:
    """Making the columns of a mesh from their difference. The map may drop the base meanwhile."""
    return 2 * (mesh_bytes + base_bytes)


def comparison(size: Size, corners: int, vertices: int) -> int:
    """The difference between a map and a mesh, and the ids for the answer."""
    return 60 * size.items + 40 * corners + 100 * vertices


def packing(ids: int, values: int) -> int:
    return 16 * (ids + values) + sending(ids + values)


_DETAIL_BYTES: dict[int, int] = {updates_pb2.DETAIL_UPDATES: 800, updates_pb2.DETAIL_COLUMNS: 200}


def batch(updates: int, encoded_bytes: int, detail: int) -> int:
    """Its record and its answer. The core claims what applying it takes."""
    return 4 * encoded_bytes + _DETAIL_BYTES.get(detail, 0) * updates


def request(encoded_bytes: int) -> int:
    """Parsing any message, and decoding it."""
    return 48 * encoded_bytes


def batch_part(counted_bytes: int, messages: int) -> int:
    """Keeping a part of an uploaded batch, and decoding it with the others."""
    return 8 * counted_bytes + (48 * counted_bytes if messages else 0)


def sending(numbers: int) -> int:
    """The part of a result that is on its way."""
    return min(_A_NUMBER_SENT * numbers, _A_PART_SENT)


def id_list(count: int) -> int:
    """Choosing among so many ids, and sending them."""
    return 24 * count + sending(count)


def check(size: Size) -> int:
    return 190 * size.items + 900 * size.leftovers


def components(size: Size) -> int:
    """Without the copy."""
    return 4 * size.items + 80 * size.vertices + 160 * size.parts


def component_columns(size: Size) -> int:
    return 64 * size.parts


def edges(count: int) -> int:
    """Their messages."""
    return 1000 * count


def tracing(size: Size, loop_count: int) -> int:
    """The loops that are traced at a time, and the part that is sent. The rest are claimed."""
    at_a_time = min(size.items * loop_count, _EDGES_TRACED_AT_A_TIME) // 2
    return 96 * at_a_time + sending(2 * at_a_time) + 100 * loop_count


def whole_surface(size: Size) -> int:
    """A subscriber's snapshot, without the copy."""
    return 44 * size.items + sending(size.items)


#: What a query takes for an item and for a vertex, where that is known to differ from the rest.
_ANALYSES = {
    "presentations": (36, 0),
    "shortest_loops": (36, 0),
    "dual_generators": (44, 0),
    "implicit_decomposition": (12, 110),
    "remove_handles": (340, 0),
    "repair": (340, 0),
}
_FILE_AN_ITEM = {"gem": 220, "ply": 50, "obj": 120, "off": 120}


def analysis(size: Size, query: str = "") -> int:
    """Without the copy, the loops and a file."""
    an_item, a_vertex = _ANALYSES.get(query, (220, 0))
    return (
        an_item * size.items + a_vertex * size.vertices + 3200 * size.leftovers + 700 * size.parts
    )


def homology_span(size: Size) -> int:
    """Two matrices with a bit for each pair of generators."""
    return (size.leftovers + size.parts) ** 2 // 4


def file(size: Size, format_name: str) -> int:
    return _FILE_AN_ITEM.get(format_name, 160) * size.items + sending(size.items)


def loops(count: int, ids: int) -> int:
    return 600 * count + 8 * ids


def positions(vertices: int) -> int:
    return 32 * vertices


def followed_cutset(edges: int) -> int:
    return 180 * edges


def resuming(size: Size) -> int:
    """Laying stored handles on a map."""
    return 64 * size.items + 3200 * size.leftovers


def tracking(size: Size, batch_ids: int) -> int:
    """Following a batch in bulk. After a whole remesh, that is a search of the whole map."""
    return min(analysis(size), resuming(size) + 100 * batch_ids)


def tracked_loops(count: int, edges: int) -> int:
    """Their columns and messages."""
    return 600 * count + 120 * edges + sending(5 * edges)


def crossings(walks: int, steps: int) -> int:
    return 600 * (walks + steps) + sending(4 * steps)
