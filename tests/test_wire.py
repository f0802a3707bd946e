"""Each conversion in `cotree.wire` is undone by the one beside it, however it is cut into parts."""

import dataclasses
import itertools
import typing
from random import Random

import numpy as np
import pytest

import cotree
from cotree.v1 import map_service_pb2, types_pb2, updates_pb2, watch_pb2
from cotree.wire import batches, errors, events, fields, packing, parts, results, uploads, values
from cotree.wire.analysis import QUERIES
from cotree.wire.arguments import arguments_of, request_of
from cotree_core.formats.sources.values import PolygonList
from cotree_core.hosting import component_columns
from cotree_core.model import arrays
from cotree_core.model.repairs import RepairedSurface
from tests.model import Model
from tests.surfaces import random_surface
from tests.values import assert_same

#: Written out again, so that a wrong table in `fields` cannot agree with itself.
WIDTHS = {"ends": 2, "sides": 2, "isolated": 2, "positions": 3, "corners": 3, "leftover_ends": 2}
WIDTHS |= {"rim_ends": 2, "rim_ties": 2, "crossings_before": 3, "crossings_after": 3}
ARRAYS = {
    arrays.Ids: lambda random, shape: (
        random.integers(-(2**62), 2**62, shape) >> random.integers(62)
    ),
    arrays.Indices: lambda random, shape: random.integers(-1, 2**31, shape, np.int32),
    arrays.Floats: lambda random, shape: (
        random.normal(size=shape) * 10.0 ** random.integers(-99, 99)
    ),
    arrays.Mask: lambda random, shape: random.random(shape) < 0.5,
    arrays.Bytes: lambda random, shape: random.integers(1, 4, shape, np.uint8),
}


@pytest.fixture(params=range(12))
def seed(request, monkeypatch):
    """It also chooses how small parts are, and whether protobuf or numpy packs them."""
    monkeypatch.setattr(parts, "PART_NUMBERS", [7, 40, 100_000][request.param % 3])
    monkeypatch.setattr(packing, "_FEW_NUMBERS", [0, 2000][request.param % 2])
    return request.param


@pytest.fixture
def random(seed):
    return np.random.default_rng(seed)


def arbitrary(kind, random, name="", **given):
    """A value of a type, from its annotations alone."""
    options, origin = typing.get_args(kind), typing.get_origin(kind)
    if kind in ARRAYS:
        rows = random.integers(1, 9)
        return ARRAYS[kind](random, (rows, WIDTHS[name]) if name in WIDTHS else rows)
    if origin is list:
        return [arbitrary(options[0], random) for _ in range(random.integers(4))]
    if origin is tuple:
        return tuple(arbitrary(one, random) for one in options)
    if options:
        is_none = type(None) in options and random.random() < 0.4
        return None if is_none else arbitrary(options[0], random, name)
    if dataclasses.is_dataclass(kind):
        wanted = [one for one in dataclasses.fields(kind) if one.name not in given]
        made = {one.name: arbitrary(one.type, random, one.name) for one in wanted} | given
        if made.get("edge") is not None:
            made["hole"] = None  # The two are a oneof.
        return kind(**made)
    if kind is cotree.Role:
        return cotree.Role(random.integers(4))
    plain = {
        bool: bool(random.integers(2)),
        int: int(random.integers(2**40)) >> int(random.integers(45)),
        float: float(random.normal()),
        str: ["handle", "tunnel"][random.integers(2)],
    }
    return plain[kind]


def received(kind, responses):
    """What a client makes of serialised parts: parsing them as one merges them."""
    return kind.FromString(b"".join(responses))


def history(seed, weighted=True):
    """A map, and a batch of random updates for it."""
    surface, random = random_surface(seed * 2, seed), Random(seed)
    model, updates = Model(surface), []
    for _ in range(seed * 3):
        updates.append(model.random_update(random, 30, wildness=0.4))
        model.apply(updates[-1])
    return cotree.Map.from_surface(surface, weighted=weighted), updates


