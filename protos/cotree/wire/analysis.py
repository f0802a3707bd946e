"""The long queries: for each, its call, and its result to responses and back."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cotree.v1 import analysis_service_pb2 as pb
from cotree.wire.fields import parts, read, read_items, read_lone_loop
from cotree.wire.parts import Fields, split_bytes, whole_items
from cotree_core.model.arrays import Ids
from cotree_core.model.loops import BasisLoop, Cut, Handle, Presentation, ShortLoop, WalkClass
from cotree_core.model.pace import CHUNK_ENTRIES
from cotree_core.model.repairs import Repair, RepairedSurface, RepairReport
from cotree_core.model.separators import (
    BagChunk,
    ImplicitDecomposition,
    PlanarizingSet,
    Separator,
    TreeDecomposition,
)
from cotree_core.model.surface import Surface
from cotree_core.model.values import DualLoop, Listing


class Query(NamedTuple):
    method: str
    #: Gives the fields of the responses for a result, in one or more sets of any size.
    write: Callable[[Any], list[Fields] | Iterator[Fields]]
    #: Makes the result of the merged responses.
    read: Callable[[Any], Any]

    @property
    def request(self) -> Any:
        return getattr(pb, f"{self.method}Request")

    @property
    def response(self) -> Any:
        return getattr(pb, f"{self.method}Response")

    def parts(self, result: Any) -> Iterator[Fields]:
        """Give the fields of one or more responses of bounded size."""
        return (part for fields in self.write(result) for part in parts(self.response, fields))


def _write_fields(result: Any) -> list[Fields]:
    return [vars(result)]


def _plain(method: str, kind: type) -> Query:
    return Query(method, _write_fields, functools.partial(read, kind))


def _loops(method: str, kind: type) -> Query:
    return Query(
        method,
        lambda loops: [{"loops": loops}],
        lambda response: Listing(read_items(kind, response.loops), response.revision),
    )


def _read_presentations(response: Any) -> Listing[Presentation]:
    """An empty relation is that of a sphere, unless there is a boundary."""
    groups = (
        read(Presentation, one, relation=None if one.boundaries else np.array(one.relation, int))
        for one in whole_items(response.presentations)
    )
    return Listing(groups, response.revision)


def _write_repair(repair: Repair) -> list[Fields]:
    return [
        vars(repair) | (vars(repair.report) if repair.report else {}) | {"loops": repair.removed}
    ]


def _read_repair(response: Any) -> Repair:
    removed = read_items(Handle, response.loops)
    repair = read(Repair, response, removed=removed, surface=read(Surface, response.surface))
    if isinstance(response, pb.RemoveHandlesResponse):
        return repair
    surface = RepairedSurface(**vars(repair.surface), face_sources=repair.original_faces)
    report = read(RepairReport, response, removed=removed)
    return dataclasses.replace(repair, surface=surface, report=report)


def _offsets(sizes: Any) -> Ids:
    return np.append(0, np.array(sizes, np.int64).cumsum())


def _write_bags(tree: TreeDecomposition) -> Iterator[Fields]:
    yield {"width": tree.width, "parents": tree.parents}
    for bags in tree.bag_chunks():
        yield {"bag_sizes": np.diff(bags.offsets), "bag_vertices": bags.vertices}


def _read_bags(response: Any) -> TreeDecomposition:
    vertices = np.array(response.bag_vertices, np.int64)
    return read(
        TreeDecomposition,
        response,
        entry_count=len(vertices),
        vertex_ids=np.unique(vertices),
        _chunks=functools.partial(_bag_chunks, _offsets(response.bag_sizes), vertices),
    )


def _bag_chunks(offsets: Ids, vertices: Ids) -> Iterator[BagChunk]:
    first, count = 0, len(offsets) - 1
    while first < count:
        stop = min(count, int(offsets.searchsorted(offsets[first] + CHUNK_ENTRIES)))
        own = offsets[first : stop + 1]
        yield BagChunk(first=first, offsets=own - own[0], vertices=vertices[own[0] : own[-1]])
        first = stop


def write_text(chunks: Iterator[str]) -> Iterator[Fields]:
    return ({"data": data} for chunk in chunks for data in split_bytes(chunk.encode()))


#: By the name of the function in `loops` or `separators`, whose arguments the request has.
QUERIES = {
    "presentations": Query(
        "ListPresentations", lambda groups: [{"presentations": groups}], _read_presentations
    ),
    "shortest_loops": _loops("FindShortestLoops", ShortLoop),
    "homology_basis": _loops("FindHomologyBasis", BasisLoop),
    "dual_generators": _loops("ListDualGenerators", DualLoop),
    "handles": _loops("FindHandles", Handle),
    "shortest_cycle": Query(
        "FindShortestCycle",
        lambda cycle: [{"loops": [cycle] if cycle else []}],
        functools.partial(read_lone_loop, ShortLoop),
    ),
    "classify_walk": _plain("ClassifyWalk", WalkClass),
    "cut": Query(
        "CutToDisks",
        _write_fields,
        lambda response: read(Cut, response, surface=read(Surface, response.surface)),
    ),
    "remove_handles": Query("RemoveHandles", _write_repair, _read_repair),
    "repair": Query("RepairMesh", _write_repair, _read_repair),
    "planarizing_set": _plain("Planarize", PlanarizingSet),
    "separator": Query(
        "FindSeparator",
        lambda found: [vars(found) | {"part_sizes": np.diff(found.part_offsets)}],
        lambda response: read(Separator, response, part_offsets=_offsets(response.part_sizes)),
    ),
    "tree_decomposition": Query("GetTreeDecomposition", _write_bags, _read_bags),
    "implicit_decomposition": _plain("GetImplicitDecomposition", ImplicitDecomposition),
    "pace_graph_text": Query(
        "ExportGraph", write_text, lambda response: iter([response.data.decode()])
    ),
}
