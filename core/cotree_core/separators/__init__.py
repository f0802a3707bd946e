"""Planarizing sets, separators and tree decompositions of a surface.

The queries take any map. Weights play no part, a hole counts as a face, and the same surface always
gives the same answer.

Vertices are given by their ids. A `progress` function is called with the fraction done, and can
return False to stop the query with `CancelledError`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
