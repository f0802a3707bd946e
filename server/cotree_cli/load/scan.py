"""A made-up scan: a noisy solid torus, meshed by marching cubes. It needs scikit-image.

Unlike a grid, it has hundreds of small handles, many components, and lengths as weights.
"""

import importlib

import numpy as np

from cotree_core.model.arrays import Floats, Ids


def scan_volume(width: int, seed: int = 0) -> Floats:
    """The signed distance to the torus, with smoothed noise, on width * width * width/2 cells."""
    gaussian_filter = importlib.import_module("scipy.ndimage").gaussian_filter
    shape = (width, width, width // 2)
    x, y, z = np.meshgrid(*(np.arange(n) - n / 2 for n in shape), indexing="ij", sparse=True)
    distance = np.hypot(np.hypot(x, y) - 0.29 * width, z) - 0.13 * width
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.2)
    volume: Floats = distance + noise * (2 / noise.std())
    return volume


def mesh_of(volume: Floats) -> tuple[Floats, Ids]:
    """The positions and triangles of a volume's closed surface."""
    marching_cubes = importlib.import_module("skimage.measure").marching_cubes
    positions, triangles, _, _ = marching_cubes(np.pad(volume, 1, constant_values=100), 0)
    return positions.astype(np.float64), triangles.astype(np.int64)


def stroke(volume: Floats, random: np.random.Generator) -> None:
    """Sculpt in place: add to, or take from, a block of 10**3 cells at the surface."""
    near_surface = np.flatnonzero(np.abs(volume) < 0.5)
    center = np.unravel_index(random.choice(near_surface), volume.shape)
    block = tuple(slice(max(middle - 5, 0), middle + 5) for middle in center)
    volume[block] += random.choice([-2.5, -0.3, 0.3, 2.5])
