"""Volumes whose surfaces have handles of known places and sizes."""

import numpy as np

from tests.scans import mesh_of


def arch(girth_radius, waist=0.0):
    """A ball with an arch, which is thinnest at the angle `waist` from its top."""
    x, y, z = np.ogrid[:50, :36, :36]
    ball = np.sqrt((x - 17.3) ** 2 + (y - 17.1) ** 2 + (z - 17.2) ** 2) - 14
    thickening = np.clip(np.abs(np.arctan2(y - 17.1, x - 32.3) - waist) / 0.8, 0, 1) ** 2
    tube = np.hypot(np.hypot(x - 32.3, y - 17.1) - 10, z - 17.2)
    return mesh_of(np.minimum(ball, tube - girth_radius - (3.5 - girth_radius) * thickening))


def plate(holes, shift=0.0):
    """A plate with round holes, each given by its x, y and radius."""
    x, y, z = (axis + shift for axis in np.ogrid[:48, :24, :7])
    volume = np.maximum(np.maximum(abs(x - 23.4) - 21, abs(y - 11.4) - 10), abs(z - 3.1) - 1.7)
    for center_x, center_y, radius in holes:
        volume = np.maximum(volume, radius - np.hypot(x - center_x, y - center_y))
    return mesh_of(volume)


def gyroid(periods, cells_a_period=9):
    x, y, z = (
        0.1 + 2 * np.pi * axis / cells_a_period
        for axis in np.ogrid[(slice(periods * cells_a_period),) * 3]
    )
    return np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
