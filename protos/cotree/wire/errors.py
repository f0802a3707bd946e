"""Errors, to `Error` messages and gRPC statuses and back."""

from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import status_pb2

from cotree.v1 import types_pb2 as pb
from cotree_core.model import errors

_Code = grpc.StatusCode
REASONS: dict[int, tuple[type[errors.CotreeError], grpc.StatusCode]] = {
    pb.REASON_INVALID_INPUT: (errors.InvalidInputError, _Code.INVALID_ARGUMENT),
    pb.REASON_BAD_UPDATE: (errors.RejectedBatchError, _Code.INVALID_ARGUMENT),
    pb.REASON_CROSSING: (errors.CrossingError, _Code.INVALID_ARGUMENT),
    pb.REASON_MAP_NOT_FOUND: (errors.MapNotFoundError, _Code.NOT_FOUND),
    pb.REASON_MAP_REPLACED: (errors.MapReplacedError, _Code.NOT_FOUND),
    pb.REASON_UNKNOWN_ID: (errors.UnknownIdError, _Code.NOT_FOUND),
    pb.REASON_MAP_EXISTS: (errors.MapExistsError, _Code.ALREADY_EXISTS),
    pb.REASON_REVISION_MISMATCH: (errors.RevisionMismatchError, _Code.ABORTED),
    pb.REASON_COMPACTED: (errors.CompactedError, _Code.OUT_OF_RANGE),
    pb.REASON_LIMIT: (errors.LimitError, _Code.RESOURCE_EXHAUSTED),
    pb.REASON_STORE_FULL: (errors.StoreFullError, _Code.RESOURCE_EXHAUSTED),
    pb.REASON_UNAVAILABLE: (errors.UnavailableError, _Code.UNAVAILABLE),
    pb.REASON_MAP_DAMAGED: (errors.MapDamagedError, _Code.DATA_LOSS),
    pb.REASON_UNAUTHENTICATED: (errors.UnauthenticatedError, _Code.UNAUTHENTICATED),
    pb.REASON_PERMISSION_DENIED: (errors.PermissionDeniedError, _Code.PERMISSION_DENIED),
    pb.REASON_INTERNAL: (errors.CotreeError, _Code.INTERNAL),
}
_BY_TYPE: dict[type, Any] = {kind: reason for reason, (kind, _) in REASONS.items()}
#: For a status that gRPC or a proxy made. A broken stream can show as any of the first four.
_BY_CODE: dict[grpc.StatusCode, type[errors.CotreeError]] = {
    _Code.UNAVAILABLE: errors.UnavailableError,
    _Code.CANCELLED: errors.UnavailableError,
    _Code.INTERNAL: errors.UnavailableError,
    _Code.UNKNOWN: errors.UnavailableError,
    _Code.DEADLINE_EXCEEDED: errors.DeadlineError,
    _Code.RESOURCE_EXHAUSTED: errors.LimitError,
    _Code.UNAUTHENTICATED: errors.UnauthenticatedError,
    _Code.PERMISSION_DENIED: errors.PermissionDeniedError,
}
# A status travels in trailers, of which clients accept 8 KiB.
_MAX_TEXT_BYTES = 700
_MAX_CHOICES = 200
_MAX_PLACES = 100


def _short(text: str) -> str:
    return text.encode(errors="replace")[:_MAX_TEXT_BYTES].decode(errors="ignore")


def reason_message(reason: pb.Reason.ValueType, text: str) -> pb.Error:
    return pb.Error(code=REASONS[reason][1].value[0], reason=reason, message=_short(text))


def error_message(error: errors.CotreeError) -> pb.Error:
    reason = next(_BY_TYPE[kind] for kind in type(error).__mro__ if kind in _BY_TYPE)
    message = reason_message(reason, str(error))
    if isinstance(error, errors.RejectedBatchError):
        message.position, message.cause = error.position, _short(error.cause)
        message.choices.extend(error.choices[:_MAX_CHOICES])
    elif isinstance(error, errors.RevisionMismatchError):
        message.revision = error.revision
    elif isinstance(error, errors.CrossingError):
        message.places.extend(x for place in error.places[:_MAX_PLACES] for x in place)
    return message


def error_of(message: pb.Error) -> errors.CotreeError:
    kind, _ = REASONS.get(message.reason, REASONS[pb.REASON_INTERNAL])
    if issubclass(kind, errors.RejectedBatchError):
        return kind(message.position, message.cause, tuple(message.choices))
    if issubclass(kind, errors.RevisionMismatchError):
        return kind(message.message, message.revision)
    if issubclass(kind, errors.CrossingError):
        xyz = message.places
        return kind(message.message, list(zip(xyz[::3], xyz[1::3], xyz[2::3], strict=True)))
    return kind(message.message)


def stated_error(failure: grpc.RpcError) -> pb.Error | None:
    """Give what a server said of a failed call, or None if gRPC or a proxy failed it."""
    trailers: Any = failure.trailing_metadata()
    stated = pb.Error()
    for key, value in trailers or ():
        try:
            if key == "grpc-status-details-bin" and any(
                each.Unpack(stated) for each in status_pb2.Status.FromString(value).details
            ):
                return stated
        except DecodeError:
            break
    return None


def from_rpc(failure: grpc.RpcError) -> errors.CotreeError:
    if (stated := stated_error(failure)) is not None:
        return error_of(stated)
    code = failure.code()
    return _BY_CODE.get(code, errors.CotreeError)(f"{code.name}: {failure.details()}")
