"""Tracked handles as the schema describes them. It shares no code with the client."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from tests.core.loops.model import HomologyMod2


class Walk(NamedTuple):
    id: int
    length: float
    flags: tuple
    #: The vertex that each edge leaves, and their coordinates in one row.
    vertices: tuple
    positions: tuple


def read_columns(message):
    """The loops of each handle of a `TrackedHandles`, by id."""
    flags, vertices, positions = map(iter, (message.flags, message.vertices, message.positions))
    loops = (
        Walk(name, length, *(tuple(islice(column, count)) for column, count in cuts))
        for name, length, size in zip(message.loop_ids, message.lengths, message.sizes, strict=True)
        for cuts in [((flags, size), (vertices, size), (positions, 3 * size))]
    )
    rows = zip(message.ids, message.loop_counts, strict=True)
    return {name: tuple(islice(loops, count)) for name, count in rows}


def read_objects(handles):
    """The same of a list of `TrackedHandle`."""

    def walk(loop):
        positions = np.empty(0) if loop.positions is None else loop.positions[:-1].ravel()
        columns = loop.flags, loop.vertices[:-1], positions
        return Walk(loop.id, loop.length, *(tuple(column.tolist()) for column in columns))

    return {handle.id: tuple(map(walk, handle.loops)) for handle in handles}


def read_changes(changes, read=read_columns):
    """The born, the dead and the changed."""
    return read(changes.born), read(changes.died), read(changes.changed)


def after(handles, changes):
    born, died, changed = changes
    return {name: loops for name, loops in (handles | changed | born).items() if name not in died}


def are_walks_of(surface, loops):
    tails = surface.ends.ravel()
    for loop in loops:
        flags = np.array(loop.flags)
        if not np.isin(flags >> 2, surface.edge_ids).all():
            return False
        edges = surface.edge_ids.searchsorted(flags >> 2)
        darts = 2 * edges + (flags >> 1 & 1)
        points = () if surface.positions is None else surface.positions[tails[darts]].flat
        if not (
            tuple(surface.vertex_ids[tails[darts]]) == loop.vertices
            and (tails[darts ^ 1] == np.roll(tails[darts], -1)).all()
            and np.isclose(surface.weights[edges].clip(0).sum(), loop.length)
            and tuple(points) == loop.positions
        ):
            return False
    return True


def are_a_basis(surface, euler_genus, handles):
    """Whether the loops are closed walks with true lengths and positions, and span the homology."""
    loops = [loop for own in handles.values() for loop in own]
    if len(loops) != euler_genus or not are_walks_of(surface, loops):
        return False
    homology = HomologyMod2(surface, fill_holes=True)
    edges = (surface.edge_ids.searchsorted(np.array(loop.flags) >> 2).tolist() for loop in loops)
    return all(map(homology.add, edges))
