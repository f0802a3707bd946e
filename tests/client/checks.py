"""Comparing what the client gives with a map in this process."""

import dataclasses

import numpy as np

import cotree_core
from cotree_client import Role
from tests.server.handles import are_a_basis, read_objects

SETS = Role.TREE, Role.COTREE, Role.LEFTOVER


def recomputed(surface, weighted=True):
    return cotree_core.Map.from_surface(surface, weighted=weighted)


def walks(loops):
    return [(x.vertices.tolist(), x.edges.tolist(), x.one_sided, x.edge, x.hole) for x in loops]


def assert_same_surface(first, second, ignoring=()):
    for name in vars(first).keys() - set(ignoring):
        np.testing.assert_array_equal(
            getattr(first, name), getattr(second, name), name, strict=True
        )


def assert_mirrors(mirror, remote, handles=True):
    """A mirror of all topics equals the server, and a recomputation from its own surface."""
    info = remote.info()
    assert mirror.wait(info.revision, timeout=60) == mirror.revision == info.revision
    surface = mirror.snapshot()
    assert_same_surface(surface, remote.snapshot())
    fresh = recomputed(surface, info.weighted)
    assert mirror.summary == info.summary
    assert dataclasses.astuple(mirror.summary) == dataclasses.astuple(fresh.summary())
    assert walks(mirror.generators()) == walks(fresh.generators())
    if handles:
        shown = read_objects(mirror.tracked_handles())
        assert shown == read_objects(remote.tracked_handles())
        assert are_a_basis(surface, info.summary.euler_genus, shown)
    for role in SETS:
        assert mirror.edges(role).tolist() == fresh.edges(role).tolist()
