"""Take the pictures of the viewer in the manual: `python -m docs.record_viewer`.

It needs the extra `dev`, and Chromium on PATH.
"""

import io
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import cotree
from cotree_cli.load.scan import mesh_of
from cotree_core.model.arrays import Floats
from tests.cli.browser import browser_page
from tests.cli.running import interrupt, process

IMAGES = Path(__file__).parent / "images"
_WIDTH, _HEIGHT, _COLOURS = 900, 600, 128
_STROKE_MILLISECONDS, _PAUSE_MILLISECONDS, _DRAWING_MILLISECONDS = 220, 1100, 400
#: Each drag of the brush: whether it adds, its radius, where it starts and ends, and its strokes.
_DRAGS = [
    (True, 3.2, (-11, 0, 0), (11, 0, 0), 7),
    (True, 3.0, (0, 3, 0), (0, 12, 0), 4),
    (False, 4.2, (0, -26, 0), (0, -12, 0), 5),
    (False, 4.9, (-7.2, 0.1, 6.3), (-7.2, 0.1, 0.3), 3),
]


def volumes() -> Iterator[Floats]:
    x, y, z = np.ogrid[-32:32, -32:32, -12:12]
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((64, 64, 24)), 1.5)
    volume = np.hypot(np.hypot(x, y) - 19, z / 0.7) - 5.5 + noise * (0.3 / noise.std())
    yield volume
    for adds, radius, start, end, strokes in _DRAGS:
        for a, b, c in np.linspace(start, end, strokes):
            ball = np.sqrt((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) - radius
            volume = np.minimum(volume, ball) if adds else np.maximum(volume, -ball)
            yield volume


def photograph_pretzel() -> None:
    script = [sys.executable, IMAGES.parents[1] / "examples/pretzel.py"]
    with TemporaryDirectory() as folder:
        path = Path(folder, "pretzel.obj")
        path.write_bytes(subprocess.check_output(script))
        arguments = "view", path, "--port", 0, "--no-browser"
        with process(*arguments) as viewer, browser_page(1100, 640) as page:
            page.goto(viewer.stdout.readline().strip())
            page.get_by_text("Revision: 0").wait_for()
            page.wait_for_timeout(_DRAWING_MILLISECONDS)
            page.screenshot(path=IMAGES / "viewer.png")


def record_sculpting() -> None:
    meshes = [mesh_of(volume) for volume in volumes()]
    frames, genera = [], []
    with cotree.embedded() as address, cotree.Client(address) as client:
        torus = client.create("torus", meshes[0])
        arguments = "view", "torus", "--server", address, "--port", 0, "--no-browser"
        with process(*arguments) as viewer, browser_page(_WIDTH, _HEIGHT) as page:
            page.goto(viewer.stdout.readline().strip())
            for mesh in meshes:
                synced = torus.sync(*mesh)
                page.get_by_text(f"Revision: {synced.revision}", exact=True).wait_for()
                page.wait_for_timeout(_DRAWING_MILLISECONDS)
                frames.append(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
                genera.append(synced.summary.genus)
            interrupt(viewer)
    # With one palette, a frame needs to hold only what differs from the one before.
    palette = Image.fromarray(np.vstack(frames)).quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    is_news = np.diff(genera, prepend=-1) != 0
    is_news[-1] = True
    durations = np.where(is_news, _PAUSE_MILLISECONDS, _STROKE_MILLISECONDS).tolist()
    first.save(
        IMAGES / "sculpting.gif", save_all=True, append_images=rest, duration=durations, loop=0
    )


if __name__ == "__main__":
    photograph_pretzel()
    record_sculpting()
