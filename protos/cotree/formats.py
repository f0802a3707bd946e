"""Reading and writing meshes, maps and update files."""

from cotree_core.formats import *  # noqa: F403
from cotree_core.formats import __all__ as __all__  # type: ignore[attr-defined]
from cotree_core.formats import __doc__ as __doc__
