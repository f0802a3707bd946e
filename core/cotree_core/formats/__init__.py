"""Reading and writing meshes, maps and update files.

These faults of a mesh are fixed when it is read, each with a note:

- A corner that is repeated next to itself, or a spike such as `a, b, a`, is taken out of its face.
  A face with fewer than three corners left is dropped.
- A face may pass a vertex twice, as round a keyhole. It is dropped only if it alone gives an edge a
  third face.
- Of duplicate faces one stays, if that leaves a surface. Two coincident faces that form a component
  of their own both stay.
- Back-to-back faces are both dropped, if the other faces at their edges pair up without them. So is
  the wall between two solids that share whole faces.
- At a non-manifold vertex, the fan with the earliest face keeps the id.

With `weld`, each vertex in turn merges into the first unmerged vertex within the tolerance, so none
moves further than that. A tolerance near the length of the edges can make non-manifold edges.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
