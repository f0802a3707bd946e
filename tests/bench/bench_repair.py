"""The repair of the large scan, beside MeshLib's `eliminateTunnels`.

Both remove the handles with loops shorter than 40, from the same arrays to a mesh in memory, and
so both times include building the mesh. They are wall-clock times, as MeshLib uses every core:
Cotree's is the median of three runs after compiling, and MeshLib's one run with `maxIters=100`.
The pairs of triangles that touch or cross are counted by MeshLib's `findSelfCollidingTriangles`.
The other rows are what trimesh makes of each result as an STL file holds it.
"""

import time

import numpy as np
import trimesh
from meshlib import mrmeshnumpy, mrmeshpy

from cotree_core import loops
from cotree_core._mesh.polygons import surface_from_polygons
from tests.bench.report import Report, median_seconds
from tests.scans import LARGE, SMALL, scan

BELOW = 40


def meshlib_mesh(points, triangles):
    return mrmeshnumpy.meshFromFacesVerts(triangles.astype(np.int32), points.astype(np.float32))


def by_cotree(points, triangles):
    return loops.repair(surface_from_polygons(triangles, points)[0], below=BELOW)


def by_meshlib(points, triangles):
    mesh, settings = meshlib_mesh(points, triangles), mrmeshpy.DetectTunnelSettings()
    settings.maxTunnelLength, settings.maxIters = BELOW, 100
    mrmeshpy.eliminateTunnels(mesh, settings=settings)
    return mesh


def colliding_pairs(mesh):
    part = mrmeshpy.MeshPart(mesh)
    return len(mrmeshpy.findSelfCollidingTriangles(part, touchIsIntersection=True))


def describe(report, name, points, triangles):
    mesh = trimesh.Trimesh(points.astype(np.float32), triangles)
    report.add(f"{name}: watertight", mesh.is_watertight)
    report.add(f"{name}: bodies", mesh.body_count)
    report.add(f"{name}: genus", mesh.body_count - mesh.euler_number / 2)
    report.add(f"{name}: volume", abs(mesh.volume))


def main():
    report = Report("repair")
    by_cotree(*scan(SMALL))
    given = scan(LARGE)
    ours = median_seconds(lambda: by_cotree(*given))
    start = time.perf_counter()
    peer = by_meshlib(*given)
    theirs = time.perf_counter() - start
    report.add("Cotree", ours, "s")
    report.add("MeshLib", theirs, "s")
    report.add("MeshLib's time over Cotree's", theirs / ours, "×", at_least=4)

    repaired = by_cotree(*given).surface.to_mesh()
    our_pairs, their_pairs = colliding_pairs(meshlib_mesh(*repaired)), colliding_pairs(peer)
    report.add("the scan: pairs that touch or cross", colliding_pairs(meshlib_mesh(*given)))
    report.add("MeshLib: pairs that touch or cross", their_pairs)
    report.add("Cotree: pairs that touch or cross", our_pairs, at_most=their_pairs // 10)
    peer.pack()
    describe(report, "the scan", *given)
    describe(report, "Cotree", *repaired)
    peer_arrays = mrmeshnumpy.getNumpyVerts(peer), mrmeshnumpy.getNumpyFaces(peer.topology)
    describe(report, "MeshLib", *peer_arrays)


if __name__ == "__main__":
    main()
