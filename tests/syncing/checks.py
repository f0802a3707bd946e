"""What a sync must leave, and the ways in which tools renumber a mesh."""

import collections
import dataclasses

import numpy as np

from cotree_core import Map
from cotree_core._bulk import Chooser


def renumbered(positions, faces, random):
    """The same mesh with vertices and faces shuffled, and each face from another corner.

    Also give the old index of each vertex and of each face.
    """
    vertex_order, face_order = random.permutation(len(positions)), random.permutation(len(faces))
    indices = np.argsort(vertex_order)
    rings = [np.roll(indices[faces[face]], random.integers(9)).tolist() for face in face_order]
    return np.asarray(positions)[vertex_order], rings, vertex_order, face_order


def _gluing(surface, indices, places):
    """The edges, vertices and holes in the caller's terms, so whatever their ids and windings."""
    edges, fans, rims = [], collections.defaultdict(list), collections.defaultdict(list)
    for ends, sides, weight in zip(surface.ends, surface.sides, surface.weights, strict=True):
        faces = sorted(places.get(face, -1) for face in surface.face_ids[sides].tolist())
        edge = sorted(indices[ends].tolist()), faces
        edges.append((edge, weight))
        for vertex in ends:
            fans[vertex].append(edge)
        for hole in sides[surface.is_hole[sides]]:
            rims[hole].append(edge)
    return sorted(edges), sorted(map(sorted, fans.values())), sorted(map(sorted, rims.values()))


def assert_synced(surface, synced, positions, faces, weighted=True):
    """The surface is that of `from_polygons`, and `synced` gives the way between the two."""
    fresh = Map.from_polygons(faces, positions, weighted=weighted)
    assert (
        synced.summary == fresh.summary() == Map.from_surface(surface, weighted=weighted).summary()
    )
    expected = fresh.snapshot()
    names = expected.vertex_ids if expected.originals is None else expected.originals
    kept = expected.face_ids[~expected.is_hole].tolist()
    assert np.flatnonzero(synced.face_ids >= 0).tolist() == kept
    assert np.array_equal(np.flatnonzero(synced.vertex_ids >= 0), np.unique(names))
    indices = synced.vertex_indices(surface.vertex_ids)
    own_names = surface.vertex_ids if surface.originals is None else surface.originals
    assert np.array_equal(synced.vertex_ids[indices], own_names)
    if len(indices) and positions is not None:
        assert np.array_equal(surface.positions, np.asarray(positions)[indices])
    places = {face: place for place, face in enumerate(synced.face_ids.tolist())}
    assert _gluing(surface, indices, places) == _gluing(expected, names, {f: f for f in kept})


def fresh_analysis(positions, faces, synced, surface):
    """The summary of the caller's mesh, built anew, and its generators as sets of edges.

    Ties between equal lengths go by edge id, so the map lends the new one the order of its ids.
    """
    built = Map.from_polygons(faces, positions)
    fresh = built.snapshot()

    def by_ends(ends):
        return np.argsort(ends.min(axis=1) * len(positions) + ends.max(axis=1))

    own = by_ends(synced.vertex_indices(surface.vertex_ids)[surface.ends])
    ids = np.empty_like(own)
    ids[by_ends(fresh.vertex_ids[fresh.ends])] = own
    ranks = np.empty(len(ids))
    ranks[np.lexsort((ids, fresh.weights))] = np.arange(len(ids))
    ranked = Map.from_surface(dataclasses.replace(fresh, weights=ranks))
    return built.summary(), {edge_set(loop.vertices) for loop in ranked.generators()}


def edge_set(walk):
    low, high = np.sort([walk[:-1], walk[1:]], axis=0)
    return np.sort(low << 32 | high).tobytes()


class _Forced(Chooser):
    def prefers_bulk(self, *_):
        return self.in_bulk


def forced(shape, in_bulk):
    """Make a map always take one way."""
    shape._chooser = _Forced()
    shape._chooser.in_bulk = in_bulk
    return shape
