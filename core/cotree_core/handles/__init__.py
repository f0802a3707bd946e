"""Tracked handles: a short homology basis that follows the edits of a map.

`view` reads the map, and `watch` finds the loops that an edit bears on. `nearby` mends them round
the edit, and `basis` proves by their crossings that they are a basis again, and keeps them short.
`naming` hands the ids on, and `tracker` takes these steps in turn.
"""
