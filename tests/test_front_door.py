"""`import cotree`, and the values that pass between the library and the client."""

import ast
import asyncio
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cotree
import cotree_client
import cotree_core
from tests.surfaces import grid_triangles, torus_positions


def loaded_by(program):
    command = [sys.executable, "-c", f"{program}\nimport sys; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_only_the_library_loads_numba():
    assert not {"numpy", "grpc", "numba"} & loaded_by("import cotree; dir(cotree)")
    assert "numba" not in loaded_by(
        "import cotree, cotree_client, cotree.v1.map_service_pb2_grpc\n"
        "cotree.Client, cotree.Update.delete(0), cotree.Surface, cotree.LimitError"
    )
    by_library = loaded_by("from cotree import Map; from cotree.loops import handles")
    assert "numba" in by_library and "grpc" not in by_library


def test_each_name_is_one_thing_wherever_it_is_imported():
    assert {"Map", "Client", "Repair", "LimitError", "embedded", "loops"} <= set(dir(cotree))
    for name in cotree.__all__:
        for package in cotree_core, cotree_client, cotree.loops, cotree.separators:
            if name[0].isupper() and hasattr(package, name):
                assert getattr(package, name) is getattr(cotree, name)
    assert cotree_client.Summary is cotree.Summary
    assert not hasattr(cotree, "Engine") and not hasattr(cotree_client, "Engine")


def test_type_checkers_see_the_names_that_programs_get():
    (block,) = [one for one in ast.parse(inspect.getsource(cotree)).body if isinstance(one, ast.If)]
    own = Path(cotree_client.__file__).with_name("_names.pyi").read_text()
    typed = {}
    statements = ast.unparse(block.body).replace("from cotree_client._names import *", own)
    exec(statements, {"__package__": "cotree_client"}, typed)
    assert typed == {name: getattr(cotree, name) for name in cotree.__all__}


@pytest.fixture(scope="module")
def address():
    with cotree.embedded() as served:
        yield served


@pytest.fixture(scope="module")
def torus():
    return cotree.Map.from_polygons(grid_triangles(6, 8), torus_positions(6, 8))


@pytest.fixture(scope="module")
def holders(address, torus):
    reading = cotree.formats.read(cotree.formats.write(torus.snapshot(), "gem"))[0]
    with cotree.Client(address) as client:
        remote = client.create("torus", torus)
        with remote.mirror("surface") as mirror:
            yield [torus, reading, remote, remote.snapshot(), mirror]


@pytest.mark.parametrize(
    "query",
    [
        lambda source: cotree.Map.from_surface(source).summary(),
        lambda source: cotree.loops.classify_walk(source, edges=[0, 0]).contractible,
        lambda source: cotree.loops.cut(source).length,
        lambda source: cotree.loops.handles(source)[0].length,
        lambda source: cotree.loops.presentations(source)[0].name,
        lambda source: repr(cotree.loops.remove_handles(source, 100).surface),
        lambda source: cotree.loops.shortest_cycle(source).length,
        lambda source: [loop.length for loop in cotree.loops.shortest_loops(source)],
        lambda source: cotree.separators.implicit_decomposition(source).width_bound,
        lambda source: list(cotree.separators.pace_graph_text(source)),
        lambda source: cotree.separators.planarizing_set(source).vertices.tolist(),
        lambda source: cotree.separators.separator(source).vertices.tolist(),
        lambda source: cotree.separators.tree_decomposition(source).width,
    ],
)
def test_a_query_takes_whatever_has_a_surface(query, torus, holders):
    assert [query(holder) for holder in holders] == [query(torus.snapshot())] * len(holders)
    with pytest.raises(cotree.InvalidInputError, match="not list; pick one"):
        query(holders)


def test_a_client_uploads_whatever_has_a_surface(address, torus, holders):
    with cotree.Client(address) as client:
        for number, holder in enumerate(holders):
            assert client.create(f"copy{number}", holder).info().summary == torus.summary()


def test_an_async_map_is_refused_with_the_remedy(address):
    async def ask():
        async with cotree.AsyncClient(address) as client:
            cotree.loops.handles(await client.create("awaited"))

    with pytest.raises(cotree.InvalidInputError, match="await"):
        asyncio.run(ask())


def test_reprs_stay_short(torus, holders):
    remote = holders[2]
    values = [
        torus,
        torus.snapshot(),
        torus.generators()[0],
        cotree.loops.cut(torus),
        cotree.loops.remove_handles(torus, np.inf),
        cotree.separators.separator(torus),
        cotree.separators.tree_decomposition(torus),
        remote.tree_decomposition(),
        remote.cut(),
    ]
    for value in values:
        assert len(repr(value)) < 300 and " at 0x" not in repr(value)
    plane = cotree.Map.from_gem([3, 2, 1, 0])
    assert plane.genus is None and repr(plane).startswith("<Map: non-orientable euler_genus=1 ")
