"""Making maps, and the quick queries."""

import gzip
import subprocess
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from cotree_core import Map, Role
from tests.server.harness import churn, fails, joined, service, types
from tests.surfaces import grid_surface, grid_triangles, torus_positions

SQUARE = b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n"
TWO_SURFACES = (
    b"sphere=[[1,2,3],[1,2,4],[1,3,4],[2,3,4]]\n\n"
    b"plane=[[1,2,3],[1,2,4],[1,3,5],[1,4,6],[1,5,6],[2,3,6],[2,4,5],[2,5,6],[3,4,5],[3,4,6]]\n"
)


def counts(info):
    summary = info.summary
    return summary.vertices, summary.edges, summary.faces, summary.boundaries, summary.euler_genus


def test_the_stubs_are_fresh():
    pytest.importorskip("mypy_protobuf")
    pytest.importorskip("grpc_tools")
    script = Path(__file__).parents[2] / "protos" / "generate.py"
    assert subprocess.run([sys.executable, script, "--check"]).returncode == 0


def test_health_and_reflection(api):
    check = health_pb2_grpc.HealthStub(api.channel).Check
    for name in "", "cotree.v1.MapService", "cotree.v1.AnalysisService":
        answer = check(health_pb2.HealthCheckRequest(service=name))
        assert answer.status == answer.SERVING
    reflection = ProtoReflectionDescriptorDatabase(api.channel)
    assert "cotree.v1.AnalysisService" in reflection.get_services()
    assert reflection.FindFileContainingSymbol("cotree.v1.MapService").package == "cotree.v1"


def test_an_empty_map_can_be_built_up(api, name):
    assert counts(api.create(name).map) == (0, 0, 0, 0, 0)
    loop = {"insert": {"p": -1, "q": -2, "weight": 1}}
    assert counts(api.apply(name, {"add_vertex": {}}, loop))[:2] == (1, 1)


def test_polygons_in_chunks(api, name):
    corners = grid_triangles(5, 6).ravel().tolist()
    chunks = [{"vertices": corners[:31]}, {"positions": torus_positions(5, 6).ravel()}]
    info = api.create(name, *({"polygons": c} for c in [*chunks, {"vertices": corners[31:]}])).map
    assert counts(info) == (30, 90, 60, 0, 2)
    assert (info.has_positions, info.weighted, info.revision) == (True, True, 0)
    point = api.call("GetVertex", name, vertex=7).position
    assert [point.x, point.y, point.z] == torus_positions(5, 6)[7].tolist()


def test_polygons_of_any_size_and_no_weights(api, name):
    chunk = {"vertices": [0, 1, 2, 3, 1, 0, 4], "sizes": [4, 3]}
    info = api.create(name, {"polygons": chunk}, unweighted=True).map
    assert counts(info) == (5, 6, 2, 1, 0)
    assert not info.weighted
    assert not info.summary.HasField("mst_weight")


@pytest.mark.parametrize(("twisted", "orientable"), [([], True), ([True, False], False)])
def test_a_rotation_system(api, name, twisted, orientable):
    chunk = {"edges": [0, 1, 0, 1], "degrees": [4], "twisted": twisted}
    summary = api.create(name, {"rotation": chunk}).map.summary
    assert (summary.euler_genus, summary.orientable) == (2, orientable)


def test_a_file_in_chunks_round_trips_through_export(api, name):
    packed = gzip.compress(SQUARE + b"v 9 9 9\n")
    made = api.create(name, {"file": packed[:9]}, {"file": packed[9:]})
    assert counts(made.map) == (4, 5, 2, 1, 0)
    assert [note.text for note in made.note_details] == made.notes
    assert "unused_vertices" in [note.kind for note in made.note_details]
    for kind in "OBJ", "OFF", "PLY", "GEM":
        data = api.call("ExportMap", name, format=f"FILE_FORMAT_{kind}").data
        options = {"format": f"FILE_FORMAT_{kind}"}
        copy = api.create(name + kind, {"file": data}, read_options=options)
        assert copy.map.summary == made.map.summary


