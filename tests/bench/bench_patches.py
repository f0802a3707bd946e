"""Strokes on scans, through `replace_faces` and `sync`, beside building the new mesh anew.

A stroke changes a block of the volume, which is then meshed again. The rebuild is `from_polygons`
plus `generators()` on the very arrays that `sync` gets. Times are medians, in one process, on maps
that have been edited before. Bytes are counted on the socket, from the client to the server.
"""

import collections
import itertools
import statistics
import time

import numpy as np

import cotree
from tests import scans
from tests.bench.report import Report, median_seconds
from tests.faults.proxy import Proxy

STROKES, SYNCS = 40, 5
#: In cells. All faces that a stroke changes, and their neighbours, are this near to its block.
MARGIN = 4

Tap = collections.namedtuple("Tap", ["recv", "shutdown"])


def triangles_near(mesh, low, high):
    """The index of each face in a box, and of its vertices, by their positions."""
    positions, faces = mesh
    near = np.flatnonzero(((positions >= low) & (positions <= high)).all(axis=1)[faces[:, 0]])
    triangles = [tuple(map(tuple, corners)) for corners in positions[faces[near]].tolist()]
    corners = (corner for triangle in triangles for corner in triangle)
    vertices = dict(zip(corners, faces[near].ravel().tolist(), strict=True))
    return dict(zip(triangles, near.tolist(), strict=True)), vertices


def sculpted(width, strokes=STROKES):
    """The first few meshes, the last, and each stroke's box in the first, the old and the new."""
    volume, random = scans.scan_volume(width), np.random.default_rng(0)
    meshes, boxes = [mesh := scans.mesh_of(volume)], []
    for _ in range(strokes):
        old_volume, old_mesh = volume.copy(), mesh
        scans.stroke(volume, random)
        cells = np.transpose(np.unravel_index(np.flatnonzero(volume != old_volume), volume.shape))
        box, mesh = (cells.min(axis=0) - MARGIN, cells.max(axis=0) + MARGIN), scans.mesh_of(volume)
        boxes.append([triangles_near(one, *box) for one in (meshes[0], old_mesh, mesh)])
        meshes += [mesh] * (len(meshes) <= SYNCS + 1)
    return meshes, mesh, boxes


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def rebuild(positions, faces):
    built = cotree.Map.from_polygons(faces, positions)
    built.generators()
    return built


def patches(shape, boxes):
    """The arguments of `replace_faces` for each stroke. Apply each before asking for the next."""
    face_ids, vertex_ids = {}, {}
    for (first_faces, first_vertices), (old_faces, old_vertices), (faces, _) in boxes:
        face_ids, vertex_ids = first_faces | face_ids, first_vertices | vertex_ids
        added = [face for face in faces if face not in old_faces]
        corners = dict.fromkeys(corner for face in added for corner in face)
        new = [corner for corner in corners if corner not in old_vertices]
        vertex_ids |= {corner: shape.next_ids[1] + place for place, corner in enumerate(new)}
        removed = np.array([face_ids[face] for face in old_faces if face not in faces], np.int64)
        polygons = np.array([[vertex_ids[corner] for corner in face] for face in added], np.int64)
        face_ids |= zip(added, itertools.count(shape.next_ids[2]))
        yield removed, polygons, np.array(new)


def patch_times(first, last, boxes):
    """The seconds and the faces, removed and added, of each stroke but the first."""
    shape, rows = rebuild(*first), []
    for removed, added, points in patches(shape, boxes):
        seconds, _ = timed(shape.replace_faces, removed, added, points)
        rows.append((seconds, len(removed) + len(added)))
    assert shape.summary() == rebuild(*last).summary()
    return np.transpose(rows[1:])


