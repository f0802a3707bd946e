"""Compiling what a server can run, by making each kind of call once."""

from collections.abc import Callable, Iterator

import numpy as np

import cotree_server
from cotree_client import Client, RemoteMap, Topic, Update
from cotree_core import _warming
from cotree_core._jit.workers import run_jobs
from cotree_core.formats.warm_up import warm_up_formats

#: Large enough for the separators to take their paths for large maps.
SIDE = 40


def torus(side: int = SIDE) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.divmod(np.arange(side * side), side)
    a, b, c, d = (
        (row + down) % side * side + (column + right) % side
        for down, right in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
    turn, twist = 2 * np.pi * row / side, 2 * np.pi * column / side
    radius = 3 + np.cos(twist)
    positions = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), np.sin(twist)])
    return positions, np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def _tori(client: Client, prefix: str) -> Iterator[RemoteMap]:
    positions, faces = torus()
    for name, kept in ("closed", faces), ("holed", faces[1:]):
        yield client.create(f"{prefix}-{name}", (positions, kept))


def _call_edits(client: Client) -> None:
    for shape in _tori(client, "edits"):
        shape.face_vertices(0)
        with shape.mirror(*Topic) as mirror:
            mirror.wait(shape.apply(Update.add_cross_cap(5)).revision)
        loop = shape.generators(base=0)[0]
        shape.classify_walk(edges=np.concatenate([loop.edges, loop.edges[::-1]]))
        shape.crossings([loop, loop.vertices])
        shape.one_sided_loop()
        shape.components()
        shape.vertex_flags(0)
        shape.edge(0)
        shape.check()
        client.create(f"{shape.name}-unweighted", shape.snapshot(), weighted=False).check()
    positions, faces = torus()
    patched = client.create("patched", (positions, faces))
    patched.tracked_handles()
    patched.apply(Update.replace_faces([0], faces[:1]))
    patched.sync(2 * positions, faces[1:])


def _call_loops(client: Client) -> None:
    for shape in _tori(client, "loops"):
        shape.presentations()
        shape.shortest_loops()
        shape.classify_walk(shape.generators()[0].vertices)
        shape.cut()
        for approximate in False, True:
            shape.shortest_cycle(approximate=approximate)
            shape.remove_handles(100.0, approximate=approximate)
        shape.homology_basis()
        shape.dual_generators()
        shape.handles()
        shape.repair(genus=0, holes_below=1.0, only="fill")
    # Only a large map is searched on two threads.
    client.create("large", torus(130)).shortest_cycle(approximate=True)
    # A repair has kernels of its own for a long rim, and for a piece within another's box.
    positions, faces = torus()
    row, column = np.divmod(faces[:, 0], SIDE)
    slit = faces[((row > 0) | (column > SIDE - 3)) & ((column > 0) | (row > SIDE - 3))]
    nested = np.concatenate([positions, positions / 10]), np.concatenate([slit, faces + SIDE**2])
    client.create("nested", nested).repair(genus=0, holes_below=1000.0)


def _call_separators(client: Client) -> None:
    for shape in _tori(client, "separators"):
        shape.planarizing_set()
        shape.separator(0.5)
        shape.separator(0.05)
        shape.tree_decomposition()
        shape.implicit_decomposition()
        shape.pace_graph_text()


def make_every_call(client: Client) -> None:
    for calls in _call_edits, _call_loops, _call_separators:
        calls(client)


def _on_own_server(calls: Callable[[Client], None]) -> None:
    with cotree_server.embedded() as address, Client(address) as client:
        calls(client)


def _edits() -> None:
    _on_own_server(_call_edits)


def _loops() -> None:
    _on_own_server(_call_loops)


def _separators() -> None:
    _on_own_server(_call_separators)


def run_every_kernel() -> None:
    *edits, patches, first_pass = _warming.JOBS
    run_jobs(*edits, _edits, warm_up_formats, _separators, _loops, patches, first_pass)
