"""Which nodes are alive and which owns each map, as rows, by the database's clock alone.

A node renews one lease for all its maps. Leases only decide when a map may be taken over: what
keeps a former owner from writing or answering is the map's epoch.
"""

from cotree_server._storage.database import Database

# A node that crashes closes the session that renews its lease, so nobody need wait the lease out.
# A restart of the database closes every session, and says nothing of the nodes.
_ALIVE = """expires > now() AND (
    database_start <> pg_postmaster_start_time()
    OR session_pid IN (SELECT pid FROM pg_stat_activity)
)"""
_LIVE_NODES = f"ARRAY(SELECT address FROM cotree.nodes WHERE {_ALIVE})"
# Rendezvous hashing: a node that joins or leaves moves only its own share.
_HOME = f"""(
    SELECT address FROM unnest({_LIVE_NODES}) AS address
    ORDER BY sha256(convert_to(address || ' ' || maps.name, 'UTF8')) LIMIT 1
)"""
_OWNED = f"coalesce(owner = ANY({_LIVE_NODES}), false)"
_RENEW = f"""
WITH renewed AS (
    INSERT INTO cotree.nodes
    VALUES (%s, now() + make_interval(secs => %s), pg_backend_pid(), pg_postmaster_start_time())
    ON CONFLICT (address) DO UPDATE SET (expires, session_pid, database_start)
        = (excluded.expires, excluded.session_pid, excluded.database_start)
)
SELECT address, extract(epoch FROM expires - clock_timestamp())::float8
FROM cotree.nodes WHERE {_ALIVE}
"""


class Leases:
    """One node's view. A node is known by its address, so its maps return after a restart."""

    def __init__(self, shared: Database, url: str, address: str, seconds: float) -> None:
        self._shared = shared
        #: Renewals never wait for a connection behind other work.
        self._own = Database(url, 1)
        self._address = address
        self._seconds = seconds

    def renew(self) -> dict[str, float]:
        """Extend this node's lease, and give the seconds that each live node has left."""
        rows = self._own.run(_RENEW, (self._address, self._seconds))
        return dict(rows) | {self._address: self._seconds}

    def leave(self) -> None:
        """Free all this node's maps at once."""
        self._own.run(
            "DELETE FROM cotree.nodes WHERE address = %s OR expires < now() - interval '1 day'",
            (self._address,),
        )

    def owner(self, name: str, take_over: bool) -> str | None:
        """Give the map's owner, or "" if no node is alive. With `take_over`, replace a dead one."""
        while True:
            rows = self._shared.run(
                f"SELECT owner, {_OWNED}, epoch FROM cotree.maps WHERE name = %s", (name,)
            )
            if not rows:
                return None
            owner, alive, epoch = rows[0]
            if alive or (owner and not take_over):
                return str(owner)
            for (owner,) in self._shared.run(
                f"UPDATE cotree.maps SET owner = {_HOME}, epoch = epoch + 1"
                f" WHERE name = %s AND epoch = %s AND NOT {_OWNED} RETURNING owner",
                (name, epoch),
            ):
                return str(owner or "")

    def misplaced(self, limit: int) -> list[str]:
        """Name some of this node's maps whose home is another."""
        rows = self._shared.run(
            f"SELECT name FROM cotree.maps WHERE owner = %s AND owner <> {_HOME} LIMIT %s",
            (self._address, limit),
        )
        return [name for (name,) in rows]

    def release(self, name: str) -> None:
        self._shared.run(
            f"UPDATE cotree.maps SET owner = {_HOME}, epoch = epoch + 1"
            " WHERE owner = %s AND name = %s",
            (self._address, name),
        )

    def close(self) -> None:
        self._own.close()
