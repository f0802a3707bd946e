"""Giving a surface that was built from polygons other weights than its lengths."""

import dataclasses

import numpy as np

from cotree_core.model.arrays import Floats, Ids, Indices
from cotree_core.model.errors import InvalidInputError
from cotree_core.model.kernels.exporting import original_ids
from cotree_core.model.kernels.gem import checked_weights
from cotree_core.model.polygons import edge_keys
from cotree_core.model.surface import Surface


def with_weights(surface: Surface, weights: Floats, pairs: Ids | Indices | None) -> Surface:
    """Weigh all edges in the order of their ids, or else those between `pairs` of vertices.

    A split vertex is named by its original id, so a pair may stand for several edges.
    """
    if pairs is not None:
        names = original_ids(surface)
        _, places = np.unique(np.append(names, pairs), return_inverse=True)
        own = edge_keys(*places[surface.ends].T)
        given = edge_keys(*places[len(names) :].reshape(-1, 2).T)
        if weights.shape != given.shape:
            raise InvalidInputError(f"{len(given)} edges need as many weights, not {weights.shape}")
        if (unknown := ~np.isin(given, own)).any():
            tail, head = pairs[unknown.argmax()]
            raise InvalidInputError(f"vertices {tail} and {head} have a weight, but no edge")
        order, is_given = np.argsort(given, kind="stable"), np.isin(own, given)
        merged = surface.weights.copy()
        merged[is_given] = weights[order[np.searchsorted(given[order], own[is_given], "right") - 1]]
        weights = merged
    weights = checked_weights(weights, len(surface.edge_ids))
    return dataclasses.replace(surface, weights=weights, weights_are_lengths=False, roles=None)
