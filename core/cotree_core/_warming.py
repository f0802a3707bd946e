"""Compiling the kernels of a map ahead of their first use."""

import numpy as np

from cotree_core._dynamic.first_edit import run_first_pass, run_second_pass
from cotree_core._dynamic.search import Search
from cotree_core._jit.workers import run_jobs
from cotree_core._static.retracing import Retracer
from cotree_core.map import Map
from cotree_core.model.batch import Batch
from cotree_core.model.updates import Update


def _torus(*, weighted: bool = True) -> Map:
    return Map.from_rotation_system([[0, 1, 2], [0, 1, 2]], weighted=weighted)


def _triangles() -> Map:
    return Map.from_polygons([[0, 1, 2], [3, 4, 5], [6, 7, 8]], np.eye(9, 3))


def _read() -> None:
    _triangles()
    _torus().generators()
    retracer = Retracer()
    retracer.apply([_torus().cutset().as_delta()])
    list(retracer.retraced())


def _edit(search: Search = Search.AUTO, *, weighted: bool = True) -> None:
    torus = _torus(weighted=weighted)
    torus._search = search
    torus.apply(Update.insert(0, 0), cutset=True)
    torus.one_sided_loop()
    torus.generators()
    torus.face_flags(0)
    torus.face_vertices(0)
    torus.delete(0)
    torus.components()


def _edit_weighted_at_high_genus() -> None:
    _edit(Search.HOLM)


def _edit_unweighted_at_high_genus() -> None:
    _edit(Search.HOLM, weighted=False)


def _patch() -> None:
    pieces = _triangles()
    pieces.apply([Update.add_handle(0, 1), Update.weld_vertices(0, 6)], cutset=True)
    pieces.generators(base=0)
    pieces.apply(Update.split_edge(7, 8), keep_topology=True, dry_run=True)


def _run_with_cutsets() -> None:
    _torus()._engine().apply_with_cutsets(Batch.of(Update.set_weight(0, 2)), [1], 3)


def _sync() -> None:
    pieces, points = _triangles(), np.eye(9, 3)[::-1]
    # Maps this small go in bulk.
    pieces.sync(points, [[2, 1, 0], [6, 7, 8], [0, 1, 3]])
    pieces.sync(points + 1, [[2, 1, 0], [6, 7, 8], [0, 1, 3]])
    pieces.apply(Update.move_vertex(0, [0, 0, 0]), delta=True, cutset=True, details=False)


#: What a first edit needs stands at the two ends, where the work begins.
JOBS = (
    run_second_pass,
    _read,
    _edit,
    _edit_weighted_at_high_genus,
    _edit_unweighted_at_high_genus,
    _patch,
    _run_with_cutsets,
    _sync,
    run_first_pass,
)


def warm_up() -> None:
    """Compile the kernels of edits and of a map's queries, or load them from the cache.

    Without this call, the first edit and the first queries do so. Compiled kernels are kept in the
    user's cache folder, or in COTREE_CACHE_DIR. A damaged file there is compiled again. Ctrl-C
    takes effect once the kernel that is being compiled is done.

    A compile starts a worker process for each spare core, within a container's limits on CPU and
    memory. The workers end before this returns. There are none with NUMBA_NUM_THREADS=1, in a
    frozen program, on Windows, or if the cache cannot be written.
    """
    run_jobs(*JOBS)
