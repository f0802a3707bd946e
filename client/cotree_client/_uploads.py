"""What a map can be made from, as the chunks of an upload."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire.arguments import small_integers
from cotree.wire.parts import split_bytes, split_columns
from cotree_core.formats.sources import content
from cotree_core.formats.sources.foreign import detect_foreign, foreign_named, read_foreign
from cotree_core.formats.sources.objects import Weights, graph_of, polygons_of, weight_columns
from cotree_core.formats.sources.values import Gem, PolygonList, RotationSystem
from cotree_core.model.arrays import Floats, float_array, integer_array
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note
from cotree_core.model.polygons import checked_points, flat_lists


class Upload(NamedTuple):
    """A source that is read and checked, and can be sent any number of times."""

    kind: str
    columns: dict[str, NDArray[Any]]
    data: bytes = b""
    file_name: str = ""
    singles: types_pb2.Surface | None = None
    #: The format of `data`, if it was given.
    format: str | None = None
    #: What was noticed in reading the source here.
    notes: Sequence[Note] = ()

    def requests(self, header: pb.CreateHeader) -> Iterator[pb.CreateMapRequest]:
        yield pb.CreateMapRequest(header=header)
        if self.kind == "file":
            yield from (pb.CreateMapRequest(file=data) for data in split_bytes(self.data))
        if self.singles is not None:
            yield pb.CreateMapRequest(surface=self.singles)
        for chunk in filter(None, split_columns(self.columns)):
            step: dict[str, Any] = {self.kind: chunk}
            yield pb.CreateMapRequest(**step)
        yield pb.CreateMapRequest(commit=pb.CreateCommit())


def upload_of(source: Any, format: str | None, weights: Weights | None) -> Upload:
    if source is None:
        upload = Upload("gem", {})
    elif content.is_file(source):
        upload = _file(source, format)
    elif hasattr(source, "edge_ids"):
        upload = _surface(source)
    elif embedded := graph_of(source):
        graph, notes = embedded
        upload = (_gem(graph) if isinstance(graph, Gem) else _rotation(graph))._replace(notes=notes)
    else:
        upload = _polygons(polygons_of(source, content.MOST_EDGES))
    return upload if weights is None else _weighed(upload, weights)


def _file(source: content.Source, format: str | None) -> Upload:
    """A server parses our own formats. Those that need other libraries are read here."""
    name = content.name_of(source, None).encode(errors="replace").decode()
    try:
        data = content.raw_bytes(source)
    except InvalidInputError as error:
        raise InvalidInputError(f"cannot read {name}:{str(error).partition(':')[2]}") from None
    foreign = foreign_named(format) if format else detect_foreign(data, name)
    if foreign is None:
        return Upload("file", {}, data, name, format=format)
    with content.blamed_on(name):
        data = content.load(data, content.MOST_EDGES)
        mesh = read_foreign(data, foreign, content.folder_of(source), content.MOST_EDGES)
        if not len(mesh.sizes):
            raise InvalidInputError("the file has no faces")
        return _polygons(mesh)._replace(file_name=name)


def _weighed(upload: Upload, weights: Weights) -> Upload:
    values, pairs = weight_columns(weights)
    if upload.kind == "file" or (pairs is not None and upload.kind != "polygons"):
        raise InvalidInputError(
            "these weights cannot go with this source: send cotree.load(source, weights=...)"
        )
    named = (
        {} if pairs is None else {"weighted_edges": small_integers(pairs, "the keys of weights")}
    )
    if upload.singles is not None:
        upload.singles.weights_are_lengths = False
    return upload._replace(columns=upload.columns | {"weights": values} | named)


def _gem(gem: Gem) -> Upload:
    return Upload("gem", {"se": small_integers(gem.se, "se")} | _weights(gem.weights))


def _weights(weights: ArrayLike | None) -> dict[str, Floats]:
    return {} if weights is None else {"weights": float_array(weights, "weights")}


def _positions(positions: ArrayLike | None) -> dict[str, Floats]:
    return {} if positions is None else {"positions": checked_points(positions)}


def _polygons(mesh: PolygonList) -> Upload:
    columns = {"vertices": small_integers(mesh.corners, "faces"), "sizes": mesh.sizes}
    return Upload("polygons", columns | _positions(mesh.positions), notes=mesh.notes)


def _rotation(system: RotationSystem) -> Upload:
    edges, degrees = flat_lists(system.rotations, None, "rotations", "degrees")
    edges = small_integers(edges, "rotations")
    columns: dict[str, NDArray[Any]] = {"edges": edges, "degrees": degrees}
    if system.signs is not None:
        signs = integer_array(system.signs, "signs")
        if (np.abs(signs) != 1).any():
            raise InvalidInputError("each sign must be 1 or -1")
        columns["twisted"] = signs < 0
    return Upload("rotation", columns | _weights(system.weights) | _positions(system.positions))


def _surface(surface: Any) -> Upload:
    columns: dict[str, NDArray[Any]] = {"is_hole": np.asarray(surface.is_hole, np.bool_)}
    for name in "se", "ends", "sides", "isolated":
        columns[name] = small_integers(getattr(surface, name), name)
    for name in "edge_ids", "vertex_ids", "face_ids":
        columns[name] = integer_array(getattr(surface, name), name)
    for name, convert in ("originals", integer_array), ("first_flags", small_integers):
        if (column := getattr(surface, name, None)) is not None:
            columns[name] = convert(column, name)
    edge, vertex, face = integer_array(surface.next_ids, "next_ids").tolist()
    singles = types_pb2.Surface(
        next_ids=types_pb2.NextIds(edge=edge, vertex=vertex, face=face),
        weights_are_lengths=surface.weights_are_lengths,
    )
    columns |= _weights(surface.weights) | _positions(surface.positions)
    return Upload("surface", columns, singles=singles)
