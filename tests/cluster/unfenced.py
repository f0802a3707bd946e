"""`python -m tests.cluster.unfenced`: a node with the fence cut out, which the tests must catch."""

from cotree_server.__main__ import main
from cotree_server._storage import postgres

_FENCE = " AND maps.epoch = new.epoch AND maps.revision = new.after"


def write_regardless(connection, lease, change, *values):
    connection.execute(f"{change} WHERE key = %s", (*values, lease.key))


if __name__ == "__main__":
    assert _FENCE in postgres._APPEND
    postgres._APPEND = postgres._APPEND.replace(_FENCE, "")
    postgres.PostgresStore.lost = lambda self, leases: []
    postgres._fenced = write_regardless
    main()
