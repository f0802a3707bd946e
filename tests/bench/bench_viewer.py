"""What an edit costs the viewer, on a small and on a large scan.

A cost is the CPU time to take an event and draw what it changed, for a page with its first layers.
"""

import time

import numpy as np

import cotree
from cotree_cli._drawing.scene import Scene
from tests import scans
from tests.bench.report import Report

MOVES, STROKES = 100, 6
TOPICS = "summary", "surface", "handles", "cutset", "tree", "cotree", "leftover"


def draw(scene, seen):
    scene.settle()
    for layer in "surface", "handles":
        scene.pieces(layer, seen)


def costs(client, width):
    """The seconds for the whole picture, for a move and for a stroke."""
    remote = client.create(f"scan-{width}", scans.scan(width))
    volume, random = scans.scan_volume(width), np.random.default_rng(0)

    def last_edit():
        event, seen, start = next(watch), Scene.now(), time.thread_time()
        scene.take(event)
        draw(scene, seen)
        return time.thread_time() - start

    with remote.watch(*TOPICS) as watch:
        snapshot, start = next(watch), time.thread_time()
        draw(scene := Scene(snapshot, None, False), 0)
        whole, strokes, moves = time.thread_time() - start, [], []
        for _ in range(STROKES):
            scans.stroke(volume, random)
            remote.sync(*scans.mesh_of(volume))
            strokes.append(last_edit())
        for vertex in random.choice(remote.snapshot().vertex_ids, MOVES):
            remote.move_vertex(vertex, remote.position(vertex) + 0.05)
            moves.append(last_edit())
    return whole, np.median(moves), np.median(strokes)


def main():
    report = Report("viewer")
    with cotree.embedded() as address, cotree.Client(address) as client:
        small, large = (costs(client, width) for width in (scans.SMALL, scans.LARGE))
    report.add("the whole large scan", large[0], "s")
    for place, edit in (1, "a move"), (2, "a stroke"):
        report.add(f"{edit} on the large scan", 1e3 * large[place], "ms")
        report.add(f"{edit}, against the small scan", large[place] / small[place], "×", at_most=3)


if __name__ == "__main__":
    main()