def findings(random):
    def some(kind, **given):
        return [arbitrary(kind, random, **given) for _ in range(random.integers(4))]

    removed, sizes = some(cotree.Handle), random.integers(5, size=4)
    report = arbitrary(cotree.RepairReport, random, removed=removed)
    repair = arbitrary(cotree.Repair, random, removed=removed, report=report)
    surface = RepairedSurface(**vars(repair.surface), face_sources=repair.original_faces)
    offsets = np.append(0, sizes.cumsum())
    return {
        "presentations": some(cotree.Presentation, boundaries=2, relation=None)
        + some(cotree.Presentation, boundaries=0, relation=random.integers(-9, 9, sizes[0])),
        "shortest_loops": some(cotree.ShortLoop),
        "homology_basis": some(cotree.BasisLoop),
        "dual_generators": some(cotree.DualLoop),
        "handles": some(cotree.Handle),
        "shortest_cycle": arbitrary(cotree.ShortLoop | None, random),
        "classify_walk": arbitrary(cotree.WalkClass, random),
        "cut": arbitrary(cotree.Cut, random),
        "remove_handles": arbitrary(cotree.Repair, random, original_faces=None, report=None),
        "repair": dataclasses.replace(repair, surface=surface),
        "planarizing_set": arbitrary(cotree.PlanarizingSet, random),
        "separator": arbitrary(cotree.Separator, random, part_offsets=offsets),
        "tree_decomposition": cotree.separators.tree_decomposition(random_surface(sizes.sum(), 0)),
        "implicit_decomposition": arbitrary(cotree.ImplicitDecomposition, random),
    }


def test_results_of_long_queries(random):
    found = findings(random)
    assert QUERIES.keys() - found.keys() == {"pace_graph_text"}  # Bytes are not merged.
    for name, value in found.items():
        query = QUERIES[name]
        sent = values.responses(query.response, 7, query.parts(value))
        read = query.read(received(query.response, sent))
        assert_same(read, value, name)
        assert getattr(read, "revision", 7) == 7


def test_arguments(random):
    given = {
        "repair": {"genus": 0, "only": "cut", "holes_below": random.random(), "approximate": True},
        "classify_walk": {"edges": random.integers(9, size=4), "backward": random.random(4) < 0.5},
        "cut": {"thorough": False},
        "shortest_loops": {},
    }
    for name, arguments in given.items():
        request = request_of(QUERIES[name].request, **arguments)
        read = arguments_of(received(type(request), [request.SerializeToString()]))
        for key in arguments.keys() | read.keys():
            assert_same(read[key], arguments[key] if key in arguments else type(read[key])(), key)


def test_values_of_quick_queries(seed, random):
    roles = arbitrary(arrays.Bytes, random)
    surface = arbitrary(cotree.Surface, random, roles=roles)
    kind = map_service_pb2.GetSurfaceResponse
    for one in surface, dataclasses.replace(surface, positions=np.empty((0, 3))):
        message = received(kind, values.responses_of(kind, 1, surface=one))
        assert_same(values.surface_of(message.surface), one)
    edge = arbitrary(cotree.Edge, random)
    assert_same(values.edge_of(values.edge_message(edge)), edge)
    info = arbitrary(cotree.MapInfo, random, damaged=False)
    (message,) = fields.parts(types_pb2.MapInfo, vars(info))
    assert_same(values.info_of(types_pb2.MapInfo(**message)), info)
    subject, _ = history(seed, weighted=seed % 2 == 0)
    columns = component_columns(subject.snapshot(), subject.weighted)._asdict()
    listed = received(
        map_service_pb2.ListComponentsResponse, values.component_responses(1, columns)
    )
    read = [fields.read(cotree.Component, one) for one in listed.components]
    assert_same(read, subject.components())


def test_batches_and_their_results(seed):
    subject, updates = history(seed, weighted=seed % 4 > 0)
    for batch in (
        cotree.Batch.set_weights(range(seed * 9), range(seed * 9)),
        cotree.Batch.of(updates),
    ):
        batches.write_batch(batch, columns := updates_pb2.UpdateColumns())
        assert_same(batches.batch_of(columns), batch)
    result = subject.apply(batch)
    details = results.detail_parts(result, updates_pb2.DETAIL_COLUMNS)
    sent = results.result_messages(results.outline(result), details)
    assert_same(results.result_of(received(updates_pb2.BatchResult, sent)), result)


