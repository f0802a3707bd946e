"""`Graph`: the little that the searches need of a surface."""

import math

import numpy as np

from cotree_core.loops.traversal import VERTICES, lowest_flags
from cotree_core.model.arrays import Floats, Indices


class Graph:
    """Arrays as in a `Surface`, and a flag of each vertex. A subclass may leave rows unused."""

    def __init__(self, se: Indices, ends: Indices, weights: Floats, vertex_count: int) -> None:
        # Another layout would compile the kernels again.
        self.se: Indices = np.require(se, requirements=("C", "W"))
        self.ends: Indices = np.require(ends, requirements=("C", "W"))
        self.weights: Floats = np.require(weights, requirements=("C", "W"))
        self.first_flags = lowest_flags(self.ends, vertex_count, VERTICES)
        self.edge_count, self.vertex_count = len(ends), vertex_count

    @property
    def tails(self) -> Indices:
        """The vertex that each dart leaves."""
        return self.ends.ravel()

    def length(self, darts: Indices) -> float:
        return math.fsum(self.weights[darts >> 1].tolist())
