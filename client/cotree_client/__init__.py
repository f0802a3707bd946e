"""A typed client for Cotree, blocking or with asyncio. Importing it loads no kernels.

Its own names are listed in `_names.pyi`. Its values, results and errors are those of `cotree_core`,
and can be imported from here too.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import lazy_loader

import cotree_core

if TYPE_CHECKING:
    from cotree_client._names import *  # noqa: F403
    from cotree_core import *  # noqa: F403
else:
    _own, __dir__, __all__ = lazy_loader.attach_stub(
        __name__, str(Path(__file__).with_name("_names.pyi"))
    )

    def __getattr__(name: str) -> object:
        return getattr(cotree_core, name) if name in cotree_core.__all__ else _own(name)
