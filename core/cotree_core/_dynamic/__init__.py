"""The maintainer of the tree-cotree decomposition."""
