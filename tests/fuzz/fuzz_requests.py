"""Fuzz the decoding of requests, and the kernels behind it, with bounds checks on.

    python -m tests.fuzz.fuzz_requests -max_total_time=60

Each input becomes an upload and some batches, as raw bytes or as messages filled in field by field.
They take the server's own path, with no socket. Only a clear refusal may come of them, a refused
batch must change nothing, and the map must pass its check and survive the stored format.
"""

import contextlib
import math
import os
import sys

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris
import numpy as np
from google.protobuf.message import DecodeError

from cotree.v1 import map_service_pb2, types_pb2, updates_pb2
from cotree_core import InvalidInputError, Map, RevisionMismatchError
from cotree_core._mesh.polygons import surface_from_polygons
from tests.surfaces import grid_triangles, random_surface, torus_positions

with atheris.instrument_imports(include=["cotree_server"]):
    from cotree.wire.fields import parts
    from cotree.wire.packing import packed
    from cotree_server import Settings
    from cotree_server._errors import ServiceError
    from cotree_server._storage.records import decode_record, encode_record
    from cotree_server._storage.snapshots import Snapshot, decode_snapshot, encode_snapshot
    from cotree_server._wire.batches import decode_batch
    from cotree_server._wire.uploads import Upload
    from cotree_server._writer.state import MapState, Reports

SETTINGS = Settings(max_edges=200, max_batch_updates=20)
REFUSALS = DecodeError, ServiceError, InvalidInputError, RevisionMismatchError
SURFACES = [
    surface_from_polygons(grid_triangles(3, 4), torus_positions(3, 4))[0],
    surface_from_polygons(grid_triangles(4, 4)[5:])[0],
    random_surface(6, 0),
]
EXTREME_IDS = [2**31 - 1, -(2**31), 2**31, 2**32, 2**60, 2**62, 2**63 - 1, -(2**63)]
EXTREME_VALUES = [math.nan, math.inf, -math.inf, sys.float_info.max, -1e308, 5e-324, -0.0]


def scalar(data, field):
    rare = data.ConsumeIntInRange(0, 15) == 15
    if field.type == field.TYPE_DOUBLE:
        return data.PickValueInList(EXTREME_VALUES) if rare else data.ConsumeIntInRange(0, 12) - 3
    if field.type == field.TYPE_BOOL:
        return data.ConsumeBool()
    if field.type == field.TYPE_STRING:
        return data.PickValueInList(["", "", "a", "b.obj"])
    if field.type == field.TYPE_BYTES:
        return data.ConsumeBytes(data.ConsumeIntInRange(0, 200))
    if rare:
        return data.PickValueInList(EXTREME_IDS[: 8 if field.type == field.TYPE_INT64 else 2])
    limit = data.PickValueInList([3, 15, 150])
    return (data.ConsumeIntInRange(0, limit + 4) + 4) % (limit + 5) - 4


def fill(data, message):
    """Small numbers are likely, since they name things that exist."""
    fields = [field for field in message.DESCRIPTOR.fields if field.containing_oneof is None]
    for oneof in message.DESCRIPTOR.oneofs:
        choices = list(oneof.fields)
        fields.append(data.PickValueInList(choices if len(choices) > 1 else [None, *choices]))
    for field in filter(None, fields):
        value = getattr(message, field.name)
        if field.is_repeated and field.message_type:
            for _ in range(data.ConsumeIntInRange(0, 4)):
                fill(data, value.add())
        elif field.is_repeated:
            value.extend(scalar(data, field) for _ in range(data.ConsumeIntInRange(0, 12)))
        elif field.message_type is None:
            setattr(message, field.name, scalar(data, field))
        elif field.name != "position" or data.ConsumeBool():
            value.SetInParent()
            fill(data, value)
    return message


def uploaded_surface(data):
    request_type, upload = map_service_pb2.CreateMapRequest, Upload(SETTINGS.max_edges)
    surface = data.PickValueInList(SURFACES)
    match data.ConsumeIntInRange(0, 7):
        case 5:
            upload.add(request_type.FromString(data.ConsumeBytes(data.ConsumeIntInRange(0, 255))))
        case 6:
            upload.add(fill(data, request_type()))
        case 7:
            (fields,) = parts(types_pb2.Surface, vars(surface))
            whole = types_pb2.Surface.FromString(packed(types_pb2.Surface, fields))
            columns = [(field, value) for field, value in whole.ListFields() if field.is_repeated]
            field, column = data.PickValueInList(columns)
            column[data.ConsumeIntInRange(0, len(column) - 1)] = scalar(data, field)
            upload.add(request_type(surface=whole))
        case _:
            return surface
    options = map_service_pb2.ReadOptions()
    return upload.build(fill(data, options) if data.ConsumeBool() else options).surface


def next_batch(data):
    match data.ConsumeIntInRange(0, 7):
        case 6:
            return updates_pb2.Batch.FromString(data.ConsumeBytes(data.ConsumeIntInRange(0, 60)))
        case 7:
            return updates_pb2.Batch(columns=fill(data, updates_pb2.UpdateColumns()))
    listed = [fill(data, updates_pb2.Update()) for _ in range(data.ConsumeIntInRange(1, 3))]
    return updates_pb2.Batch(updates=listed, detail=data.ConsumeIntInRange(0, 2))


def assert_same(surface, other):
    for name, value in vars(surface).items():
        assert np.array_equal(value, getattr(other, name)), name


def one_input(raw):
    data = atheris.FuzzedDataProvider(raw)
    try:
        surface_map = Map.from_surface(uploaded_surface(data), weighted=not data.ConsumeBool())
    except REFUSALS:
        return
    state = MapState(surface_map, SETTINGS)
    item = scalar(data, updates_pb2.Delete.DESCRIPTOR.fields[0])
    while data.remaining_bytes():
        before, applied = surface_map.snapshot(), None
        with contextlib.suppress(*REFUSALS):
            proposal = decode_batch(next_batch(data), SETTINGS.max_batch_updates)
            applied = state.apply(proposal, Reports(surface=True, cutset=True))
        if hasattr(applied, "record"):
            record = applied.record()
            assert decode_record(encode_record(record, 1), 1, state.revision)[:4] == record[:4]
        else:
            assert_same(before, surface_map.snapshot())
    surface_map.check()
    surface_map.cutset().generators()
    for query in "edge", "vertex_flags", "face_flags", "is_hole", "one_sided_loop":
        with contextlib.suppress(*REFUSALS):
            getattr(surface_map, query)(item)
    snapshot = Snapshot(surface_map.snapshot(), surface_map.weighted, b"")
    stored = decode_snapshot(encode_snapshot(snapshot, 1, 0), 1, 0)
    rebuilt = Map.from_surface(stored.surface, weighted=stored.weighted)
    assert_same(surface_map.snapshot(), rebuilt.snapshot())


if __name__ == "__main__":
    atheris.Setup([sys.argv[0], "-max_len=400", "-len_control=0", *sys.argv[1:]], one_input)
    atheris.Fuzz()