def shuffled(mesh, random):
    """With its vertices and faces in random order, and each face from a random corner."""
    positions, faces = mesh
    order = random.permutation(len(positions))
    turns = (random.integers(3, size=(len(faces), 1)) + np.arange(3)) % 3
    turned = np.take_along_axis(faces[random.permutation(len(faces))], turns, axis=1)
    return positions[order], np.argsort(order)[turned]


def sync_rows(report, order, meshes):
    shape, rows = rebuild(*meshes[0]), []
    first, _ = timed(shape.sync, *meshes[1])
    for mesh in meshes[2:]:
        (own, synced), (anew, built) = timed(shape.sync, *mesh), timed(rebuild, *mesh)
        assert synced.summary == built.summary()
        rows.append((own, timed(shape.generators)[0] + own, anew))
    own, with_loops, anew = np.median(rows, axis=0)
    report.add(f"sync, {order}", 1e3 * own, "ms")
    report.add(f"rebuild, {order}", 1e3 * anew, "ms")
    report.add(f"sync faster than the rebuild, {order}", anew / own, "×", at_least=2)
    report.add(f"the same with generators() after each sync, {order}", anew / with_loops, "×")
    report.add(f"first sync, which also prepares the map, {order}", 1e3 * first, "ms")


class CountingProxy(Proxy):
    def __init__(self, target):
        super().__init__(target)
        self.counts = collections.Counter()

    def _pump(self, source, sink):
        def receive(size):
            data = source.recv(size)
            self.counts["received" if source in self._sockets else "sent"] += len(data)
            return data

        super()._pump(Tap(receive, source.shutdown), sink)


def client_rows(report, order, meshes):
    with cotree.embedded() as address:
        proxy = CountingProxy(int(address.rpartition(":")[2]))
        with cotree.Client(proxy.address) as client:

            def traffic(work, *arguments):
                proxy.counts.clear()
                return *timed(work, *arguments), proxy.counts["sent"], proxy.counts["received"]

            _, remote, whole, _ = traffic(client.create, "scan", meshes[0])
            *_, fetched = traffic(remote.sync, *meshes[1])
            seconds, _, sent, _ = zip(*(traffic(remote.sync, *m) for m in meshes[2:]), strict=True)
            filling, filled = timed(client.create("empty").sync, *meshes[-1])
            assert filled.summary == remote.info().summary
        proxy.close()
    report.add(f"upload of the whole mesh, {order}", whole / 1e6, "MB")
    report.add(f"sent by a sync, at most, {order}", max(sent) / 1e3, "kB")
    report.add(f"share of the upload, {order}", 100 * max(sent) / whole, "%", at_most=1)
    report.add(f"sync through the client, {order}", 1e3 * statistics.median(seconds), "ms")
    report.add(f"fetched by a client's first sync, {order}", fetched / 1e6, "MB")
    report.add(f"sync into an empty map through the client, {order}", filling, "s")


def main():
    cotree.warm_up()
    report, face_seconds = Report("patches"), {}
    for name, width in ("small", scans.SMALL), ("large", scans.LARGE):
        meshes, last, boxes = sculpted(width)
        seconds, faces = patch_times(meshes[0], last, boxes)
        face_seconds[name] = np.median(seconds / faces)
        report.add(f"replace_faces, {name} scan", 1e3 * np.median(seconds), "ms")
        report.add(f"faces removed and added by it, {name} scan", np.median(faces))
    anew = median_seconds(lambda: rebuild(*last), 5)
    report.add("rebuild, large scan", 1e3 * anew, "ms")
    report.add("replace_faces faster than the rebuild", anew / np.median(seconds), "×", at_least=50)
    ratio = face_seconds["large"] / face_seconds["small"]
    report.add("time a face, large scan over small", ratio, "×", at_most=2)

    random = np.random.default_rng(0)
    orders = {"marching cubes' order": meshes, "shuffled": [shuffled(m, random) for m in meshes]}
    for order, sequence in orders.items():
        sync_rows(report, order, sequence)
        client_rows(report, order, sequence)


if __name__ == "__main__":
    main()
