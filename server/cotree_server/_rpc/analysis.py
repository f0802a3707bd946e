"""The long queries, which run on a copy of a map and hold up no edit.

Each is a generator of the fields of its responses. The algorithms are imported on first use, to
keep a server's start short.
"""

import asyncio
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from cotree.v1 import analysis_service_pb2 as pb
from cotree.v1 import types_pb2
from cotree_core import LimitError, Loop, Map, Surface
from cotree_core._resources.claims import claim
from cotree_server._errors import invalid, past_limit
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.costs import Size
from cotree_server._memory.shared import Shared
from cotree_server._rpc.calls import Call, Handler
from cotree_server._rpc.maps import file_parts
from cotree_server._rpc.queries import optional
from cotree_server._wire import values
from cotree_server._wire.packing import packed
from cotree_server._wire.parts import slice_columns, split_bytes, split_items
from cotree_server._writer.state import MapState

_NOTICE_SECONDS = 0.1
_ONLY = {
    types_pb2.LOOP_KIND_UNSPECIFIED: None,
    types_pb2.LOOP_KIND_HANDLE: "cut",
    types_pb2.LOOP_KIND_TUNNEL: "fill",
}

_Fields = dict[str, Any]
_Item = TypeVar("_Item")


class _Run:
    """One query's tie to its call."""

    def __init__(self, call: Call) -> None:
        self.max_ids = call.settings.max_result_ids
        self.fraction: float | None = None
        self.wanted = True
        self._give_way = call.resources.give_way

    def report(self, done: float, total: float = 1) -> bool:
        self.fraction = done / total if total else 1.0
        self._give_way()
        return self.wanted


_Query = Callable[[Surface, Any, _Run], Iterator[_Fields]]


def handlers() -> dict[str, Handler]:
    queries: dict[str, _Query] = {
        "ListPresentations": _presentations,
        "FindShortestLoops": _shortest_loops,
        "FindHomologyBasis": _homology_basis,
        "ListDualGenerators": _dual_generators,
        "FindShortestCycle": _shortest_cycle,
        "ClassifyWalk": _classify_walk,
        "CutToDisks": _cut,
        "FindHandles": _handles,
        "RemoveHandles": _remove_handles,
        "RepairMesh": _repair,
        "Planarize": _planarize,
        "FindSeparator": _separator,
        "GetTreeDecomposition": _tree_decomposition,
        "GetImplicitDecomposition": _implicit_decomposition,
        "ExportGraph": _graph,
    }
    return {name: _handler(getattr(pb, f"{name}Response"), one) for name, one in queries.items()}


def _handler(response_type: Any, query: _Query) -> Handler:
    async def handle(call: Call, request: Any) -> None:
        hosted = await call.open(request.map)
        revision, responses, grant = await call.resources.memory.patiently(
            lambda: _attempt(call, hosted, query, request, response_type)
        )
        call.request_grant = None
        singles = {"revision": revision}
        await call.send((packed(response_type, fields | singles) for fields in responses), grant)

    return handle


async def _attempt(
    call: Call, hosted: HostedMap, query: _Query, request: Any, response_type: Any
) -> tuple[int, Iterator[_Fields], Grant]:
    """Do the long part, which comes before the first response, and report its progress."""
    resources, run, grant = call.resources, _Run(call), hosted.writer.new_grant()

    def copy(state: MapState) -> Shared[Surface]:
        size = state.size
        span = costs.homology_span(size) if query is _homology_basis else 0
        grant.take(costs.analysis(size) + span)
        return state.capture(grant)

    def start(capture: Shared[Surface]) -> Iterator[_Fields]:
        with resources.claimed_from(grant):
            responses = query(capture(), request, run)
            return _keeping(capture, itertools.chain([next(responses, {})], responses))

    # The copy is taken only once a thread is free, so that waiting calls hold no memory.
    await resources.analyst_turns.acquire()
    try:
        capture = await hosted.writer.read(copy, grant, slow=hosted.writer.is_large)
        work = resources.loop.run_in_executor(resources.analysts, start, capture)
    except BaseException:
        resources.analyst_turns.release()
        raise
    work.add_done_callback(lambda _: resources.analyst_turns.release())
    work.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        while not (await asyncio.wait([work], timeout=_NOTICE_SECONDS))[0]:
            fraction, run.fraction = run.fraction, None
            if fraction is not None:
                notice = response_type(revision=capture.revision, progress=fraction)
                await call.promptly(call.write(notice.SerializeToString()))
    finally:
        run.wanted = False
    return capture.revision, work.result(), grant


def _keeping(capture: Shared[Surface], responses: Iterator[_Fields]) -> Iterator[_Fields]:
    """Responses may be made of the copy's arrays, so its grant must last as long as they do."""
    yield from responses
    del capture


def _with(singles: _Fields, responses: Iterator[_Fields]) -> Iterator[_Fields]:
    yield singles | next(responses)
    yield from responses


def _loops(loops: Iterable[Loop]) -> Iterator[_Fields]:
    return ({"loops": part} for part in values.loop_parts(_giving_way(loops)))


def _giving_way(results: Iterable[_Item]) -> Iterator[_Item]:
    for result in results:
        claim(0)
        yield result


def _items(make: Callable[..., Any], results: Iterable[Any]) -> Iterator[list[Any]]:
    """Messages with the fields of these dataclasses."""

    def item(result: Any) -> tuple[_Fields, dict[str, np.ndarray]]:
        columns = {name: v for name, v in vars(result).items() if isinstance(v, np.ndarray)}
        return {name: v for name, v in vars(result).items() if name not in columns}, columns

    return split_items(make, map(item, _giving_way(results)))


