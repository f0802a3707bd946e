"""Dynamic connectivity on a cluster forest.

`forest` gives the argument for O(log**2 n) an update, and the package `lazy` that for an expected
O(log n (log log n)**3). On the deleted edge's own level and on level 0, a replacement that is found
within 256 steps raises no edge.
"""
