"""Follow the handles of a corroding plate, and plot their girths in corrosion.png.

It needs scikit-image and matplotlib.
"""

from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import laplace
from skimage.measure import marching_cubes

import cotree

# The plate is where the field is negative. It corrodes fastest in a few pits.
x, y, z = np.ogrid[-32:33, -22:23, -7:8]
field = np.hypot(np.maximum(np.hypot(x / 1.45, y) - 16.5, 0), z) - 3.6
pits = [(-17, -3, 1.0), (-3, 9, 0.75), (1, -9, 0.55), (18, 2, 0.42)]
rate = sum(speed * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 32) for a, b, speed in pits)

shown = [10, 26, 44, 62]
figure, axes = plt.subplot_mosaic(
    [shown, ["girths"] * len(shown)],
    per_subplot_kw={tuple(shown): {"projection": "3d", "computed_zorder": False}},
    figsize=(11, 5),
    gridspec_kw={"left": 0.06, "right": 0.95, "top": 0.93, "hspace": 0, "wspace": 0},
)
plate, girths = cotree.Map(), defaultdict(dict)
plate.tracked_handles()  # From now on, each result says what happened to the handles.
for step in range(80):
    field = field + 0.45 * rate + 0.004 * laplace(field)
    V, F, _, _ = marching_cubes(field, 0)  # A new mesh at every step.
    changes = plate.sync(V, F).handles
    for verb, handles in ("born", changes.born), ("died", changes.died):
        for handle in handles:
            print(f"step {step}: handle {handle.id} {verb}, girth {handle.length:.1f}")
    for handle in plate.tracked_handles():
        girths[handle.id][step] = handle.length
    if view := axes.get(step):
        view.plot_trisurf(*V.T, triangles=F, color="lightsteelblue", lw=0, aa=False, clip_on=False)
        for handle in plate.tracked_handles():
            view.plot(*handle.loops[0].positions.T, f"C{handle.id}", lw=2.5, clip_on=False)
        view.set_box_aspect(np.ptp(V, axis=0), zoom=1.4)
        view.view_init(55, -80)
        view.set_title(f"step {step}: genus {plate.genus}")
        view.set_axis_off()

for number, history in girths.items():
    line = list(history), list(history.values())
    axes["girths"].plot(
        *line, "o-", markevery=[0, -1], color=f"C{number}", label=f"handle {number}"
    )
axes["girths"].set(xlabel="step", ylabel="girth", ylim=0)
axes["girths"].legend()
figure.savefig("corrosion.png")