def test_a_choice_of_surface(api, name):
    made = api.create(name, {"file": TWO_SURFACES}, read_options={"surface_index": 1})
    assert (made.surface_count, made.map.summary.euler_genus) == (2, 1)
    for index in -1, 2:
        with fails("INVALID_INPUT", "holds 2 surfaces"):
            api.create(name + "x", {"file": TWO_SURFACES}, read_options={"surface_index": index})


def test_read_options_reach_the_reader(api, name):
    fin = {"file": SQUARE + b"v 0 0 1\nf 1 3 5\n"}
    with fails("INVALID_INPUT", "fin.obj"):
        api.create(name, fin, read_options={"file_name": "fin.obj"})
    assert api.create(name, fin, read_options={"cut_non_manifold": True}).map.summary.faces == 3
    cracked = SQUARE.replace(b"f 1 3 4", b"v 0 1e-9 0\nf 5 3 4")
    welded = api.create(name + "w", {"file": cracked}, read_options={"weld": 1e-6})
    assert counts(welded.map) == (4, 5, 2, 1, 0)


def test_a_surface_keeps_its_ids_when_sent_back(api, torus):
    churn(api, torus, 30)
    surface = api.surface(torus)
    api.create(torus + "copy", {"surface": surface})
    assert api.surface(torus + "copy") == surface
    surface.next_ids.edge = 2**60
    with fails("INVALID_INPUT", "2**52"):
        api.create(torus + "bad", {"surface": surface})
    surface.ends[3] = 10**6
    with fails("INVALID_INPUT", "ends"):
        api.create(torus + "bad", {"surface": surface})


@pytest.mark.parametrize(
    ("chunks", "cause"),
    [
        ([{"gem": {"se": [1, 0, 3]}}], "four flags"),
        ([{"gem": {"se": [1, 0, 3, 99]}}], "se["),
        ([{"gem": {"se": [1, 0, 3, 2], "weights": [np.nan]}}], "not finite"),
        ([{"polygons": {"vertices": [0, 1]}}], "multiple of 3"),
        ([{"gem": {}}, {"file": b"x"}], "cannot mix"),
        ([{"header": {"name": "again"}}], "after the header"),
        ([{"file": b"OFF\n4 2 0\n0 0 0\n"}], "truncated"),
    ],
)
def test_a_bad_upload_names_its_cause_and_makes_nothing(api, name, chunks, cause):
    with fails("INVALID_INPUT", cause):
        api.create(name, *chunks)
    assert name not in api.names()


def test_an_upload_without_a_commit_makes_nothing(api, name):
    steps = [{"header": {"name": name}}, {"file": SQUARE}]
    with fails("INVALID_INPUT", "without a commit"):
        api.maps.CreateMap(service.CreateMapRequest(**step) for step in steps)
    with fails("MAP_NOT_FOUND", name):
        api.info(name)


@pytest.mark.parametrize("bad", ["", "a b", "a\n", "é", "x" * 201, "a';--", "é" * 100_000])
def test_bad_names(api, bad):
    with fails("INVALID_INPUT", "a name is"):
        api.create(bad)


def test_bytes_that_are_no_message(api):
    with fails("INVALID_INPUT", "not a valid ApplyRequest"):
        api.channel.unary_unary("/cotree.v1.MapService/Apply")(b"\xff\xff")


def test_creation_can_be_retried_under_its_key(api, name):
    first = api.create(name, {"file": SQUARE}, idempotency_key="k")
    assert api.create(name, {"file": SQUARE}, idempotency_key="k") == first
    for key in "", "other":
        with fails("MAP_EXISTS"):
            api.create(name, idempotency_key=key)


def test_a_map_made_again_is_another(api, name):
    old = api.create(name, idempotency_key="k").map
    api.call("DeleteMap", old)
    with fails("MAP_NOT_FOUND"):
        api.call("DeleteMap", old)
    assert api.create(name, idempotency_key="k").map.uid != old.uid
    for method in "GetMap", "Apply", "DeleteMap":
        with fails("MAP_REPLACED"):
            api.call(method, old)


def test_listing_goes_by_pages_and_shows_the_latest_revision(api):
    names = [api.create(f"paged/{letter}").map.name for letter in "ecabd"]
    api.apply("paged/c", {"add_vertex": {}})
    request, listed = service.ListMapsRequest(prefix="paged/", page_size=2), []
    for _ in range(3):
        page = api.maps.ListMaps(request)
        listed += page.maps
        request.page_token = page.next_page_token
    assert request.page_token == ""
    assert listed == [api.info(name) for name in sorted(names)]


