"""Counts, lists and the names of surfaces, as notes and reports spell them."""

import math
import re

import numpy as np

from cotree_core.model.arrays import Ids

_LISTED = 5
_UNITS = {"micrometre": 1e-6, "millimetre": 1e-3, "centimetre": 1e-2, "metre": 1.0}
_UNITS |= {"inch": 0.0254, "foot": 0.3048}
_COMMON_NAMES = {
    (0, True, 0): "sphere",
    (0, True, 1): "disk",
    (0, True, 2): "annulus",
    (2, True, 0): "torus",
    (1, False, 0): "projective plane",
    (1, False, 1): "Möbius strip",
    (2, False, 0): "Klein bottle",
}


def counted(count: int | np.integer, noun: str) -> str:
    """Put a number before a noun in its right form."""
    if count != 1:
        noun = re.sub("ex$", "ice", re.sub("sh$", "she", noun)) + "s"
    return f"{count} {noun}"


def listed(ids: Ids) -> str:
    """Show the first few ids."""
    return ", ".join(map(str, ids[:_LISTED])) + (", ..." if len(ids) > _LISTED else "")


def surface_name(euler_genus: int, orientable: bool, holes: int) -> str:
    """Name a connected surface, such as "torus with 2 holes"."""
    if (euler_genus, orientable, holes) in _COMMON_NAMES:
        return _COMMON_NAMES[euler_genus, orientable, holes]
    if holes:
        return f"{surface_name(euler_genus, orientable, 0)} with {holes} hole{'s' * (holes > 1)}"
    if orientable:
        return f"orientable surface of genus {euler_genus // 2}"
    return f"non-orientable surface of genus {euler_genus}"


def unit_name(metres: float) -> str:
    """Name the unit of length that has so many metres."""
    known = (name for name, size in _UNITS.items() if math.isclose(size, metres, rel_tol=1e-6))
    return next(known, f"{metres:g} m")
