"""Reading and writing meshes, maps and update files."""

from cotree_core._formats.detection import READ_FORMATS
from cotree_core._formats.reading import Reading, from_mesh, read
from cotree_core._formats.updates import UpdateList, read_updates
from cotree_core._formats.writing import WRITE_FORMATS, write, write_loops_obj

__all__ = [
    "READ_FORMATS",
    "WRITE_FORMATS",
    "Reading",
    "UpdateList",
    "from_mesh",
    "read",
    "read_updates",
    "write",
    "write_loops_obj",
]
