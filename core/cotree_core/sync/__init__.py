"""Bringing a map to a whole mesh.

A `Ledger` is the map as a list of polygons. `matching` finds the vertices and faces of the caller's
`Target` in it, and `difference` turns what is left over into a batch of moves and one patch.

Any one-to-one match of vertices gives the right surface, since positions and faces are compared
exactly afterwards. So hashes and guesses decide only how small the difference is.

Several vertices at one position are told apart by the faces round them. If those faces coincide
too, some may be replaced. A face that starts at another corner is the same face. A face that was
never given a winding, such as one that `flip_edge` made, matches in either direction.

Indices are those of the map's last sync. At the first since the map was made or loaded, they are
taken to be in the order of the ids. A map without positions matches by index alone.

If the map's weights are lengths, a sync resets any that were set by hand. Otherwise an edge that
stays keeps its weight, and a new edge weighs 1.
"""
