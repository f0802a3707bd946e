"""Handing the ids of handles on: by their loops where those go on, and else by their places."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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


def _regrouped(groups: list[Group], old: dict[int, TrackedHandle]) -> Iterator[set[int]]:
    """The smallest sets of handles whose loops all go on, and are grouped among themselves.

    A handle that is left with one two-sided loop counts with its `kin`, who may have a better one.
    """
    loop_counts = Counter(cycle.handle for group in groups for cycle in group)
    links = defaultdict[int | None, set[int | None]](set)
    for group in groups:
        linked = [cycle.handle for cycle in group]
        for cycle in group:
            if cycle.handle in old and len(old[cycle.handle].loops) == 1 and not cycle.one_sided:
                linked += old.keys() & cycle.kin
        for name in linked:
            links[name].add(linked[0])
            links[linked[0]].add(name)
    seen: set[int | None] = set()
    for start in old:
        linked = [] if start in seen else [start]
        seen.add(start)
        for name in linked:
            linked += (others := links[name] - seen - {None})
            seen |= others
        names = old.keys() & linked
        if all(None not in links[n] and loop_counts[n] == len(old[n].loops) for n in names):
            yield names


def _shared_out(view: View, groups: list[Group], old: list[TrackedHandle]) -> dict[int, Group]:
    """Give each handle as many loops as it had. A group is parted or joined only if it must be.

    Two cross-caps are also a twisted handle, so on a one-sided surface the sizes may not fit.
    """
    cycles = [cycle for group in groups for cycle in group]
    places = np.array([place for place, group in enumerate(groups) for _ in group])
    owners = np.array([-1 if cycle.handle is None else cycle.handle for cycle in cycles])
    one_sided, is_left = np.array([cycle.one_sided for cycle in cycles]), np.ones(len(cycles), bool)
    points = np.zeros((len(cycles), 3))
    if view.positions is not None:
        points[:] = [view.positions[view.tails[cycle.flags >> 1]].mean(axis=0) for cycle in cycles]
    heirs, last = {handle.id: Group() for handle in old}, -1
    for handle in sorted(old, key=lambda handle: len(handle.loops)):
        gaps = np.abs(points - (handle.center or 0.0)).max(axis=1)
        for rank in range(len(handle.loops)):
            sizes = np.bincount(places, is_left)[places]
            best = places == places[last] if rank else sizes == len(handle.loops)
            choice, is_lone = is_left, len(handle.loops) == 1
            for wanted in best, one_sided & is_lone, owners == handle.id:
                choice = choice & wanted if (choice & wanted).any() else choice
            last = np.flatnonzero(choice)[gaps[choice].argmin()]
            is_left[last] = False
            heirs[handle.id].append(cycles[last])
    return heirs


def named(
    view: View,
    groups: list[Group],
    old: dict[int, TrackedHandle],
    keeps_topology: Callable[[], bool],
) -> tuple[dict[int, Group], list[Group]]:
    """The groups that go on as old handles, by id, and the others.

    If the edit `keeps_topology`, all go on with as many loops. That is asked only if it matters.
    """
    free, heirs = dict(enumerate(groups)), dict[int, Group]()

    def left() -> list[TrackedHandle]:
        return [handle for name, handle in old.items() if name not in heirs]

    def grant(claims: Iterator[tuple[int, int]], any_size: bool = False) -> None:
        for place, name in claims:
            is_open = place in free and name not in heirs
            if is_open and (any_size or len(free[place]) == len(old[name].loops)):
                heirs[name] = free.pop(place)

    def grant_by_place(any_size: bool = False) -> None:
        for whole, reach in _COMPARISONS:
            if free and (handles := left()):
                grant(_by_place(view, dict(free), handles, whole, reach), any_size)

    grant(_by_loops(groups, old))
    for names in _regrouped(groups, old) if free and left() else ():
        if not names <= heirs.keys():
            places = [place for place, group in enumerate(groups) if group[0].handle in names]
            heirs |= _shared_out(view, [groups[p] for p in places], [old[n] for n in sorted(names)])
            for place in places:
                free.pop(place, None)
    grant_by_place()
    sizes, old_sizes = list(map(len, free.values())), [len(handle.loops) for handle in left()]
    if free and sum(sizes) == sum(old_sizes) and keeps_topology():
        return heirs | _shared_out(view, list(free.values()), left()), []
    if 1 in sizes + old_sizes:
        grant(_by_loops(groups, old), any_size=True)
        grant_by_place(any_size=True)
    return heirs, list(free.values())
