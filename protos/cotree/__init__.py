"""Keep the topology of a surface current while it is edited.

`Map` keeps a surface in your own process, and `Client` reaches those on a server. `formats` reads
and writes meshes; `loops` and `separators` answer the longer questions.

    >>> import cotree
    >>> ball = cotree.Map.from_polygons([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
    >>> ball.summary().genus
    0
    >>> ball.add_cross_cap(0).summary.orientable
    False
    >>> cotree.loops.presentations(ball)[0].name
    'projective plane'

Each name is loaded at its first use, so a program that uses only the client, or only the gRPC
stubs in `cotree.v1`, never imports numba. The names are listed where they live: in the stub files
of `cotree_core` and `cotree_client`.
"""

import importlib
from typing import TYPE_CHECKING

import lazy_loader

import cotree_client
import cotree_core

if TYPE_CHECKING:
    from cotree import formats as formats
    from cotree import loops as loops
    from cotree import separators as separators
    from cotree_client._names import *  # noqa: F403
    from cotree_core import *  # noqa: F403
    from cotree_server import Settings as Settings
    from cotree_server import SetupError as SetupError
    from cotree_server import embedded as embedded
else:
    # Type checkers see no `__getattr__`, so they still report a misspelt name.
    _submodule, _, _submodules = lazy_loader.attach(__name__, ["formats", "loops", "separators"])
    _HOMES = (
        dict.fromkeys(cotree_core.__all__, "cotree_core")
        | dict.fromkeys(cotree_client.__all__, "cotree_client")
        | dict.fromkeys(["Settings", "SetupError", "embedded"], "cotree_server")
    )
    __all__ = sorted([*_HOMES, *_submodules])

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            return _submodule(name)
        return globals().setdefault(name, getattr(importlib.import_module(_HOMES[name]), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
