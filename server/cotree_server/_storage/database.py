"""Connections to PostgreSQL. Only a server with such a store imports this.

A commit that waits for a synchronous standby knows no timeout. Cancelling it reports a success and
shows it to other sessions, though a failover may still lose it. So a wait is only ever ended by
breaking the socket, which leaves the commit hidden until a standby has it.
"""

import functools
import logging
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from cotree.wire.hosts import is_loopback
from cotree_server._settings import SetupError
from cotree_server._storage.store import StoreError, StoreFullError

try:
    import psycopg
    from psycopg_pool import ConnectionPool
except ImportError:
    raise SetupError("a PostgreSQL store needs psycopg: pip install 'cotree[postgres]'") from None

Connection = psycopg.Connection[Any]

#: The URL overrides these. They bound the wait for a database that has gone silent.
_DEFAULTS: dict[str, Any] = {
    "application_name": "cotree",
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
    "keepalives_count": 5,
    "tcp_user_timeout": 10_000,
}
#: A standby, such as a demoted primary, would confirm epochs that have passed.
_REQUIRED = {"client_encoding": "utf8", "target_session_attrs": "read-write"}
_SESSION = """
SET client_min_messages = 'warning';
SET default_transaction_isolation = 'read committed';
-- A node that is paused inside a transaction must not keep its locks.
SET idle_in_transaction_session_timeout = '3s';
SET lock_timeout = '10s';
SET jit = off;
SELECT set_config('synchronous_commit', 'on', false)
WHERE current_setting('synchronous_commit') = 'off';
"""
#: The wait for a connection. Once one has been in vain, calls fail quickly until one succeeds.
_WAIT_SECONDS, _OUTAGE_WAIT_SECONDS = 3.0, 0.25

_IS_FREE = "SELECT WHERE pg_try_advisory_xact_lock_shared(%s)"

_log = logging.getLogger("cotree.server")


class StalledError(StoreError):
    """A statement had no answer in time. It may yet commit."""


class UnreplicatedError(psycopg.OperationalError):
    """Someone cancelled a commit's wait for the standby, so only the primary is sure to have it."""


class Witness(NamedTuple):
    """A session that has committed, which made all earlier commits on its server durable.

    A restart shows the commits that no standby has, but it also ends the session.
    """

    #: An advisory lock that it holds.
    lock: int
    #: The one server among those of the URL, as connection parameters.
    server: dict[str, Any]


def _conninfo(url: str) -> str:
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.Error:
        # The parser's own message may quote the password.
        raise SetupError("the store's URL is not one that PostgreSQL accepts") from None
    return psycopg.conninfo.make_conninfo("", **(_DEFAULTS | _tls(given) | given | _REQUIRED))


def _tls(given: dict[str, Any]) -> dict[str, str]:
    """Unless told, libpq would send the password and the maps to any host, even in the clear."""

    def chosen(name: str) -> str:
        return str(given.get(name) or os.environ.get(f"PG{name.upper()}", ""))

    hosts = (chosen("hostaddr") or chosen("host")).split(",")
    # An empty host, a path and a name that starts with @ are Unix sockets.
    is_local = all(host[:1] in "/@" or is_loopback(host) for host in hosts)
    return {} if is_local or chosen("sslmode") or chosen("service") else {"sslmode": "verify-full"}


def _configure(witness: Witness | None, connection: Connection) -> None:
    connection.execute(_SESSION)
    if witness and connection.execute(_IS_FREE, (witness.lock,)).rowcount:
        connection.close()
        raise psycopg.OperationalError("the database has restarted, and nothing has committed yet")


@contextmanager
def _breakable(connection: Connection) -> Iterator[Callable[[], None]]:
    """Give what fails the connection's statement from any thread. Fail an unreplicated commit."""
    warnings: list[str] = []

    def note(notice: psycopg.errors.Diagnostic) -> None:
        if notice.source_function == "SyncRepWaitForLSN":
            warnings.append(str(notice.message_primary))

    try:
        # A copy, since libpq may close its own descriptor, whose number is then used again.
        line = socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM)
    except OSError as error:  # Clients have taken all descriptors, which will pass.
        raise psycopg.OperationalError(str(error)) from error
    with line:

        def break_off() -> None:
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

        connection.add_notice_handler(note)
        try:
            yield break_off
        finally:
            connection.remove_notice_handler(note)
    if warnings:
        raise UnreplicatedError(warnings[0])


