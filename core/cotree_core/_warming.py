"""Compiling the kernels of a map ahead of their first use."""

import numpy as np

from cotree_core._dynamic.first_edit import run_first_pass, run_second_pass
from cotree_core._dynamic.search import Search
from cotree_core._jit.workers import run_jobs
from cotree_core.map import Map
from cotree_core.model.updates import Update


def _torus(*, weighted: bool = True) -> Map:
    return Map.from_rotation_system([[0, 1, 2], [0, 1, 2]], weighted=weighted)


def _triangles() -> Map:
    return Map.from_polygons([[0, 1, 2], [3, 4, 5], [6, 7, 8]], np.eye(9, 3))


def _read() -> None:
    _triangles()
    _torus().generators()
    _torus().cutset()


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


#: What a first edit needs stands at the two ends, where the work begins.
JOBS = (
    run_second_pass,
    _read,
    _edit,
    _edit_weighted_at_high_genus,
    _edit_unweighted_at_high_genus,
    _patch,
    run_first_pass,
)


def warm_up() -> None:
    """Compile the kernels of edits and of a map's queries, or load them from the cache.

    Without it, the first edit and the first queries do so. A compile uses the other cores through
    worker processes, which end before this returns.
    """
    run_jobs(*JOBS)
