"""The tables in PostgreSQL, and their upgrades."""

from contextlib import closing

from cotree_server._settings import SetupError
from cotree_server._storage.database import Connection, Session
from cotree_server._storage.store import FORMAT, StoreError

#: Format 1. A new store is upgraded like an old one, so that the two cannot differ.
_SCHEMA = """
CREATE TABLE cotree.format (version integer NOT NULL);
INSERT INTO cotree.format VALUES (1);
CREATE TABLE cotree.nodes (
    address text PRIMARY KEY,
    expires timestamptz NOT NULL,
    session_pid integer NOT NULL,
    database_start timestamptz NOT NULL
);
CREATE TABLE cotree.maps (
    key bigint PRIMARY KEY,
    name text COLLATE "C" NOT NULL UNIQUE,
    uid text NOT NULL,
    creation_key bytea NOT NULL,
    description bytea NOT NULL,
    revision bigint NOT NULL,
    snapshot_revision bigint NOT NULL,
    logs_surface boolean NOT NULL,
    owner text,
    epoch bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 50);
CREATE TABLE cotree.snapshots (
    key bigint, revision bigint, part integer, data bytea NOT NULL,
    PRIMARY KEY (key, revision, part)
);
CREATE TABLE cotree.log (
    key bigint, revision bigint, data bytea NOT NULL,
    PRIMARY KEY (key, revision)
);
-- Spare commits the attempt to compress.
ALTER TABLE cotree.snapshots ALTER data SET STORAGE EXTERNAL;
ALTER TABLE cotree.log ALTER data SET STORAGE EXTERNAL;
"""
#: What leads from each format to the next.
_UPGRADES = {
    1: "ALTER TABLE cotree.maps ADD COLUMN logs_cutset boolean NOT NULL DEFAULT false",
    2: "CREATE TABLE cotree.handles"
    " (key bigint PRIMARY KEY, revision bigint NOT NULL, data bytea NOT NULL)",
}
#: Orders the creation of the schema and of maps, over all nodes.
LOCK_CATALOGUE = f"SELECT pg_advisory_xact_lock({int.from_bytes(b'CoTr')})"
_LIVE_NODES = "SELECT FROM cotree.nodes WHERE expires > now()"
_PATIENCE_SECONDS = 20.0


def prepare_schema(url: str) -> None:
    """Make the tables unless they exist, upgrade an earlier format, and refuse a later one."""
    try:
        with (
            closing(Session(url, _PATIENCE_SECONDS)) as session,
            session.connection() as connection,
            connection.transaction(),
        ):
            _upgrade(connection)
    except StoreError as error:
        raise SetupError(f"cannot open the PostgreSQL store: {error.__cause__ or error}") from None


def _upgrade(connection: Connection) -> None:
    connection.execute("SET LOCAL idle_in_transaction_session_timeout = '30s'")
    connection.execute(LOCK_CATALOGUE)
    # Plain queries see what the last holder of the lock made; cached look-ups may not.
    if not connection.execute("SELECT FROM pg_namespace WHERE nspname = 'cotree'").rowcount:
        connection.execute("CREATE SCHEMA cotree")
    if not connection.execute("SELECT FROM pg_tables WHERE schemaname = 'cotree'").rowcount:
        connection.execute(_SCHEMA)
    [(version,)] = connection.execute("SELECT max(version) FROM cotree.format")
    if version not in range(1, FORMAT + 1):
        raise SetupError(f"the store has format {version}, but this Cotree reads 1 to {FORMAT}")
    # Such a node would replay this release's log with the edits of its own.
    if version < FORMAT and connection.execute(_LIVE_NODES).rowcount:
        raise SetupError(
            f"nodes of an earlier release are using this store, which has format {version}:"
            " stop them all, and then start the new ones"
        )
    for earlier in range(version, FORMAT):
        connection.execute(_UPGRADES[earlier])
        connection.execute("UPDATE cotree.format SET version = %s", (earlier + 1,))
