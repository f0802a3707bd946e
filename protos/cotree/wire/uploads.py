"""What a map is made from, to the columns of an upload and back.

The readers get every column of their kind, flat, and empty if it was not sent.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cotree.v1 import types_pb2 as pb
from cotree.wire.arguments import small_integers
from cotree.wire.fields import NEXT_IDS
from cotree_core.formats.sources.values import Gem, PolygonList, RotationSystem
from cotree_core.model.arrays import Ids, float_array, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.polygons import checked_points, flat_lists
from cotree_core.model.surface import Surface

Columns = dict[str, Any]
#: For each kind of chunk, each column's type and the most entries that an edge accounts for.
COLUMNS: dict[str, dict[str, tuple[type, int]]] = {
    "gem": {"se": (np.int32, 4), "weights": (np.float64, 1)},
    "polygons": {
        "vertices": (np.int32, 2),
        "sizes": (np.int32, 2),
        "positions": (np.float64, 3),
        "weights": (np.float64, 1),
        "weighted_edges": (np.int32, 2),
    },
    "rotation": {
        "edges": (np.int32, 2),
        "degrees": (np.int32, 1),
        "twisted": (np.bool_, 1),
        "weights": (np.float64, 1),
        "positions": (np.float64, 3),
    },
    "surface": {
        "se": (np.int32, 4),
        "weights": (np.float64, 1),
        "ends": (np.int32, 2),
        "sides": (np.int32, 2),
        "isolated": (np.int32, 2),
        "edge_ids": (np.int64, 1),
        "vertex_ids": (np.int64, 1),
        "face_ids": (np.int64, 3),
        "is_hole": (np.bool_, 3),
        "originals": (np.int64, 1),
        "first_flags": (np.int32, 3),
        "positions": (np.float64, 3),
    },
}


def rows(columns: Columns, name: str, width: int) -> Any:
    column = columns[name]
    if len(column) % width:
        cause = f"{name} must hold a multiple of {width} numbers, not {len(column)}"
        raise InvalidInputError(cause)
    return column.reshape(-1, width)


def optional(columns: Columns, name: str, width: int = 0) -> Any:
    if len(columns[name]) == 0:
        return None
    return rows(columns, name, width) if width else columns[name]


def _measures(weights: ArrayLike | None, positions: ArrayLike | None) -> Columns:
    columns = {} if weights is None else {"weights": float_array(weights, "weights")}
    return columns if positions is None else columns | {"positions": checked_points(positions)}


def write_gem(gem: Gem) -> Columns:
    return {"se": small_integers(gem.se, "se")} | _measures(gem.weights, None)


def read_gem(columns: Columns) -> Gem:
    return Gem(columns["se"], optional(columns, "weights"))


def write_polygons(mesh: PolygonList) -> Columns:
    columns = {"vertices": small_integers(mesh.corners, "faces")}
    if (mesh.sizes != 3).any():
        columns["sizes"] = mesh.sizes
    return columns | _measures(None, mesh.positions)


def read_polygons(columns: Columns) -> PolygonList:
    """Without sizes, they are triangles."""
    positions, sizes = optional(columns, "positions", 3), optional(columns, "sizes")
    corners = rows(columns, "vertices", 3) if sizes is None else columns["vertices"]
    return PolygonList(*flat_lists(corners, sizes, "vertices", "sizes"), positions)


def write_rotation(system: RotationSystem) -> Columns:
    edges, degrees = flat_lists(system.rotations, None, "rotations", "degrees")
    columns: Columns = {"edges": small_integers(edges, "rotations"), "degrees": degrees}
    if system.signs is not None:
        signs = integer_array(system.signs, "signs")
        if (np.abs(signs) != 1).any():
            raise InvalidInputError("each sign must be 1 or -1")
        columns["twisted"] = signs < 0
    return columns | _measures(system.weights, system.positions)


def read_rotation(columns: Columns) -> tuple[RotationSystem, Ids]:
    """Give the rotations as one flat array, and the degrees that divide it."""
    signs = np.where(columns["twisted"], -1, 1) if len(columns["twisted"]) else None
    measures = optional(columns, "weights"), optional(columns, "positions", 3)
    return RotationSystem(columns["edges"], signs, *measures), columns["degrees"]


def write_surface(surface: Surface) -> tuple[Columns, pb.Surface]:
    """Give the columns, and a message of the single values."""
    columns: Columns = {"is_hole": np.asarray(surface.is_hole, np.bool_)}
    for name, (dtype, _) in COLUMNS["surface"].items():
        if dtype in (np.int32, np.int64) and (column := getattr(surface, name, None)) is not None:
            columns[name] = (small_integers if dtype is np.int32 else integer_array)(column, name)
    singles = pb.Surface(
        next_ids=NEXT_IDS.write(integer_array(surface.next_ids, "next_ids").tolist()),
        weights_are_lengths=surface.weights_are_lengths,
    )
    return columns | _measures(surface.weights, surface.positions), singles


def read_surface(columns: Columns, singles: pb.Surface) -> Surface:
    """The surface is yet to be validated."""
    next_ids = NEXT_IDS.read(singles.next_ids)
    if not singles.HasField("next_ids"):
        all_ids = columns["edge_ids"], columns["vertex_ids"], columns["face_ids"]
        next_ids = tuple(int(ids.max(initial=-1)) + 1 for ids in all_ids)
    shaped = {name: rows(columns, name, 2) for name in ("ends", "sides", "isolated")}
    for name, width in ("positions", 3), ("originals", 0), ("first_flags", 0):
        shaped[name] = optional(columns, name, width)
    return Surface(
        next_ids=next_ids, weights_are_lengths=singles.weights_are_lengths, **columns | shaped
    )
