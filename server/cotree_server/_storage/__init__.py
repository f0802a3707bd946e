"""What is kept on disk, and the stores that keep it.

The stored format holds public ids and plain arrays, and nothing of the kernels' memory layout.
SQLite's `application_id` is "CoTr" and its `user_version` is the format's number. A server refuses
a later format. It upgrades an earlier one in one short transaction, which rewrites no snapshot and
no record. `backup` and `restore` keep the format that they find.

The table `maps` has a row for each map, with a `MapInfo` message of its latest revision. The table
`snapshots` has the parts of a snapshot, and `log` has a record for each revision. PostgreSQL holds
the same bytes, and adds each map's owner and epoch, and the tables `nodes` and `format`.

All numbers are little-endian. Each blob starts with the 16-bit number 1 and a CRC-32. That checksum
covers three 64-bit numbers and then the value. The numbers are the map's key, the revision, and the
part's number, which is -1 for a `MapInfo` and -2 for a log record.

Part 0 of a snapshot is JSON that gives the shapes of its arrays. The arrays follow in that order,
cut into parts of 2 MiB, with the types that `snapshots` lists. Only an unweighted map stores
`roles`, as 1 for tree, 2 for cotree and 3 for leftover. A receipt has 28 bytes: a revision, 16
bytes of its idempotency key's SHA-256, and the CRC-32 of its updates. A snapshot of format 1 has no
`originals` and no `first_flags`, so each fan of a non-manifold vertex in it is a vertex of its own.

A log record starts with 32-bit numbers: the counts of its detail and surface sections, and then the
length of every section. The sections are the fields of `records.Record`, in order, where the role 0
means removed. A record of format 1 ends before the cutset. Later ones go on with the count of their
cutset sections, their lengths and those sections, and from format 3 on with their format's number.

Loading replays the log on the snapshot, with each edit as it worked in its record's format. It
restores an unweighted map's roles from the logged changes, and compares the outcome with the stored
`MapInfo`.
"""
