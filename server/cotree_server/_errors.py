"""Failures as callers see them."""

import logging

from cotree.v1 import types_pb2 as pb
from cotree.wire.errors import REASONS, error_message, reason_message
from cotree_core import (
    CotreeError,
)
from cotree_server._storage.store import DamagedError, FencedError, StoreError, StoreFullError

_STORE_REASONS = (
    (StoreFullError, pb.REASON_STORE_FULL),
    (DamagedError, pb.REASON_MAP_DAMAGED),
    (StoreError, pb.REASON_UNAVAILABLE),
    (FencedError, pb.REASON_UNAVAILABLE),
)

_log = logging.getLogger("cotree.server")


class ServiceError(CotreeError):
    """A failure with its reason, and so its status code. A map takes it for a refusal."""

    def __init__(self, reason: pb.Reason.ValueType, message: str) -> None:
        self.detail = reason_message(reason, message)
        super().__init__(self.detail.message)
        self.reason, self.code = reason, REASONS[reason][1]

    @classmethod
    def stating(cls, detail: pb.Error) -> "ServiceError":
        failure = cls(detail.reason, detail.message)
        failure.detail = detail
        return failure

    def fresh(self) -> "ServiceError":
        """A copy with no traceback, for a failure that is kept and raised many times."""
        return self.stating(self.detail)


def invalid(message: str) -> ServiceError:
    return ServiceError(pb.REASON_INVALID_INPUT, message)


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
    if (
        isinstance(error, CotreeError)
        and (detail := error_message(error)).reason != pb.REASON_INTERNAL
    ):
        return ServiceError.stating(detail)
    if isinstance(error, MemoryError):
        _log.error("out of memory", exc_info=error)
        return ServiceError(pb.REASON_LIMIT, "the system has less memory than max_memory allows")
    for kind, reason in _STORE_REASONS:
        if isinstance(error, kind):
            return ServiceError(reason, str(error))
    _log.error("unexpected failure", exc_info=error)
    return ServiceError(pb.REASON_INTERNAL, f"the server failed with {type(error).__name__}")
