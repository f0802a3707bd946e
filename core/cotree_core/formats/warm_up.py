"""Compiling the readers' kernels ahead of their first use."""

from cotree_core.formats.reading import polygons_in, read
from cotree_core.formats.writing import write

_POINTS = b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nv 0 -1 0\nv 1 1 0\nvt 0 0\n"
_FAN = _POINTS + b"f 1 2 6 3\nf 1 2 4\nf 2 1 5\n"


def warm_up_formats() -> None:
    """Compile or load every kernel that reading and writing use."""
    surface = read(_FAN, weld=0, mend=True)[0].surface
    for format in ("ply", "gem", "stl"):
        read(write(surface, format))
    if polygons := polygons_in(_FAN, None):
        polygons.appearance()
    read(bytes([2, 2, 2, 0, 1, 1, 0]), format="planar_code")