def _require_short(found: Iterable[Any], run: _Run) -> None:
    if sum(2 * (len(loop.edges) + 1) for loop in found) > run.max_ids:
        raise past_limit("the loops are too long", "max_result_ids", run.max_ids)


def _text(chunks: Iterable[str]) -> Iterator[_Fields]:
    return ({"data": data} for chunk in chunks for data in split_bytes(chunk.encode()))


def _new_surface(
    surface: Surface, original_vertices: np.ndarray, request: Any
) -> Iterator[_Fields]:
    """Make the file now, so that a surface that it cannot hold fails before any part is sent."""
    parts: Iterator[_Fields] = ({"surface": part} for part in values.surface_parts(surface))
    if request.format:
        name = values.format_name(request.format)
        claim(costs.file(Size.of_surface(surface), name))
        parts = ({"data": data} for data in file_parts(surface, name))
    summary = values.summary_message(Map.from_surface(surface).summary())
    originals = slice_columns({"original_vertices": original_vertices})
    return itertools.chain(_with({"summary": summary}, originals), parts)


def _presentations(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    for part in _items(pb.Presentation, loops.presentations(surface)):
        yield {"presentations": part}


def _shortest_loops(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    found = loops.shortest_loops(surface, optional(request, "base"))
    _require_short(found, run)
    return _loops(found)


def _homology_basis(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    found = loops.homology_basis(surface, exact=request.exact, progress=run.report)
    _require_short(found, run)
    return _loops(found)


def _dual_generators(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    found = loops.dual_generators(surface)
    _require_short(found, run)
    return ({"loops": part} for part in _items(pb.DualLoop, found))


def _shortest_cycle(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    cycle = loops.shortest_cycle(
        surface,
        non_separating=request.non_separating,
        approximate=request.approximate,
        progress=run.report,
    )
    return _loops([] if cycle is None else [cycle])


def _classify_walk(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    vertices, edges, backward = (
        np.array(column) if column else None
        for column in (request.vertices, request.edges, request.backward)
    )
    singles = dict(vars(loops.classify_walk(surface, vertices, edges=edges, backward=backward)))
    homology = singles.pop("homology")
    return _with(singles, slice_columns({"homology": homology}))


def _cut(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    cut = loops.cut(surface)
    parts = itertools.chain(
        _new_surface(cut.surface, cut.original_vertices, request),
        slice_columns({"edges": cut.edges}),
    )
    return _with({"length": cut.length}, parts)


def _handles(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    below = request.below if request.HasField("below") else math.inf
    return _loops(
        loops.handles(surface, below=below, approximate=request.approximate, progress=run.report)
    )


def _remove_handles(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    repair = loops.remove_handles(
        surface, request.below, approximate=request.approximate, progress=run.report
    )
    parts = _new_surface(repair.surface, repair.original_vertices, request)
    return itertools.chain(parts, _loops(repair.removed))


def _repair(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import loops

    if request.only not in _ONLY:
        raise invalid(f"only must be a LoopKind, but is {request.only}")
    made = loops.repair(
        surface,
        below=optional(request, "below"),
        genus=optional(request, "genus"),
        only=_ONLY[request.only],
        holes_below=request.holes_below,
        pieces_below=request.pieces_below,
        approximate=request.approximate,
        progress=run.report,
    )

    counts = dict(vars(made.report))
    removed = (
        (
            {
                "kind": f"LOOP_KIND_{loop.kind.upper()}",
                "length": loop.length,
                "center": values.position_message(loop.center),
            },
            {"vertices": loop.vertices},
        )
        for loop in counts.pop("removed")
    )
    assert made.surface.originals is not None
    parts = itertools.chain(
        _new_surface(made.surface, made.surface.originals, request),
        slice_columns({"original_faces": made.original_faces}),
        ({"loops": part} for part in split_items(types_pb2.Loop, removed)),
    )
    return _with(counts, parts)


def _planarize(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import separators

    found = separators.planarizing_set(surface, progress=run.report)
    return _with({"bound": found.bound}, slice_columns({"vertices": found.vertices}))


def _separator(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import separators

    found = separators.separator(surface, request.epsilon, progress=run.report)
    singles = {name: getattr(found, name) for name in ("part_limit", "guaranteed_size", "bound")}
    columns = {
        "vertices": found.vertices,
        "part_vertices": found.part_vertices,
        "part_sizes": np.diff(found.part_offsets),
    }
    return _with(singles, slice_columns(columns))


def _tree_decomposition(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import separators

    try:
        tree = separators.tree_decomposition(surface, max_entries=run.max_ids, progress=run.report)
    except LimitError:
        what = "the bags are too large to list, so use GetImplicitDecomposition"
        raise past_limit(what, "max_result_ids", run.max_ids) from None

    def arrays() -> Iterator[_Fields]:
        yield from slice_columns({"parents": tree.parents})
        for bags in tree.bag_chunks():
            sizes = np.diff(bags.offsets)
            yield from slice_columns({"bag_sizes": sizes, "bag_vertices": bags.vertices})

    return _with({"width": tree.width}, _text(tree.pace_text()) if request.pace else arrays())


def _implicit_decomposition(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import separators

    columns = dict(vars(separators.implicit_decomposition(surface, progress=run.report)))
    singles = {name: columns.pop(name) for name in ("width_bound", "revision")}
    return _with(singles, slice_columns(columns))


def _graph(surface: Surface, request: Any, run: _Run) -> Iterator[_Fields]:
    from cotree_core import separators

    return _text(separators.pace_graph_text(surface))
