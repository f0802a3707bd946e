"""Failures as callers see them."""

import logging

import grpc

from cotree.v1 import types_pb2 as pb
from cotree_core import (
    CotreeError,
    InvalidInputError,
    LimitError,
    RejectedBatchError,
    UnknownIdError,
)
from cotree_server._storage.store import DamagedError, FencedError, StoreError, StoreFullError

_CODES = {
    pb.REASON_INVALID_INPUT: grpc.StatusCode.INVALID_ARGUMENT,
    pb.REASON_BAD_UPDATE: grpc.StatusCode.INVALID_ARGUMENT,
    pb.REASON_MAP_NOT_FOUND: grpc.StatusCode.NOT_FOUND,
    pb.REASON_MAP_REPLACED: grpc.StatusCode.NOT_FOUND,
    pb.REASON_UNKNOWN_ID: grpc.StatusCode.NOT_FOUND,
    pb.REASON_MAP_EXISTS: grpc.StatusCode.ALREADY_EXISTS,
    pb.REASON_REVISION_MISMATCH: grpc.StatusCode.ABORTED,
    pb.REASON_COMPACTED: grpc.StatusCode.OUT_OF_RANGE,
    pb.REASON_LIMIT: grpc.StatusCode.RESOURCE_EXHAUSTED,
    pb.REASON_STORE_FULL: grpc.StatusCode.RESOURCE_EXHAUSTED,
    pb.REASON_UNAVAILABLE: grpc.StatusCode.UNAVAILABLE,
    pb.REASON_MAP_DAMAGED: grpc.StatusCode.DATA_LOSS,
    pb.REASON_UNAUTHENTICATED: grpc.StatusCode.UNAUTHENTICATED,
    pb.REASON_PERMISSION_DENIED: grpc.StatusCode.PERMISSION_DENIED,
    pb.REASON_INTERNAL: grpc.StatusCode.INTERNAL,
}
_REASONS = (
    (UnknownIdError, pb.REASON_UNKNOWN_ID),
    (LimitError, pb.REASON_LIMIT),
    (InvalidInputError, pb.REASON_INVALID_INPUT),
    (StoreFullError, pb.REASON_STORE_FULL),
    (DamagedError, pb.REASON_MAP_DAMAGED),
    (FencedError, pb.REASON_UNAVAILABLE),
    (StoreError, pb.REASON_UNAVAILABLE),
)
# A status travels in trailers, of which clients accept 8 KiB.
_MAX_MESSAGE_BYTES = 700
_MAX_CHOICES = 200

_log = logging.getLogger("cotree.server")


class ServiceError(CotreeError):
    """A failure with its reason, and so its status code. A map takes it for a refusal."""

    def __init__(self, reason: pb.Reason.ValueType, message: str) -> None:
        message = message.encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
        super().__init__(message)
        self.reason = reason
        self.code = _CODES[reason]
        self.detail = pb.Error(code=self.code.value[0], reason=reason, message=message)

    def fresh(self) -> "ServiceError":
        """A copy with no traceback, for a failure that is kept and raised many times."""
        copy = ServiceError(self.reason, str(self))
        copy.detail = self.detail
        return copy


def invalid(message: str) -> ServiceError:
    return ServiceError(pb.REASON_INVALID_INPUT, message)


def unknown_topic(topic: int) -> ServiceError:
    """Clients fall back on older topics when they read this very message."""
    return invalid(f"unknown topic {topic}")


def past_limit(what: str, setting: str, limit: int) -> ServiceError:
    return ServiceError(pb.REASON_LIMIT, f"{what}: the limit {setting} is {limit}")


def not_found(name: str) -> ServiceError:
    return ServiceError(pb.REASON_MAP_NOT_FOUND, f"there is no map {name!r}")


def replaced(name: str) -> ServiceError:
    message = f"the map {name!r} is another than the one with this uid"
    return ServiceError(pb.REASON_MAP_REPLACED, message)


def moved(name: str) -> ServiceError:
    return ServiceError(pb.REASON_UNAVAILABLE, f"the map {name!r} has moved to another node")


def stopping() -> ServiceError:
    return ServiceError(pb.REASON_UNAVAILABLE, "the server is stopping")


def release_frames(error: BaseException) -> None:
    """They often hold the future that holds the error, and that cycle keeps whole maps alive."""
    error.__traceback__ = None


def explain(error: BaseException) -> ServiceError:
    """Say what any exception means to a caller, and be done with it."""
    failure = _meaning(error)
    release_frames(error)
    return failure


def _meaning(error: BaseException) -> ServiceError:
    if isinstance(error, ServiceError):
        return error.fresh()
    if isinstance(error, RejectedBatchError):
        rejection = ServiceError(pb.REASON_BAD_UPDATE, str(error))
        rejection.detail.position = error.position
        rejection.detail.cause = str(rejection).partition(": ")[2]
        rejection.detail.choices.extend(error.choices[:_MAX_CHOICES])
        return rejection
    if isinstance(error, MemoryError):
        _log.error("out of memory", exc_info=error)
        return ServiceError(pb.REASON_LIMIT, "the system has less memory than max_memory allows")
    for kind, reason in _REASONS:
        if isinstance(error, kind):
            return ServiceError(reason, str(error))
    _log.error("unexpected failure", exc_info=error)
    return ServiceError(pb.REASON_INTERNAL, f"the server failed with {type(error).__name__}")
