"""Solids whose handles and tunnels are known, and a naive test for triangles that cross."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from cotree_core._mesh.polygons import surface_from_polygons
from tests.surfaces import grid_triangles


def surface_of(*meshes):
    """One surface of several `(points, triangles)`."""
    starts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    faces = [triangles + start for (_, triangles), start in zip(meshes, starts, strict=False)]
    return surface_from_polygons(np.vstack(faces), np.vstack([mesh[0] for mesh in meshes]))[0]


def tube(curve, radii, around):
    """A closed tube round a curve that never runs along z, of one radius or many."""
    tangents = np.roll(curve, -1, axis=0) - np.roll(curve, 1, axis=0)
    sideways = np.cross(tangents, [0, 0, 1])
    sideways, upward = (
        axis / np.linalg.norm(axis, axis=1, keepdims=True)
        for axis in (sideways, np.cross(sideways, tangents))
    )
    angles = np.arange(around)[None, :, None] * 2 * np.pi / around
    offsets = np.cos(angles) * sideways[:, None] + np.sin(angles) * upward[:, None]
    points = curve[:, None] + np.reshape(radii, (-1, 1, 1)) * offsets
    return outward(points.reshape(-1, 3), grid_triangles(len(curve), around))


def torus(major, minor, along=24, around=12):
    """Its shortest loop is a handle's if it is thin, and a tunnel's if it is fat."""
    angles = np.arange(along) * 2 * np.pi / along
    return tube(major * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1), minor, around)


def trefoil():
    t = np.arange(90) * 2 * np.pi / 90
    curve = [np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)]
    return tube(np.stack(curve, axis=1), 0.3, 8)


def box(size):
    points = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * size
    quads = np.array(
        [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    )
    return outward(points, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def volume(points, triangles):
    return np.linalg.det(points[triangles]).sum() / 6


def outward(points, triangles):
    return (points, triangles) if volume(points, triangles) > 0 else inside_out((points, triangles))


def inside_out(mesh):
    return mesh[0], mesh[1][:, ::-1]


def pierced_triangles(points, triangles, chosen):
    """Count the pairs, with a chosen triangle, where an edge of one passes through the other."""
    corners = points[triangles]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = cKDTree(centres).query_ball_point(centres[chosen], radii[chosen] + radii.max())
    pairs = np.array([(one, other) for one, row in zip(chosen, near, strict=True) for other in row])
    pairs = pairs[
        np.linalg.norm(np.subtract(*centres[pairs.T]), axis=1) <= radii[pairs].sum(axis=1)
    ]
    pierced = np.zeros(len(pairs), bool)
    for one, other in pairs.T, pairs.T[::-1]:
        a, b, c = corners[other].transpose(1, 0, 2)
        for side in range(3):
            start, end = corners[one, side], corners[one, side - 1]
            system = np.stack([b - a, c - a, start - end], axis=2)
            solvable = np.abs(np.linalg.det(system)) > 1e-9 * np.linalg.norm(system, axis=1).prod(
                axis=1
            )
            u, v, t = np.linalg.solve(system[solvable], (start - a)[solvable, :, None])[..., 0].T
            pierced[solvable] |= np.min([u, v, 1 - u - v, t, 1 - t], axis=0) > 1e-6
    return int(pierced.sum())


def foam(seed, size=12):
    """Marching cubes of noise, with walls as close together as a segmentation's."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(size,) * 3), 0.8)
    return marching_cubes(np.pad(noise, 1, constant_values=-1), 0, gradient_direction="ascent")[:2]


def voxel_solid(seed):
    """The square faces of random cubes, many of which touch along an edge or at a corner."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 8))
    cells = np.pad(random.random((size,) * 3) < random.uniform(0.4, 0.85), 1).astype(int)
    squares = []
    for axis in range(3):
        steps, (ahead, u, v) = np.diff(cells, axis=axis), np.roll(np.eye(3), -axis, axis=0)
        for cell in np.argwhere(steps):
            squares.append((cell + ahead + [0 * u, u, u + v, v])[:: -steps[tuple(cell)]])
    points, corners = np.unique(np.vstack(squares), axis=0, return_inverse=True)
    return points, corners.reshape(-1, 4)
