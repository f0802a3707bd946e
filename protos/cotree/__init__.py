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
stubs in `cotree.v1`, never imports numba. An error named here catches what either the library or
the client raises. Rarer names are in `cotree_core`, `cotree_client` and `cotree_server`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cotree import formats, loops, separators
    from cotree_client import (
        AsyncClient,
        Client,
        Columns,
        CompactedError,
        DeadlineError,
        Gem,
        MapDamagedError,
        MapExistsError,
        MapNotFoundError,
        MapReplacedError,
        Mirror,
        PermissionDeniedError,
        RemoteMap,
        RevisionMismatchError,
        RotationSystem,
        StoreFullError,
        Tls,
        Topic,
        UnauthenticatedError,
        UnavailableError,
    )
    from cotree_core import Batch, Map, load, warm_up
    from cotree_core.model.cutset import Cutset
    from cotree_core.model.errors import (
        CancelledError,
        CotreeError,
        InvalidInputError,
        InvariantError,
        LimitError,
        RejectedBatchError,
        UnknownIdError,
    )
    from cotree_core.model.mesh import Mesh
    from cotree_core.model.surface import Surface
    from cotree_core.model.updates import Op, Update
    from cotree_core.model.values import Component, Edge, Kind, Loop, Role, Summary
    from cotree_server import Settings, embedded
else:
    # Type checkers see no `__getattr__`, so they still report a misspelt name.
    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f"cotree.{name}")
        for home, names in _HOMES.items():
            if name in names.split():
                found = getattr(importlib.import_module(home), name)
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'cotree' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_SUBMODULES = ("formats", "loops", "separators")
_HOMES = {
    "cotree_client": """AsyncClient Client Columns CompactedError DeadlineError Gem MapDamagedError
        MapExistsError MapNotFoundError MapReplacedError Mirror PermissionDeniedError RemoteMap
        RevisionMismatchError RotationSystem StoreFullError Tls Topic UnauthenticatedError
        UnavailableError""",
    "cotree_core": "Batch Map load warm_up",
    "cotree_server": "Settings embedded",
    "cotree_core.model.cutset": "Cutset",
    "cotree_core.model.errors": """CancelledError CotreeError InvalidInputError InvariantError
        LimitError RejectedBatchError UnknownIdError""",
    "cotree_core.model.mesh": "Mesh",
    "cotree_core.model.surface": "Surface",
    "cotree_core.model.updates": "Op Update",
    "cotree_core.model.values": "Component Edge Kind Loop Role Summary",
}

__all__ = [
    "AsyncClient",
    "Batch",
    "CancelledError",
    "Client",
    "Columns",
    "CompactedError",
    "Component",
    "CotreeError",
    "Cutset",
    "DeadlineError",
    "Edge",
    "Gem",
    "InvalidInputError",
    "InvariantError",
    "Kind",
    "LimitError",
    "Loop",
    "Map",
    "MapDamagedError",
    "MapExistsError",
    "MapNotFoundError",
    "MapReplacedError",
    "Mesh",
    "Mirror",
    "Op",
    "PermissionDeniedError",
    "RejectedBatchError",
    "RemoteMap",
    "RevisionMismatchError",
    "Role",
    "RotationSystem",
    "Settings",
    "StoreFullError",
    "Summary",
    "Surface",
    "Tls",
    "Topic",
    "UnauthenticatedError",
    "UnavailableError",
    "UnknownIdError",
    "Update",
    "embedded",
    "formats",
    "load",
    "loops",
    "separators",
    "warm_up",
]
