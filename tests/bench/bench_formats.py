"""Reading meshes, beside trimesh, and stitching arrays, beside scipy.

The mesh is a triangulated torus of 1e6 edges. Each reader starts from the file's bytes in memory.
Cotree's time runs to a finished `Surface`, with edges matched and measured. trimesh's runs only to
its arrays (`process=False`), except for STL, where it must merge vertices too. Each time is the
median of three runs, after the kernels are loaded. scipy's is that of two minimum spanning trees,
of the graph and of its dual, from matrices that are built beforehand.
"""

import io
from functools import partial

import numpy as np
import trimesh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from cotree_core import formats
from tests.bench.report import Report, median_seconds
from tests.surfaces import grid_triangles, torus_positions

SIDE = 578


def files(surface, mesh):
    yield "OBJ, 17 digits", "obj", formats.write(surface, "obj")
    yield "OBJ, 8 decimals", "obj", mesh.export(file_type="obj").encode()
    yield "OFF", "off", formats.write(surface, "off")
    yield "binary PLY", "ply", formats.write(surface, "ply")
    yield "binary STL", "stl", mesh.export(file_type="stl")


def load_with_trimesh(data, format):
    return trimesh.load_mesh(io.BytesIO(data), file_type=format, process=format == "stl")


def main():
    report = Report("formats")
    points, triangles = torus_positions(SIDE, SIDE), grid_triangles(SIDE, SIDE)
    surface = formats.from_mesh((points, triangles)).surface

    weights = 1 + np.random.default_rng(0).random(len(surface.weights))
    graphs = [
        csr_array((weights, tuple(pairs.T)), shape=(pairs.max() + 1,) * 2)
        for pairs in (surface.ends, surface.sides)
    ]
    scipy_time = median_seconds(lambda: [minimum_spanning_tree(graph) for graph in graphs])
    stitch_time = median_seconds(partial(formats.from_mesh, (points, triangles)))
    report.add("arrays to a Surface", stitch_time * 1e3, "ms")
    report.add("scipy's two spanning trees / arrays to a Surface", scipy_time / stitch_time, "x")

    for label, format, data in files(surface, trimesh.Trimesh(points, triangles, process=False)):
        assert formats.read(data)[0].surface.next_ids == surface.next_ids
        ours = median_seconds(partial(formats.read, data))
        theirs = median_seconds(partial(load_with_trimesh, data, format))
        report.add(f"{label}: read", ours * 1e3, "ms")
        target = 1 if format == "obj" else None
        report.add(f"{label}: trimesh / Cotree", theirs / ours, "x", at_least=target)


if __name__ == "__main__":
    main()
