"""The long queries, which run on a copy of a map and hold up no edit.

The algorithms are imported on first use, to keep a server's start short.
"""

import asyncio
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from cotree.wire.analysis import QUERIES, Query, write_text
from cotree.wire.arguments import arguments_of
from cotree.wire.fields import SUMMARY
from cotree.wire.parts import Fields
from cotree.wire.values import format_name, responses
from cotree_core import Cut, LimitError, Map, Repair, Surface, loops, separators
from cotree_core._resources.claims import claim, claims_go_to
from cotree_server._errors import past_limit
from cotree_server._hosting.hosted import HostedMap
from cotree_server._memory import costs
from cotree_server._memory.budget import Grant
from cotree_server._memory.costs import Size
from cotree_server._memory.shared import Shared
from cotree_server._pacing import give_way
from cotree_server._rpc.calls import Call, Handler
from cotree_server._rpc.maps import file_parts
from cotree_server._writer.state import MapState

_NOTICE_SECONDS = 0.1
#: The queries whose loops can be far longer in all than the map.
_LONG_LOOPS = "shortest_loops", "homology_basis", "dual_generators"

_Item = TypeVar("_Item")


class _Run:
    """One query's tie to its call."""

    def __init__(self, call: Call) -> None:
        self.max_ids = call.settings.max_result_ids
        self.fraction: float | None = None
        self.wanted = True

    def report(self, done: float, total: float = 1) -> bool:
        self.fraction = done / total if total else 1.0
        give_way()
        return self.wanted


def handlers() -> dict[str, Handler]:
    return {query.method: _handler(name) for name, query in QUERIES.items()}


def _handler(name: str) -> Handler:
    async def handle(call: Call, request: Any) -> None:
        hosted = await call.open(request.map)
        revision, fields, grant = await call.resources.memory.patiently(
            lambda: _attempt(call, hosted, name, request)
        )
        call.request_grant = None
        await call.send(responses(QUERIES[name].response, revision, fields), grant)

    return handle


async def _attempt(
    call: Call, hosted: HostedMap, name: str, request: Any
) -> tuple[int, Iterator[Fields], Grant]:
    """Do the long part, which comes before the first response, and report its progress."""
    resources, run, grant = call.resources, _Run(call), hosted.writer.memory.new_grant()

    def copy(state: MapState) -> Shared[Surface]:
        size = state.size
        span = costs.homology_span(size) if name == "homology_basis" else 0
        grant.take(costs.analysis(size, name) + span)
        return state.capture(grant)

    def start(capture: Shared[Surface]) -> Iterator[Fields]:
        with claims_go_to(grant.take):
            fields = _answer(name, capture(), request, run)
            return _keeping(capture, itertools.chain([next(fields, {})], fields))

    # The copy is taken only once a thread is free, so that waiting calls hold no memory.
    await resources.analyst_turns.acquire()
    try:
        capture = await hosted.writer.read(copy, grant, slow=hosted.writer.is_large)
        work = resources.offload(start, capture, to=resources.analysts)
    except BaseException:
        resources.analyst_turns.release()
        raise
    work.add_done_callback(lambda _: resources.analyst_turns.release())
    work.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        while not (await asyncio.wait([work], timeout=_NOTICE_SECONDS))[0]:
            fraction, run.fraction = run.fraction, None
            if fraction is not None:
                notice = QUERIES[name].response(revision=capture.revision, progress=fraction)
                await call.promptly(call.write(notice.SerializeToString()))
    finally:
        run.wanted = False
    return capture.revision, work.result(), grant


def _keeping(capture: Shared[Surface], responses: Iterator[Fields]) -> Iterator[Fields]:
    """Responses may be made of the copy's arrays, so its grant must last as long as they do."""
    yield from responses
    del capture


def _answer(name: str, surface: Surface, request: Any, run: _Run) -> Iterator[Fields]:
    """Call the library's function of this name, and give the fields of the responses."""
    query, arguments = QUERIES[name], arguments_of(request)
    if "progress" in query.response.DESCRIPTOR.fields_by_name:
        arguments["progress"] = run.report
    if name == "tree_decomposition":
        return _tree_decomposition(surface, request.pace, arguments, run)
    result = getattr(loops if name in dir(loops) else separators, name)(surface, **arguments)
    if name in _LONG_LOOPS and sum(2 * (len(loop.edges) + 1) for loop in result) > run.max_ids:
        raise past_limit("the loops are too long", "max_result_ids", run.max_ids)
    if isinstance(result, Cut | Repair):
        return _new_surface(query, result, request.format)
    return query.parts(_giving_way(result) if isinstance(result, list) else result)


def _giving_way(results: Iterable[_Item]) -> Iterator[_Item]:
    for result in results:
        claim(0)
        yield result


def _with(singles: Fields, responses: Iterator[Fields]) -> Iterator[Fields]:
    yield singles | next(responses)
    yield from responses


def _new_surface(query: Query, result: Cut | Repair, format: Any) -> Iterator[Fields]:
    """Make the file now, so that a surface that it cannot hold fails before any part is sent."""
    surface, parts = result.surface, query.parts(result)
    if format:
        name = format_name(format)
        claim(costs.file(Size.of_surface(surface), name))
        others = ({key: one for key, one in part.items() if key != "surface"} for part in parts)
        file = ({"data": data} for data in file_parts(surface, name))
        parts = itertools.chain(filter(None, others), file)
    return _with({"summary": SUMMARY.write(Map.from_surface(surface).summary())}, parts)


def _tree_decomposition(
    surface: Surface, as_text: bool, arguments: dict[str, Any], run: _Run
) -> Iterator[Fields]:
    arguments["max_entries"] = limit = min(arguments.get("max_entries", run.max_ids), run.max_ids)
    try:
        tree = separators.tree_decomposition(surface, **arguments)
    except LimitError:
        if limit < run.max_ids:
            raise
        what = "the bags are too large to list, so use GetImplicitDecomposition"
        raise past_limit(what, "max_result_ids", run.max_ids) from None
    if as_text:
        return _with({"width": tree.width}, write_text(tree.pace_text()))
    return QUERIES["tree_decomposition"].parts(tree)
