"""Handing the ids of handles on: by their loops where those go on, and else by their places."""

import itertools
from collections.abc import Iterator

import numpy as np

from cotree_core.handles.blocks import Cycle
from cotree_core.handles.view import View
from cotree_core.model.arrays import Floats
from cotree_core.model.handles import TrackedHandle

#: A handle is still in its place if no side of its loops' box moved by this share of the diagonal.
_FARTHEST = 0.75

#: The loops of a handle, the shorter first.
Group = list[Cycle]


def _boxes(clouds: list[Floats]) -> tuple[Floats, Floats]:
    boxes = np.array([[cloud.min(axis=0), cloud.max(axis=0)] for cloud in clouds])
    return boxes.reshape(-1, 6), np.hypot.reduce(boxes[:, 1] - boxes[:, 0], axis=1)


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
    view: View, groups: dict[int, Group], old: list[TrackedHandle]
) -> Iterator[tuple[int, int]]:
    """The nearest first. Without positions, a handle is in its place if it shares a vertex."""
    tails = [view.tails[np.concatenate([c.flags for c in group]) >> 1] for group in groups.values()]
    places = list(groups)
    if view.positions is None:
        owners = {v: h.id for h in old for loop in h.loops for v in loop.vertices.tolist()}
        for place, vertices in zip(places, tails, strict=True):
            yield from (
                (place, owners[v]) for v in view.vertex_ids(vertices).tolist() if v in owners
            )
        return
    clouds = [[loop.positions for loop in h.loops if loop.positions is not None] for h in old]
    boxes, sizes = _boxes([view.positions[vertices] for vertices in tails])
    order, claims = np.argsort(boxes[:, 0], kind="stable"), list[tuple[float, int, int]]()
    lefts = boxes[order, 0]
    for handle, box, size in zip(old, *_boxes(list(map(np.concatenate, clouds))), strict=True):
        near = order[lefts.searchsorted(box[0] - size) : lefts.searchsorted(box[0] + size, "right")]
        gaps = np.abs(boxes[near] - box).max(axis=1)
        fits = gaps <= _FARTHEST * np.minimum(sizes[near], size)
        claims += zip(gaps[fits].tolist(), near[fits].tolist(), itertools.repeat(handle.id))
    yield from ((places[row], name) for _, row, name in sorted(claims))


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
    if free and (left := [handle for name, handle in old.items() if name not in heirs]):
        grant(_by_place(view, dict(free), left))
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
