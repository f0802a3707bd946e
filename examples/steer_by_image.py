"""Let an image decide which handles of its surface stay, and how the others go.

It needs scikit-image. The image shows a plate with three holes and a thin arch. One hole is real.
The other two are only dim, and a faint streak makes the arch.
"""

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

import cotree

LEVEL = 0.5

image = np.zeros((48, 24, 20))
image[4:44, 4:20, 4:8] = 1
image[8:12, 10:14] = 0  # the real hole
image[18:22, 10:14, 4:8] = image[26:29, 10:13, 4:8] = 0.4
image[34:42, 11:13, 8:14] = 0.6
image[36:40, 11:13, 8:12] = 0
mesh = cotree.load(marching_cubes(image, LEVEL))


def decide(handle: cotree.loops.Handle) -> str:
    """Remove a handle if the image is close to the level in the middle of its loop."""
    (value,) = ndimage.map_coordinates(image, np.transpose([handle.center]), order=1)
    if abs(value - LEVEL) > 0.25:
        return "keep"
    return "cut" if handle.kind == "handle" else "fill"


repaired = cotree.loops.repair(mesh, decide=decide)
for loop in repaired.removed:
    print(f"removed a {loop.kind} at", np.round(loop.center))
print(f"genus {mesh.genus} became {cotree.Map.from_surface(repaired).genus}")
