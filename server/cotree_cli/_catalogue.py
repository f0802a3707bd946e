"""Analysing many small surfaces in a few calls, as the components of one map."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cotree_cli._access import Link
from cotree_client import Component, Loop, Summary, Surface

if TYPE_CHECKING:
    from cotree_core.formats import Reading

_EDGES_A_MAP = 100_000


class Analysis(NamedTuple):
    name: str
    summary: Summary
    loops: list[Loop]
    components: list[Component]


def analyses(link: Link, readings: Sequence[Reading]) -> Iterator[Analysis]:
    """The surfaces must have whole weights, so that the sums over components are exact."""
    start = edge_count = 0
    for stop, reading in enumerate(readings, 1):
        edge_count += len(reading.surface.edge_ids)
        if edge_count >= _EDGES_A_MAP or stop == len(readings):
            yield from _together(link, readings[start:stop])
            start, edge_count = stop, 0


def _together(link: Link, readings: Sequence[Reading]) -> Iterator[Analysis]:
    surfaces = [reading.surface for reading in readings]
    # Shifting each surface's ids keeps their order, and so its T, C and X.
    first_ids = np.cumsum([(0, 0, 0)] + [surface.next_ids for surface in surfaces], axis=0)
    sizes = [(len(s.edge_ids), len(s.vertex_ids), len(s.face_ids)) for s in surfaces]
    first_indices = np.cumsum([(0, 0, 0), *sizes], axis=0)

    def joined(name: str, shifts: np.ndarray | None = None) -> np.ndarray:
        arrays = [getattr(surface, name) for surface in surfaces]
        if shifts is not None:
            arrays = [array + shift for array, shift in zip(arrays, shifts, strict=False)]
        return np.concatenate(arrays)

    union = Surface(
        se=joined("se", 4 * first_indices[:, 0]),
        weights=joined("weights"),
        ends=joined("ends", first_indices[:, 1]),
        sides=joined("sides", first_indices[:, 2]),
        isolated=joined("isolated", first_indices[:, 1:]),
        edge_ids=joined("edge_ids", first_ids[:, 0]),
        vertex_ids=joined("vertex_ids", first_ids[:, 1]),
        face_ids=joined("face_ids", first_ids[:, 2]),
        is_hole=joined("is_hole"),
        next_ids=tuple(first_ids[-1]),
    )
    with link.scratch(union, f"{len(surfaces)} surfaces") as made:
        components, generators = made.components(), made.generators()

    def owner(vertex: int) -> int:
        return int(first_ids[:, 1].searchsorted(vertex, "right")) - 1

    parts: list[list[Component]] = [[] for _ in surfaces]
    loops: list[list[Loop]] = [[] for _ in surfaces]
    for component in components:
        index = owner(component.vertex)
        parts[index].append(
            Component(component.vertex - int(first_ids[index, 1]), component.summary)
        )
    for loop in generators:
        index = owner(loop.vertices[0])
        loops[index].append(_shifted_back(loop, *first_ids[index].tolist()))
    return map(Analysis, (reading.name for reading in readings), map(_total, parts), loops, parts)


def _shifted_back(loop: Loop, edge: int, vertex: int, face: int) -> Loop:
    return dataclasses.replace(
        loop,
        vertices=loop.vertices - vertex,
        edges=loop.edges - edge,
        edge=None if loop.edge is None else loop.edge - edge,
        hole=None if loop.hole is None else loop.hole - face,
    )


def _total(components: Sequence[Component]) -> Summary:
    parts = [component.summary for component in components]
    sums: dict[str, Any] = {
        field.name: sum(getattr(part, field.name) for part in parts)
        for field in dataclasses.fields(Summary)
    }
    return Summary(**sums | {"orientable": all(part.orientable for part in parts)})
