"""Planarizing sets, separators and tree decompositions of a surface.

Vertices are given by their public ids. A `progress` callback receives the fraction done, and
returns False to stop the query with `CancelledError`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
