"""What each kind of request claims of a server's memory, against its traced peak.

A query of a whole map has two stages, each with its own claim: a copy, and the query itself.
"""

import collections
import functools
import tracemalloc
from unittest import mock

import numpy as np

from cotree.wire import events
from cotree.wire.analysis import QUERIES
from cotree_core import Batch, Map, Op, Update, formats
from cotree_core._resources.claims import claims_go_to
from cotree_core.hosting import component_columns
from cotree_server._memory import costs
from cotree_server._rpc import analysis
from cotree_server._wire.uploads import Upload
from tests.server.harness import service
from tests.server.test_costs import ANALYSES, Unwatched


def claimed_and_peak(estimate, prepare):
    """`prepare` gives the work, which runs twice: the first time loads its kernels."""
    prepare()()
    work, claimed = prepare(), [estimate]
    # Tracing sees no memory that is mapped.
    with mock.patch("cotree_core._jit.growth._addresses_are_free", lambda: False):
        tracemalloc.start()
        with claims_go_to(claimed.append):
            work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return sum(claimed), peak


def requests(surface):
    """For each name: the server's estimate, and what prepares the work."""

    def prepared():
        subject = Map.from_surface(surface)
        subject.prepare()
        return subject

    def upload(format):
        whole = Upload(10**8)
        whole.add(service.CreateMapRequest(file=formats.write(surface, format)))
        return lambda: whole.build(service.ReadOptions())

    def query(name):
        request = QUERIES[name].request(**ANALYSES[name])
        return lambda: collections.deque(analysis._answer(name, surface, request, Unwatched()), 0)

    def edit(updates):
        return functools.partial(prepared().apply, Batch.of(updates))

    edited = prepared()
    size, (points, faces) = costs.Size.of(edited.summary()), surface.to_mesh()
    few = len(faces) // 10
    moves = np.full(len(points), Op.MOVE_VERTEX), np.arange(len(points)), points.ravel() + 0.01
    patch = Update.replace_faces(range(few), faces[:few] + len(points), points)
    return {
        "a copy": (costs.copy(size), lambda: edited.snapshot),
        "a check": (costs.check(size), lambda: edited.check),
        "components": (costs.components(size), lambda: lambda: component_columns(surface, True)),
        "the cutset": (0, lambda: prepared().cutset),
        "the cutset of an unedited map": (0, lambda: Map.from_surface(surface).cutset),
        "a subscriber's snapshot": (
            costs.whole_surface(size),
            lambda: (
                lambda: collections.deque(
                    events.surface_fragments(events.whole_surface(surface)), 0
                )
            ),
        ),
        "moves": (0, lambda: edit(Batch.from_columns(*moves))),
        "a patch": (0, lambda: edit(patch)),
        **{f"an upload of {one}": (0, functools.partial(upload, one)) for one in ("obj", "ply")},
        **{
            f"an export to {one}": (
                costs.file(size, one),
                lambda one=one: functools.partial(formats.write, surface, one),
            )
            for one in ("obj", "ply", "stl", "gem")
        },
        **{one: (costs.analysis(size, one), functools.partial(query, one)) for one in ANALYSES},
    }


def report_on(report, surface):
    for name, request in requests(surface).items():
        claimed, peak = claimed_and_peak(*request)
        measure = f"claimed against a peak of {peak / 1e6:.1f} MB: {name}"
        report.add(measure, claimed / peak, "x", at_most=2)
