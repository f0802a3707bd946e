"""The client's errors, and how a gRPC failure becomes one."""

import re
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import status_pb2

from cotree.v1 import types_pb2 as pb
from cotree_core.model import errors
from cotree_core.model.errors import CotreeError, InvalidInputError, UnknownIdError


class RejectedBatchError(errors.RejectedBatchError):
    """One update is bad, so none of its batch was applied."""

    #: The update's place in the batch, from 0.
    position: int = 0
    #: The ids that would settle an ambiguous edit.
    choices: tuple[int, ...] = ()

    # Unlike the library's, it is made from its whole message.
    def __init__(self, *args: object) -> None:
        InvalidInputError.__init__(self, *args)
        self.cause = re.sub(r"^update \d+: ", "", str(self))

    def __str__(self) -> str:
        return InvalidInputError.__str__(self)


class MapNotFoundError(CotreeError):
    """The map does not exist, or no longer does."""


class MapReplacedError(MapNotFoundError):
    """The map is gone, and another has its name."""


class MapExistsError(CotreeError):
    """A map has this name already."""


class RevisionMismatchError(CotreeError):
    """The map is not at the expected revision."""

    #: The map's revision.
    revision: int = 0


class CompactedError(CotreeError):
    """The changes after a revision are no longer kept."""


class LimitError(errors.AnyLimitError):
    """A request is past a limit, which the message names."""


class StoreFullError(CotreeError):
    """The server's store is full. Nothing of the request was kept."""


class MapDamagedError(CotreeError):
    """The stored map is damaged."""


class UnauthenticatedError(CotreeError):
    """The token is missing or unknown."""


class PermissionDeniedError(CotreeError):
    """The token does not allow this on this map."""


class UnavailableError(CotreeError):
    """No server answered, for as long as the client retries. An edit may have been applied."""


class DeadlineError(CotreeError, TimeoutError):
    """A call or a wait ran out of time. An edit may have been applied."""


_BY_REASON: dict[int, type[CotreeError]] = {
    pb.REASON_INVALID_INPUT: InvalidInputError,
    pb.REASON_BAD_UPDATE: RejectedBatchError,
    pb.REASON_MAP_NOT_FOUND: MapNotFoundError,
    pb.REASON_MAP_REPLACED: MapReplacedError,
    pb.REASON_UNKNOWN_ID: UnknownIdError,
    pb.REASON_MAP_EXISTS: MapExistsError,
    pb.REASON_REVISION_MISMATCH: RevisionMismatchError,
    pb.REASON_COMPACTED: CompactedError,
    pb.REASON_LIMIT: LimitError,
    pb.REASON_STORE_FULL: StoreFullError,
    pb.REASON_UNAVAILABLE: UnavailableError,
    pb.REASON_MAP_DAMAGED: MapDamagedError,
    pb.REASON_UNAUTHENTICATED: UnauthenticatedError,
    pb.REASON_PERMISSION_DENIED: PermissionDeniedError,
}
#: For a status that gRPC or a proxy made. A broken stream can show as any of the first four.
_BY_CODE: dict[grpc.StatusCode, type[CotreeError]] = {
    grpc.StatusCode.UNAVAILABLE: UnavailableError,
    grpc.StatusCode.CANCELLED: UnavailableError,
    grpc.StatusCode.INTERNAL: UnavailableError,
    grpc.StatusCode.UNKNOWN: UnavailableError,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: LimitError,
    grpc.StatusCode.UNAUTHENTICATED: UnauthenticatedError,
    grpc.StatusCode.PERMISSION_DENIED: PermissionDeniedError,
}


def from_detail(detail: pb.Error) -> CotreeError:
    error = _BY_REASON.get(detail.reason, CotreeError)(detail.message)
    if isinstance(error, RejectedBatchError):
        error.position, error.choices = detail.position, tuple(detail.choices)
    elif isinstance(error, RevisionMismatchError):
        error.revision = detail.revision
    return error


def from_rpc(failure: grpc.RpcError) -> CotreeError:
    trailers: Any = failure.trailing_metadata()
    for key, value in trailers or ():
        if key == "grpc-status-details-bin":
            detail = pb.Error()
            try:
                if any(each.Unpack(detail) for each in status_pb2.Status.FromString(value).details):
                    return from_detail(detail)
            except DecodeError:
                break
    code = failure.code()
    return _BY_CODE.get(code, CotreeError)(f"{code.name}: {failure.details()}")


def rejection(position: int, cause: str) -> RejectedBatchError:
    error = RejectedBatchError(f"update {position}: {cause}")
    error.position = position
    return error


def closed(what: str) -> CotreeError:
    return CotreeError(f"the {what} is closed")