def test_events(random):
    loops, gone = ([arbitrary(cotree.Loop, random) for _ in range(3)] for _ in range(2))
    added, removed = arbitrary(arrays.Ids, random), arbitrary(arrays.Ids, random)
    event = cotree.Event(
        revision=5,
        snapshot=False,
        summary=arbitrary(cotree.Summary, random),
        generators=cotree.GeneratorChanges(
            False,
            True,
            loops,
            np.array([loop.edge for loop in gone if loop.edge is not None], np.int64),
            np.array([loop.hole for loop in gone if loop.hole is not None], np.int64),
        ),
        tree=None,
        cotree=cotree.EdgeChanges(added, removed),
        leftover=None,
        surface=arbitrary(cotree.SurfaceDelta, random, se=random.integers(99, size=(3, 4))),
        cutset=arbitrary(cotree.CutsetDelta, random),
        next_ids=(1, 2, 3),
    )
    fragments = [
        events.summary_fragment(fields.SUMMARY.write(event.summary)),
        *events.generator_fragments(map(events.loop_pieces, loops), gone, replace=True),
        *events.edge_set_fragments("cotree", added=added, removed=removed),
        *events.surface_fragments(event.surface),
        *events.cutset_fragments(event.cutset),
        events.next_ids_fragment(fields.NEXT_IDS.write(event.next_ids)),
    ]
    read = events.event_of(
        received(watch_pb2.Event, events.event_parts(5, fragments)), snapshot=False
    )
    assert_same(read, event)
    assert read.revision == 5


def test_errors():
    assert errors.REASONS.keys() == set(types_pb2.Reason.values()) - {0}
    special = {
        cotree.CrossingError: ("a message", [(0.5, 1.0, 2.0), (3.0, 4.0, 5.0)]),
        cotree.RejectedBatchError: (3, "update 1: a cause that looks like a message", (4, 5)),
        cotree.RevisionMismatchError: ("it has gone on", 9),
    }
    for reason, (kind, code) in errors.REASONS.items():
        error = kind(*special.get(kind, ["naïve"]))
        message = errors.error_message(error)
        assert (message.reason, message.code) == (reason, code.value[0])
        assert_same(errors.error_of(message), error)


def test_formats():
    for name in ("obj", "off", "ply", "gem", "stl", "glb"):
        assert values.format_name(values.format_code(name.upper())) == name


def test_uploads(random):
    def delivered(kind, columns):
        message = getattr(map_service_pb2.CreateMapRequest(), kind)
        for part in packing.packed_messages(type(message), columns):
            message.MergeFromString(part)
        table = uploads.COLUMNS[kind]
        return {name: np.array(getattr(message, name), table[name][0]) for name in table}

    small, weights = random.integers(99, size=12), arbitrary(arrays.Floats | None, random)
    sizes, positions = np.array([3, 5, 4]), arbitrary(arrays.Floats | None, random, "positions")
    gem, mesh = cotree.Gem(small, weights), PolygonList(small, sizes, positions)
    assert_same(uploads.read_gem(delivered("gem", uploads.write_gem(gem))), gem)
    assert_same(uploads.read_polygons(delivered("polygons", uploads.write_polygons(mesh))), mesh)
    system = cotree.RotationSystem(np.split(small, [3, 8]), 1 - small % 2 * 2, weights, positions)
    read = uploads.read_rotation(delivered("rotation", uploads.write_rotation(system)))
    assert_same(read, (dataclasses.replace(system, rotations=small), sizes))
    surface = arbitrary(cotree.Surface, random, roles=None)
    columns, singles = uploads.write_surface(surface)
    assert_same(uploads.read_surface(delivered("surface", columns), singles), surface)


def test_one_update_is_written_or_refused_as_in_a_batch():
    def outcome(updates):
        columns = updates_pb2.UpdateColumns()
        try:
            batches.write_updates(updates, columns)
        except cotree.InvalidInputError as error:
            return str(error)
        return columns.SerializeToString()

    for fields_of_one in itertools.product(
        [cotree.Op.SET_WEIGHT, cotree.Op.MOVE_VERTEX, 1.0, 99, None, []],
        [[3], (np.int32(3),), np.array([3]), [], [3.0], [True], ["3"], [2**63], [[3]], b"3", 3],
        [[2], np.ones(3, np.float32), (1, 2.5, 3), ["2"], [True], [None], [10**400], [2j]],
    ):
        update = cotree.Update(*fields_of_one)
        assert outcome(update) == outcome([update]), update