def test_queries_give_what_the_library_gives(api, name):
    surface = grid_surface(4, 5, klein=True)
    local = Map.from_surface(surface)
    api.create_gem(name, surface)
    api.apply(name, {"add_vertex": {}})
    local.add_vertex()
    for role in Role.TREE, Role.COTREE, Role.LEFTOVER:
        assert api.call("ListEdges", name, role=int(role)).ids == local.edges(role).tolist()
    for edge in api.call("GetEdges", name, ids=[59, 0, 7]).edges:
        own = local.edge(edge.id)
        assert (edge.role, edge.weight) == (own.role, own.weight)
        assert (tuple(edge.ends), tuple(edge.faces)) == (own.ends, own.faces)
    for vertex in 3, 20:
        answer = api.call("GetVertex", name, vertex=vertex)
        assert answer.flags == local.vertex_flags(vertex).tolist()
        assert not answer.HasField("position")
    face = api.call("GetFace", name, face=5)
    assert face.flags == local.face_flags(5).tolist()
    assert (face.vertices, face.is_hole) == (local.face_vertices(5).tolist(), False)
    components = api.call("ListComponents", name).components
    assert [(one.vertex, one.summary.euler_genus) for one in components] == [(0, 2), (20, 0)]
    answers = [api.call("AreConnected", name, u=3, v=other) for other in (19, 20)]
    assert [(one.revision, one.connected) for one in answers] == [(1, True), (1, False)]
    for base in None, 6:
        loops = api.call("ListGenerators", name, base=base).loops
        assert [(loop.edge, loop.vertices, loop.one_sided) for loop in loops] == [
            (loop.edge, loop.vertices.tolist(), loop.one_sided)
            for loop in local.generators(base=base)
        ]
    assert api.call("ListGenerators", name, base=6, edges=[loops[1].edge]).loops == loops[1:]
    assert api.call("GetOneSidedLoop", name).loops[0].one_sided
    assert not api.call("GetOneSidedLoop", name, vertex=20).loops
    assert api.call("CheckMap", name).revision == 1


@pytest.mark.parametrize("bad", [-1, 999, 2**63 - 1, -(2**63)])
def test_unknown_ids(api, torus, bad):
    for method, fields in [
        ("GetEdges", {"ids": [0, bad]}),
        ("GetVertex", {"vertex": bad}),
        ("GetFace", {"face": bad}),
        ("AreConnected", {"u": 0, "v": bad}),
        ("ListGenerators", {"base": bad}),
        ("ListGenerators", {"edges": [bad]}),
        ("GetOneSidedLoop", {"vertex": bad}),
    ]:
        with fails("UNKNOWN_ID"):
            api.call(method, torus, **fields)


def test_enums_that_name_nothing(api, torus):
    for value in 0, 99:
        with fails("INVALID_INPUT", "role"):
            api.call("ListEdges", torus, role=value)
        with fails("INVALID_INPUT", "format"):
            api.call("ExportMap", torus, format=value)


def test_results_past_one_message_come_in_parts(api, name):
    """A ring: one hole-free sphere until a twist makes it one long generator."""
    size = 450_000
    edges = np.stack([np.roll(np.arange(size), 1), np.arange(size)], axis=1).ravel()
    twisted = np.arange(size) == 0
    chunks = [{"edges": edges}, {"degrees": [2] * size}, {"twisted": twisted.tolist()}]
    api.create(name, *({"rotation": chunk} for chunk in chunks))
    with grpc.insecure_channel(
        api.address, [("grpc.max_receive_message_length", 2 << 20)]
    ) as tight:
        other = type(api)(tight)
        (loop,) = joined(other.call("ListGenerators", name).loops)
        assert (len(loop.vertices), len(set(loop.edges)), loop.one_sided) == (size + 1, size, True)
        assert len(set(other.call("GetFace", name, face=0).flags)) == 4 * size
        assert len(other.call("ListEdges", name, role=types.ROLE_TREE).ids) == size - 1
        assert len(other.surface(name).se) == 4 * size
    api.call("DeleteMap", name)
