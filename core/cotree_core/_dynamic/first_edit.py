"""The two large kernels that every edit needs, compiled side by side."""

import functools

import numpy as np

from cotree_core._dynamic.edits.replay import surface_after
from cotree_core._dynamic.gem import script, storage
from cotree_core._dynamic.maintainer import Maintainer
from cotree_core._dynamic.search import Search
from cotree_core._jit.records import zeros
from cotree_core._jit.workers import run_jobs
from cotree_core.model.batch import Batch
from cotree_core.model.surface import Surface
from cotree_core.model.updates import Op


def run_first_pass() -> None:
    surface_after(Surface.from_gem([]), [Batch.from_columns([Op.ADD_VERTEX], [], [])])


def run_second_pass() -> None:
    gem = storage.gem_of(Surface.from_gem([]))
    maintainer = Maintainer(gem, np.zeros(1), np.zeros(1, np.uint8), True, 0, Search.AUTO)
    maintainer.begin_batch(0)
    maintainer.catch_up(zeros(0, script.ORDER), gem.edges.ids)


@functools.cache
def load_both_passes() -> None:
    run_jobs(run_second_pass, run_first_pass)
