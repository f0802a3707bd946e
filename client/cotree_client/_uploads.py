"""What a map can be made from, as the chunks of an upload."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire import uploads
from cotree.wire.arguments import small_integers
from cotree.wire.packing import packed
from cotree.wire.parts import slice_columns, split_bytes
from cotree_core.formats.sources import content
from cotree_core.formats.sources.foreign import detect_foreign, foreign_named, read_foreign
from cotree_core.formats.sources.libraries import File
from cotree_core.formats.sources.objects import Weights, graph_of, polygons_of, weight_columns
from cotree_core.formats.sources.values import Gem, PolygonList, check_has_faces, chosen_surface
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.notes import Note
from cotree_core.model.surface_arrays import MAX_EDGES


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
    #: How many surfaces the file holds, if it was read here.
    surface_count: int | None = None

    def requests(self, request: Any, header: Any) -> Iterator[Any]:
        """`request` is the class of the messages."""
        yield request(header=header)
        if self.kind == "file":
            yield from (request(file=data) for data in split_bytes(self.data))
        if self.singles is not None:
            yield request(surface=self.singles)
        for chunk in filter(None, slice_columns(self.columns)):
            yield request.FromString(packed(request, {self.kind: chunk}))
        yield request(commit=pb.CreateCommit())


def upload_of(
    source: Any,
    format: str | None,
    weights: Weights | None,
    surface_index: int = 0,
    join: bool = True,
) -> Upload:
    if source is None:
        upload = Upload("gem", {})
    elif content.is_file(source):
        upload = _file(source, format, surface_index, join)
    elif hasattr(source, "edge_ids"):
        columns, singles = uploads.write_surface(source)
        upload = Upload("surface", columns, singles=singles)
    elif embedded := graph_of(source):
        graph, notes = embedded
        if isinstance(graph, Gem):
            upload = Upload("gem", uploads.write_gem(graph), notes=notes)
        else:
            upload = Upload("rotation", uploads.write_rotation(graph), notes=notes)
    else:
        upload = _polygons(polygons_of(source, MAX_EDGES, join))
    return upload if weights is None else _weighed(upload, weights)


def _file(source: content.Source, format: str | None, surface_index: int, join: bool) -> Upload:
    """A server parses our own formats. Those that need other libraries are read here."""
    name = content.name_of(source, None).encode(errors="replace").decode()
    try:
        data = content.raw_bytes(source)
    except InvalidInputError as error:
        raise InvalidInputError(f"cannot read {name}:{str(error).partition(':')[2]}") from None
    foreign = foreign_named(format) if format else detect_foreign(data, name)
    if foreign is None:
        return Upload("file", {}, data, name, format=format)
    from cotree_core.formats.writing import lost_in_a_map  # This loads the kernels.

    with content.blamed_on(name):
        data = content.load(data, MAX_EDGES)
        surfaces = read_foreign(File(data, content.place_of(source), MAX_EDGES, join), foreign)
        check_has_faces(mesh := chosen_surface(surfaces, surface_index)())
        mesh.notes.extend(lost_in_a_map(mesh))
        return _polygons(mesh)._replace(file_name=name, surface_count=len(surfaces))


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


def _polygons(mesh: PolygonList) -> Upload:
    return Upload("polygons", uploads.write_polygons(mesh), notes=mesh.notes)
