"""The errors of the library, and the bases of the client's."""


class CotreeError(Exception):
    """Base of every error of the library and the client.

    A client raises this class itself for a fault of the server, or after it is closed.
    """


class InvalidInputError(CotreeError, ValueError):
    """Arrays, a file or an argument that cannot be used. The message names the cause."""


class AnyLimitError(CotreeError):
    """Input, a request or a result is past a limit, which the message names."""


# The client's LimitError stays apart, as `except InvalidInputError` must not catch that one.
class LimitError(InvalidInputError, AnyLimitError):
    """Input or a result past a stated limit."""


class UnknownIdError(InvalidInputError):
    """A query names an edge, vertex or face that the map does not have."""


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