def _store_error(error: psycopg.Error) -> StoreError:
    """Callers are not told the details, which name hosts and roles."""
    _log.warning("database failed", extra={"cause": str(error)})
    if not isinstance(error, psycopg.errors.DiskFull):
        return StoreError(f"the database is not available ({type(error).__name__})")
    if error.diag.severity_nonlocalized != "ERROR":
        return StoreError("the database has stopped, as its disk is full")
    return StoreFullError("the database's disk is full, so nothing was written")


class Session:
    """One connection for one thread, made anew after a failure. Each use has so many seconds."""

    def __init__(self, url: str, seconds: float) -> None:
        self._conninfo = _conninfo(url)
        self._seconds = seconds
        self._connection: Connection | None = None
        #: It holds once a use has committed a write.
        self.witness: Witness | None = None

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        overdue = threading.Event()

        def give_up() -> None:
            overdue.set()
            break_off()

        timer = threading.Timer(self._seconds, give_up)
        try:
            self._connection = self._connection or psycopg.connect(self._conninfo, autocommit=True)
            with _breakable(self._connection) as break_off:
                timer.start()
                try:
                    self.witness = self.witness or _introduce(self._connection)
                    yield self._connection
                finally:
                    timer.cancel()
                    timer.join()
        except psycopg.Error as error:
            if overdue.is_set():
                self.close()
                raise StalledError(
                    f"the database is not available: no commit within {self._seconds:g} s,"
                    " as when it has lost its synchronous standby"
                ) from None
            failure = _store_error(error)
            if not isinstance(failure, StoreFullError):
                self.close()
            raise failure from error

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self.witness = None


def _introduce(connection: Connection) -> Witness:
    _configure(None, connection)
    lock, info = secrets.randbits(63), connection.info
    connection.execute("SELECT pg_advisory_lock(%s)", (lock,))
    return Witness(lock, {"host": info.host, "hostaddr": info.hostaddr, "port": info.port})


class Database:
    """A pool whose failures are `StoreError`s. Outside a transaction, each statement commits."""

    def __init__(self, url: str, connections: int) -> None:
        self._conninfo = _conninfo(url)
        self._connections = connections
        #: Guards `_pool` against `_in_use`, so that closing misses no connection.
        self._lock = threading.Lock()
        self._in_use: set[Callable[[], None]] = set()
        self._witness: Witness | None = None
        self._pool: ConnectionPool[Connection] | None = self._new_pool()
        self._wait = _WAIT_SECONDS

    def _new_pool(self) -> "ConnectionPool[Connection]":
        return ConnectionPool(
            self._conninfo,
            kwargs={"autocommit": True} | (self._witness.server if self._witness else {}),
            configure=functools.partial(_configure, self._witness),
            min_size=1,
            max_size=self._connections,
            # The next call starts anew, so a long outage leaves no long back-off behind.
            reconnect_timeout=0.5,
            open=True,
        )

    def follow(self, witness: Witness | None) -> None:
        """Open again, and from now on connect only where this session lives."""
        if self._pool is None or witness != self._witness:
            self.close()
            self._witness, self._wait = witness, _WAIT_SECONDS
            self._pool = self._new_pool()

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        pool, connection = self._pool, None
        if pool is None:
            raise _closed()
        try:
            with pool.connection(self._wait) as connection, _breakable(connection) as break_off:
                with self._lock:
                    if pool is not self._pool:
                        raise _closed()
                    self._in_use.add(break_off)
                self._wait = _WAIT_SECONDS
                try:
                    yield connection
                finally:
                    with self._lock:
                        self._in_use.remove(break_off)
        except psycopg.Error as error:
            if pool is self._pool:
                if connection is None:
                    self._wait = _OUTAGE_WAIT_SECONDS
                elif connection.broken:
                    pool.check()
            raise _store_error(error) from error

    def run(self, statement: str, values: Any = None) -> list[Any]:
        with self.connection() as connection:
            cursor = connection.execute(statement, values, binary=True)
            return cursor.fetchall() if cursor.rownumber is not None else []

    def close(self) -> None:
        """Fail the statements that are under way, and all that come, at once."""
        with self._lock:
            pool, self._pool = self._pool, None
            for break_off in self._in_use:
                break_off()
        if pool is not None:
            pool.close(_OUTAGE_WAIT_SECONDS)


def _closed() -> StoreError:
    return StoreError("the database is not available: this node cannot commit to it")
