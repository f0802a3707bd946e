"""Loops on a surface: its fundamental group, short cycles, walks, cuts and handles.

The length of a loop is the sum of its edges' weights. The searches for short loops accept zero
weights, but refuse a negative one. They raise `LimitError` if the number of edges times the largest
weight is more than 1e300.

Above Euler genus 64, non-separating cycles are recognized by a 64-bit hash of their homology class.
A cycle that is returned never separates, but for each loop there is a chance of about 2**-64 that a
shorter one is overlooked.

In a surface that was cut, faces keep their ids, but `cut` replaces the holes by new ones. Where an
edge or a vertex is split, one part keeps the id. The others take the next unused ids, and have the
original's weight or position.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
