"""The client's errors, and how a gRPC failure becomes one."""

from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import status_pb2

from cotree.v1 import types_pb2 as pb
from cotree_core.model.errors import CompactedError as CompactedError
from cotree_core.model.errors import CotreeError as CotreeError
from cotree_core.model.errors import DeadlineError as DeadlineError
from cotree_core.model.errors import InvalidInputError as InvalidInputError
from cotree_core.model.errors import LimitError as LimitError
from cotree_core.model.errors import MapDamagedError as MapDamagedError
from cotree_core.model.errors import MapExistsError as MapExistsError
from cotree_core.model.errors import MapNotFoundError as MapNotFoundError
from cotree_core.model.errors import MapReplacedError as MapReplacedError
from cotree_core.model.errors import PermissionDeniedError as PermissionDeniedError
from cotree_core.model.errors import RejectedBatchError as RejectedBatchError
from cotree_core.model.errors import RevisionMismatchError as RevisionMismatchError
from cotree_core.model.errors import StoreFullError as StoreFullError
from cotree_core.model.errors import UnauthenticatedError as UnauthenticatedError
from cotree_core.model.errors import UnavailableError as UnavailableError
from cotree_core.model.errors import UnknownIdError as UnknownIdError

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
    if detail.reason == pb.REASON_BAD_UPDATE:
        return RejectedBatchError(detail.position, detail.cause, tuple(detail.choices))
    if detail.reason == pb.REASON_REVISION_MISMATCH:
        return RevisionMismatchError(detail.message, detail.revision)
    return _BY_REASON.get(detail.reason, CotreeError)(detail.message)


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
    return RejectedBatchError(position, cause)


def closed(what: str) -> CotreeError:
    return CotreeError(f"the {what} is closed")
