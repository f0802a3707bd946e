"""Scans: a noisy solid torus, meshed by marching cubes, and the edits that tools make on one.

Unlike a grid, a scan has hundreds of small handles, many components, and lengths as weights. Its
true genus is 1, and the handles of its noise are shorter than 40.
"""

import functools

import numpy as np

from cotree_cli.load.scan import mesh_of, scan_volume
from cotree_cli.load.scan import stroke as stroke

#: The grids' widths. They give about 120,000 and 1,100,000 edges.
SMALL, LARGE = 96, 290


@functools.cache
def scan(width, seed=0):
    """Positions and triangles. They are shared, so do not change them."""
    return mesh_of(scan_volume(width, seed))


def moves(positions, count, seed=0):
    """Random vertices, and for each a position up to 0.1 from its first along each axis."""
    random = np.random.default_rng(seed)
    vertices = random.integers(len(positions), size=count)
    return vertices, positions[vertices] + random.uniform(-0.1, 0.1, (count, 3))


def moving(positions, share, random):
    """New positions, with a share of the vertices shifted by a normal deviation of 0.01."""
    chosen = random.choice(len(positions), max(round(share * len(positions)), 1), replace=False)
    moved = positions.copy()
    moved[chosen] += random.normal(0, 0.01, (len(chosen), 3))
    return moved


def diffuse(volume, positions, share, random):
    """Smooth the field a little, in place, in a ball that holds a share of the vertices."""
    from scipy.ndimage import gaussian_filter

    step = 0.03 * (gaussian_filter(volume, 1) - volume)
    if share < 1:
        center = positions[random.integers(len(positions))]
        square = np.quantile(((positions - center) ** 2).sum(axis=1), share)
        # The mesh is of the padded grid.
        cells = np.ogrid[tuple(slice(1, size + 1) for size in volume.shape)]
        step *= sum((axis - at) ** 2 for axis, at in zip(cells, center, strict=True)) <= square
    volume += step
