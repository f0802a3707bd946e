"""Compiling the readers' kernels ahead of their first use."""

from cotree_core._formats.reading import read
from cotree_core._formats.writing import write

_TRIANGLE = b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"


def warm_up_formats() -> None:
    """Compile or load every kernel that reading and writing use."""
    surface = read(_TRIANGLE, weld=0)[0].surface
    for format in ("ply", "gem"):
        read(write(surface, format))
    read(bytes([2, 2, 2, 0, 1, 1, 0]), format="planar_code")
