"""The topology of a surface, kept current while it is edited."""

from cotree_core._dynamic.results import BatchResult, UpdateResult
from cotree_core._errors import (
    CancelledError,
    CotreeError,
    InvalidInputError,
    InvariantError,
    LimitError,
    RejectedBatchError,
    UnknownIdError,
)
from cotree_core._gem.batch import Batch, Op, Update
from cotree_core._gem.surface import Surface
from cotree_core._gem.values import Component, Edge, Kind, Loop, Role, Summary, SurfaceDelta
from cotree_core._map import Map, warm_up

__all__ = [
    "Batch",
    "BatchResult",
    "CancelledError",
    "Component",
    "CotreeError",
    "Edge",
    "InvalidInputError",
    "InvariantError",
    "Kind",
    "LimitError",
    "Loop",
    "Map",
    "Op",
    "RejectedBatchError",
    "Role",
    "Summary",
    "Surface",
    "SurfaceDelta",
    "UnknownIdError",
    "Update",
    "UpdateResult",
    "warm_up",
]
