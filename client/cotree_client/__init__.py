"""A typed client for Cotree, blocking or with asyncio. It needs no kernels."""

from cotree_client._client import AsyncClient, Client
from cotree_client._connection import Tls
from cotree_client._edit_stream import EditStream, Pending
from cotree_client._errors import (
    CompactedError,
    DeadlineError,
    LimitError,
    MapDamagedError,
    MapExistsError,
    MapNotFoundError,
    MapReplacedError,
    PermissionDeniedError,
    RejectedBatchError,
    RevisionMismatchError,
    StoreFullError,
    UnauthenticatedError,
    UnavailableError,
)
from cotree_client._events import EdgeChanges, Event, GeneratorChanges, SurfaceChanges, Topic
from cotree_client._findings import (
    Cut,
    ImplicitDecomposition,
    PlanarizingSet,
    Presentation,
    Repair,
    Repaired,
    Separator,
    TreeDecomposition,
    WalkClass,
)
from cotree_client._map import RemoteMap
from cotree_client._mirror import Mirror
from cotree_client._modes import Async
from cotree_client._updates import BatchResult, Columns, UpdateResult
from cotree_client._uploads import Gem, RotationSystem
from cotree_client._values import Face, Listing, Loop, MapInfo, Vertex
from cotree_client._watch import Watch
from cotree_core.model.cutset import Cutset, CutsetDelta
from cotree_core.model.errors import CotreeError, InvalidInputError, UnknownIdError
from cotree_core.model.surface import Surface
from cotree_core.model.updates import Op, Update
from cotree_core.model.values import Component, Edge, Kind, Role, Summary
from cotree_core.sync.synced import Synced

__all__ = [
    "Async",
    "AsyncClient",
    "BatchResult",
    "Client",
    "Columns",
    "CompactedError",
    "Component",
    "CotreeError",
    "Cut",
    "Cutset",
    "CutsetDelta",
    "DeadlineError",
    "Edge",
    "EdgeChanges",
    "EditStream",
    "Event",
    "Face",
    "Gem",
    "GeneratorChanges",
    "ImplicitDecomposition",
    "InvalidInputError",
    "Kind",
    "LimitError",
    "Listing",
    "Loop",
    "MapDamagedError",
    "MapExistsError",
    "MapInfo",
    "MapNotFoundError",
    "MapReplacedError",
    "Mirror",
    "Op",
    "Pending",
    "PermissionDeniedError",
    "PlanarizingSet",
    "Presentation",
    "RejectedBatchError",
    "RemoteMap",
    "Repair",
    "Repaired",
    "RevisionMismatchError",
    "Role",
    "RotationSystem",
    "Separator",
    "StoreFullError",
    "Summary",
    "Surface",
    "SurfaceChanges",
    "Synced",
    "Tls",
    "Topic",
    "TreeDecomposition",
    "UnauthenticatedError",
    "UnavailableError",
    "UnknownIdError",
    "Update",
    "UpdateResult",
    "Vertex",
    "WalkClass",
    "Watch",
]
