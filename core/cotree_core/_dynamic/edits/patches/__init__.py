"""Patches: replacing any faces by any polygons, as primitive updates.

`patch` reads the update. `region` copies the gem round the vertices that it touches, `stitching`
works out how the gem must be there afterwards, and `route` lists the primitive updates that lead
from the one to the other. Those make cells with scratch ids, which `naming` then replaces.

So the outcome is a function of the surface and the patch alone: no id depends on the route. These
kernels are entries of their own, and compile at the first patch.
"""
