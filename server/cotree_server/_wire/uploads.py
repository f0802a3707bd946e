"""Gathering the chunks of an upload, and making a surface or the target of a sync of them."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from cotree.v1 import map_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree.wire import differences, uploads
from cotree.wire.values import format_name
from cotree_core import Surface, hosting
from cotree_core._resources.claims import claim
from cotree_core.formats.sources.content import blamed_on
from cotree_core.model.notes import Note
from cotree_server._errors import invalid, past_limit
from cotree_server._memory import costs

#: Leaves room for any number of edits before an id passes what the core can store.
_MAX_ID = 2**52


class Uploaded(NamedTuple):
    surface: Surface
    notes: list[Note]
    surface_count: int


class Upload:
    """The chunks received so far."""

    def __init__(self, max_edges: int, max_bytes: float = math.inf) -> None:
        """`max_bytes` is for a file once it is unpacked."""
        self._max_edges, self._max_bytes = max_edges, max_bytes
        self._kind: str | None = None
        self._file: list[bytes] = []
        self._chunks: dict[str, list[np.ndarray]] = {}
        self._lengths: dict[str, int] = {}
        self._singles = types_pb2.Surface()
        #: After `target` with `keep`: the columns of a polygon list, as the base of a difference.
        self.kept: uploads.Columns | None = None

    def add(self, request: pb.CreateMapRequest | pb.SyncRequest) -> int:
        """Keep a chunk, and return the bytes that it takes."""
        kind = request.WhichOneof("step")
        if kind is None or kind in ("header", "commit"):
            raise invalid("after the header, each message must be a chunk or the commit")
        if self._kind not in (None, kind):
            raise invalid(f"an upload cannot mix {self._kind} and {kind} chunks")
        self._kind = kind
        chunk = getattr(request, kind)
        if kind == "file":
            self._file.append(chunk)
            return len(chunk)
        if kind == "surface":
            self._singles.weights_are_lengths |= chunk.weights_are_lengths
            if chunk.HasField("next_ids"):
                self._singles.next_ids.CopyFrom(chunk.next_ids)
        size = 0
        for name, (dtype, _) in uploads.COLUMNS[kind].items():
            if values := getattr(chunk, name):
                self._lengths[name] = self._lengths.get(name, 0) + len(values)
                self._check_length(kind, name, self._lengths[name])
                array: np.ndarray = np.array(values).astype(dtype, copy=False)
                self._chunks.setdefault(name, []).append(array)
                size += array.nbytes
        return size

    def _check_length(self, kind: str, name: str, length: int) -> None:
        if length > uploads.COLUMNS[kind][name][1] * self._max_edges:
            raise past_limit(f"{name} is too long", "max_edges", self._max_edges)

    def expand(self, base: uploads.Columns, changes: pb.MeshDifference) -> int:
        """Become the upload of the whole mesh of a difference, and return the bytes that it takes.

        After a refused claim it can be called again.
        """
        if self._kind == "file":
            raise invalid("a difference goes with polygons, not with a file")
        self._kind, lengths = "polygons", differences.lengths_of(changes)
        for name, length in lengths.items():
            self._check_length("polygons", name, length)
        size = sum(length * base[name].itemsize for name, length in lengths.items())
        claim(costs.expansion(size, sum(column.nbytes for column in base.values())))
        for name, column in differences.expanded(base, self._columns("polygons"), changes).items():
            if len(column):
                self._chunks[name], self._lengths[name] = [column], len(column)
        return size

    def fingerprint(self, options: pb.ReadOptions, unweighted: bool = False) -> str:
        """Digest what is to be made, however it was cut into chunks. Call it before `build`.

        Stored uids hold it, so the same upload must give the same one in every release.
        """
        weld = options.weld if options.HasField("weld") else None
        reading = options.format, options.surface_index, weld, options.cut_non_manifold
        digest = hashlib.sha256(repr((unweighted, *reading, options.mend)).encode())
        if options.no_join:
            digest.update(b"no_join")
        digest.update(self._singles.SerializeToString(deterministic=True))
        for data in self._file:
            digest.update(data)
        for name, length in sorted(self._lengths.items()):
            digest.update(f"{self._kind}.{name}[{length}]".encode())
            for array in self._chunks[name]:
                digest.update(array.data)
        return digest.hexdigest()[:16]

    def build(self, options: pb.ReadOptions) -> Uploaded:
        """Give a valid surface within the limit. It may take long, and claims its memory.

        After a refused claim it can be called again.
        """
        uploaded = self._read(options) if self._kind == "file" else self._assemble(options)
        self._file, self._chunks = [], {}
        count = max(len(uploaded.surface.edge_ids), len(uploaded.surface.vertex_ids))
        if count > self._max_edges:
            raise past_limit(f"the map has {count} edges or vertices", "max_edges", self._max_edges)
        if max(uploaded.surface.next_ids) > _MAX_ID:
            raise invalid("the ids of an uploaded map must stay below 2**52")
        return uploaded

    def target(self, options: pb.ReadOptions, keep: bool = False) -> hosting.Target:
        """Do as `build` does, but give the mesh of a sync."""
        stitching = self._stitching(options)
        if self._kind == "file":
            mesh, _ = hosting.chosen_polygons(*self._reading(options))
        elif "weights" in self._lengths or "weighted_edges" in self._lengths:
            raise invalid("a sync takes no weights: an edge weighs its length, or 1")
        else:
            mesh = uploads.read_polygons(self._columns("polygons"))
        corners, points = mesh.corners, mesh.positions
        # Without positions, the highest index sets the length of some arrays.
        count = min(int(corners.max(initial=0)), self._max_edges) if points is None else len(points)
        repairs = stitching.weld is not None or stitching.mend or stitching.cut_non_manifold
        claim(costs.making_target(max(len(corners), 3 * len(mesh.sizes)), count, repairs))
        with blamed_on(self.name_in(options)):
            if len(corners) > 2 * self._max_edges:
                raise past_limit("the mesh has too many corners", "max_edges", self._max_edges)
            if points is None and corners.max(initial=0) >= self._max_edges:
                raise past_limit("a vertex index is too high", "max_edges", self._max_edges)
            target = hosting.target_of(points, corners, mesh.sizes, *stitching[:3])
        if keep and self._kind != "file":
            self.kept = {name: self._chunks[name][0] for name in differences.WIDTHS}
            if target.welded is None and target.sources is None and target.points is not None:
                # The same numbers, in the arrays that the map keeps anyway.
                self.kept |= {"positions": target.points.ravel(), "vertices": target.polygons[0]}
        self._file, self._chunks = [], {}
        return target._replace(notes=(*mesh.notes, *target.notes))

    @staticmethod
    def name_in(options: pb.ReadOptions) -> str:
        return options.file_name[-200:]

    def _stitching(self, options: pb.ReadOptions) -> hosting.Stitching:
        weld = options.weld if options.HasField("weld") else None
        return hosting.Stitching(
            weld, options.mend, options.cut_non_manifold, self._max_edges, not options.no_join
        )

    def _reading(
        self, options: pb.ReadOptions, names_losses: bool = False
    ) -> tuple[bytes, str | None, str, hosting.Stitching, int, hosting.Guard]:
        """The arguments of `read_chosen`."""
        if len(self._file) != 1:
            claim(sum(map(len, self._file)))
            self._file = [b"".join(self._file)]
        format = format_name(options.format) if options.format else None
        name, stitching = self.name_in(options), self._stitching(options)
        guard = hosting.Guard(self._max_bytes, foreign=False, names_losses=names_losses)
        return self._file[0], format, name, stitching, options.surface_index, guard

    def _read(self, options: pb.ReadOptions) -> Uploaded:
        chosen, count = hosting.read_chosen(*self._reading(options, names_losses=True))
        return Uploaded(chosen.surface, chosen.notes, count)

    def _columns(self, kind: str) -> dict[str, Any]:
        claim(sum(array.nbytes for arrays in self._chunks.values() for array in arrays))
        claim(costs.assembly(kind, self._lengths))
        columns: dict[str, Any] = {}
        for name, (dtype, _) in uploads.COLUMNS[kind].items():
            chunks = self._chunks.get(name) or [np.empty(0, dtype)]
            columns[name] = np.concatenate(chunks) if chunks[1:] else chunks[0]
            self._chunks[name] = [columns[name]]
        return columns

    def _assemble(self, options: pb.ReadOptions) -> Uploaded:
        kind = self._kind or "gem"
        columns = self._columns(kind)
        notes: list[Note] = []
        if kind == "gem":
            gem = uploads.read_gem(columns)
            surface = Surface.from_gem(gem.se, gem.weights)
        elif kind == "polygons":
            mesh = uploads.read_polygons(columns)
            with blamed_on(self.name_in(options)):
                surface, notes = hosting.stitched(mesh, self._stitching(options))
            pairs = uploads.optional(columns, "weighted_edges", 2)
            if len(columns["weights"]) or pairs is not None:
                surface = hosting.with_weights(surface, columns["weights"], pairs)
        elif kind == "rotation":
            system, degrees = uploads.read_rotation(columns)
            surface = hosting.surface_from_rotation_system(
                **vars(system), degrees=degrees, max_edges=self._max_edges
            )
        else:
            hosting.validate_surface(surface := uploads.read_surface(columns, self._singles))
        return Uploaded(surface, notes, 1)
