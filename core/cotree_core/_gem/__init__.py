"""The graph-encoded map: flags, their cycles, and the ids of vertices and faces."""
