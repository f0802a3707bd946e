"""Several nodes on one PostgreSQL store: who owns each map, and how calls get there.

A map's home is chosen among the live nodes by a hash of its name and their addresses. When a node
joins, it loads its kernels, and then only its own share of the maps moves. Each node renews its
lease five times in the lease's length, and at least once a second. A silent node's maps are free
after nine tenths of the lease, which leaves time for the takeover. When a node's process dies, its
database session closes, which ends its lease at once.

Safety rests on each map's epoch, and on no clock. A commit is one statement that checks the epoch
and the head revision. A read or a rejection is answered only after the database has confirmed the
epoch, and a progress notice needs such a confirmation from the last 0.1 s.

A call for another node's map is passed on as bytes, by one hop at most, and takes one of the
owner's `max_streams`. `ListMaps` and `CreateMap` are served where they arrive. Watches are relayed.
Nodes have no token of their own: a forwarded call carries its caller's token, which both nodes
check, and a relay runs under the token of its first subscriber.

A node uses the database only while its renewals commit, and connects only to a server that accepts
writes. Without a working database, its watches stay open but get no progress notices. It waits for
a stalled commit for the length of a lease, and for at least 3 s. Held commits keep up to 13 of its
sessions, and retries add none.

An edit that ended with UNAVAILABLE may be on the primary alone, where a failover would lose it, so
it must not be served until a standby has it. PostgreSQL shows such a commit early in two cases:

- Someone cancels its wait, or ends its session. Its writer takes that for a failure. A map is
  loaded only after a further commit, which waits for all earlier ones. `ListMaps`, a retried
  `CreateMap` and a call for a missing map make such a commit too.
- The primary restarts. So a new connection is used only if the session of the last renewal lives on
  its server.
"""
