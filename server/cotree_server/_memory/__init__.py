"""The accounting of memory: what work will take, and whether there is room for it.

The limit `max_memory` leaves out 768 MiB for the interpreter, the libraries, the kernels and what
the allocator keeps, and gRPC's buffers of 4 MiB each way for each call. With glibc,
MALLOC_MMAP_THRESHOLD_=131072 makes the allocator keep little, at a cost in page faults. A sixteenth
of the limit is set apart for decoding requests, and about as much for small work, so that large
work holds up no small edit.

- A request that does not fit waits, and edits go first. It gets LIMIT after twice `stall_seconds`,
  or if the waiters would block one another.
- A request gets LIMIT at once if it could never fit beside its map, and so does a batch that would
  work in more than a quarter of the memory. A sync cannot be split, and has no such bound.
- An upload or an edit gets LIMIT if the map could then no longer be loaded, edited and compacted. A
  map that is past that point already still loads if it needs under twice the memory, and the peak
  may then be higher than the stated one.
- If the traced loops of the generators topic outgrow the room, their subscriptions end with
  UNAVAILABLE, and wait for room as they resume.
- A slow client of an upload or of a large result gets UNAVAILABLE once it has kept others waiting
  for `stall_seconds` in all.
"""
