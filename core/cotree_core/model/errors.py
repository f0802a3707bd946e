"""The errors of the library and the client."""

from collections.abc import Sequence


class CotreeError(Exception):
    """Base of every error of the library and the client.

    A client raises this class itself for a fault of the server, or after it is closed.
    """


class InvalidInputError(CotreeError, ValueError):
    """Arrays, a file or an argument that cannot be used. The message names the cause."""


class LimitError(InvalidInputError):
    """Input, a request or a result is past a limit, which the message names."""


class UnknownIdError(InvalidInputError):
    """A query names an edge, vertex or face that the map does not have."""


class CrossingError(InvalidInputError):
    """A repair would make triangles cross.

    `places` has the centre of each such triangle; from a server, of 100 at most.
    """

    def __init__(self, message: str, places: Sequence[tuple[float, float, float]] = ()) -> None:
        super().__init__(message)
        self.places = list(places)


class RejectedBatchError(InvalidInputError):
    """One update of a batch is bad, so none was applied.

    `position` counts from 0. `choices` holds the ids that would settle an ambiguous request.
    """

    def __init__(self, position: int, cause: str, choices: tuple[int, ...] = ()) -> None:
        super().__init__(position, cause, choices)
        self.position = position
        self.cause = cause
        self.choices = choices

    def __str__(self) -> str:
        return f"update {self.position}: {self.cause}"


class CancelledError(CotreeError):
    """A progress callback asked a long query to stop."""


class InvariantError(CotreeError):
    """`Map.check` found the map inconsistent, which is a fault of the library."""


class MapNotFoundError(CotreeError):
    """The map does not exist, or no longer does."""


class MapReplacedError(MapNotFoundError):
    """The map is gone, and another has its name."""


class MapExistsError(CotreeError):
    """A map has this name already."""


class RevisionMismatchError(CotreeError):
    """The map is not at the expected revision."""

    def __init__(self, message: str, revision: int = 0) -> None:
        super().__init__(message)
        #: The map's revision.
        self.revision = revision


class CompactedError(CotreeError):
    """The changes after a revision are no longer kept."""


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
