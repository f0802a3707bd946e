"""Handing the ids of handles on: by their loops where those go on, and else by their places."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from cotree_core.handles.blocks import Cycle
from cotree_core.handles.view import View
from cotree_core.model.arrays import Floats
from cotree_core.model.handles import TrackedHandle

#: A handle is still in its place if the box round it, or round one of its loops, has moved by no
#: more than a share of its diagonal. The closer comparisons come first.
_COMPARISONS = (True, 0.25), (False, 0.25), (True, 1.0)

#: A handle's id or a group's place, and some points.
_Cloud = tuple[int, Floats]
#: The loops of a handle, the shorter first.
Group = list[Cycle]


def _boxes(clouds: list[Floats]) -> tuple[Floats, Floats]:
    """The lowest and highest coordinates of each, and its diagonal."""
    starts, points = np.cumsum([0, *map(len, clouds[:-1])]), np.concatenate(clouds)
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return np.hstack([low, high]), np.hypot.reduce(high - low, axis=1)


def _near(new: list[_Cloud], old: list[_Cloud], reach: float) -> Iterator[tuple[int, int]]:
    """The pairs whose boxes differ by at most `reach` times the smaller one, the nearest first."""
    boxes, sizes = _boxes([points for _, points in new])
    order, claims = np.argsort(boxes[:, 0], kind="stable"), list[tuple[float, int, int]]()
    lefts = boxes[order, 0]
    for (name, _), box, size in zip(old, *_boxes([points for _, points in old]), strict=True):
        first = lefts.searchsorted(box[0] - reach * size)
        near = order[first : lefts.searchsorted(box[0] + reach * size, "right")]
        gaps = np.abs(boxes[near] - box).max(axis=1)
        fits = gaps <= reach * np.minimum(sizes[near], size)
        claims += zip(gaps[fits].tolist(), near[fits].tolist(), itertools.repeat(name))
    return ((new[row][0], name) for _, row, name in sorted(claims))


def _by_loops(groups: list[Group], old: dict[int, TrackedHandle]) -> Iterator[tuple[int, int]]:
    """A handle's id follows its first loop rather than its second."""
    claims = [
        (cycle.rank, cycle.length, place, cycle.handle)
        for place, group in enumerate(groups)
        for cycle in group
        if cycle.handle is not None and cycle.handle in old
    ]
    return ((place, name) for *_, place, name in sorted(claims))


def _by_place(
    view: View, groups: dict[int, Group], old: list[TrackedHandle], whole: bool, reach: float
) -> Iterator[tuple[int, int]]:
    """Compare `whole` handles or single loops. Without positions, they must share a vertex."""
    tails = {place: [view.tails[c.flags >> 1] for c in group] for place, group in groups.items()}
    if view.positions is None:
        owners = {v: h.id for h in old for loop in h.loops for v in loop.vertices.tolist()}
        ids = ((place, view.vertex_ids(np.concatenate(own))) for place, own in tails.items())
        return ((place, owners[v]) for place, own in ids for v in own.tolist() if v in owners)

    def clouds(loops: dict[int, list[Any]]) -> list[_Cloud]:
        if whole:
            return [(key, np.concatenate(own)) for key, own in loops.items()]
        return [(key, points) for key, own in loops.items() for points in own]

    new = {place: [view.positions[loop] for loop in own] for place, own in tails.items()}
    before = {handle.id: [loop.positions for loop in handle.loops] for handle in old}
    return _near(clouds(new), clouds(before), reach)


def named(
    view: View, groups: list[Group], old: dict[int, TrackedHandle], keeps_topology: bool
) -> tuple[dict[int, Group], list[Group]]:
    """The groups that go on as old handles, by id, and the others."""
    free, heirs = dict(enumerate(groups)), dict[int, Group]()

    def grant(claims: Iterator[tuple[int, int]]) -> None:
        for place, name in claims:
            if place in free and name not in heirs:
                heirs[name] = free.pop(place)

    grant(_by_loops(groups, old))
    for whole, reach in _COMPARISONS:
        if free and (left := [handle for name, handle in old.items() if name not in heirs]):
            grant(_by_place(view, dict(free), left, whole, reach))
    if not keeps_topology:
        return heirs, list(free.values())
    # Every handle goes on, with as many loops. Two cross-caps are also a twisted handle, so on a
    # one-sided surface the loops may have been paired otherwise.
    spare = [cycle for group in free.values() for cycle in group]
    for name, group in heirs.items():
        if len(group) > len(old[name].loops):
            spare.append(group.pop(int(group[1].handle != name)))
    for name, handle in old.items():
        group = heirs.setdefault(name, [])
        while len(group) < len(handle.loops):
            group.append(spare.pop(0))
    return heirs, []
