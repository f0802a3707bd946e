"""Bringing a map to a whole mesh, for the library and the client alike.

A `Ledger` is the map as a list of polygons. `matching` finds the vertices and faces of the caller's
`Target` in it, and `difference` turns what is left over into a batch of moves and one patch.

Any one-to-one match of vertices gives the right surface, since positions and faces are compared
exactly afterwards. So hashes and guesses decide only how small the difference is.
"""
