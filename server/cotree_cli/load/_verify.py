"""Fingerprints of a map's state, from a mirror, from the server, and recomputed."""

import hashlib
from collections.abc import Iterable
from dataclasses import astuple
from typing import Any

import numpy as np

from cotree_client import HandleColumns, Mirror, Role

#: A hash for each topic.
Prints = dict[str, str]

_SETS = {"tree": Role.TREE, "cotree": Role.COTREE, "leftover": Role.LEFTOVER}
_ARRAYS = "se", "weights", "ends", "sides", "edge_ids", "vertex_ids", "face_ids", "is_hole"


def _hash(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for array in map(np.asarray, arrays):
        digest.update(array.size.to_bytes(8, "little"))
        digest.update(array.astype(np.float64 if array.dtype.kind == "f" else np.int64).tobytes())
    return digest.hexdigest()


def fingerprints(source: Any, summary: Any, topics: Iterable[str]) -> Prints:
    """The source is a `Mirror`, a blocking `RemoteMap` or a `Map`, whose queries are alike."""
    prints = {"summary": repr(astuple(summary))}
    for topic in topics:
        if topic in _SETS:
            prints[topic] = _hash([source.edges(_SETS[topic])])
        elif topic in ("generators", "cutset"):
            loops = source.generators()
            prints["generators"] = _hash(
                part for loop in loops for part in (loop.vertices, loop.edges, loop.one_sided)
            )
        elif topic == "surface":
            surface = source.snapshot()
            prints[topic] = _hash(getattr(surface, name) for name in _ARRAYS)
        elif topic == "handles":
            columns = vars(HandleColumns.of(source.tracked_handles())).values()
            prints[topic] = _hash(column for column in columns if column is not None)
    return prints


def of_mirror(mirror: Mirror[Any], topics: Iterable[str]) -> Prints:
    return fingerprints(mirror, mirror.summary, topics)


def recomputed(surface: Any, weighted: bool, topics: Iterable[str]) -> Prints | str:
    """Work everything out from S_E and the weights, or say why the surface is invalid.

    An unweighted map may have any valid roles, so its own are checked and kept. Tracked handles
    depend on the map's past, and are left out.
    """
    import cotree_core

    try:
        fresh = cotree_core.Map.from_surface(surface, weighted=weighted)
    except cotree_core.InvalidInputError as error:
        return str(error)
    return fingerprints(fresh, fresh.summary(), (one for one in topics if one != "handles"))


def differences(shown: Prints, right: Prints) -> str:
    """Name the topics in which the first differs."""
    return ", ".join(topic for topic in shown if right.get(topic) not in (None, shown[topic]))
