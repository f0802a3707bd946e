import functools
import math

import pytest

from cotree_core import formats, loops
from cotree_core._mesh.polygons import surface_from_polygons
from tests.core.loops import checks, model
from tests.shared_data import MESHES, needs_shared

FILES = [
    path.relative_to(MESHES).as_posix()
    for path in sorted([*MESHES.glob("*.*"), *MESHES.glob("maps/*")])
    if path.suffix not in (".md", ".json")
]

pytestmark = [needs_shared, pytest.mark.parametrize("name", FILES)]


@functools.cache
def surfaces(name):
    if name == "gamer_projective.off":
        # Its header declares 20 faces, but the 16 that it has make a projective plane.
        return [formats.read((MESHES / name).read_bytes().replace(b"9 20", b"9 16", 1))[0].surface]
    if name != "maps/neighborly_topologies.txt":
        return [one.surface for one in formats.read(MESHES / name, cut_non_manifold=True)]
    rows = [line.split()[1:] for line in (MESHES / name).read_text().splitlines() if line.strip()]
    return [
        surface_from_polygons([[int(digit, 16) for digit in face] for face in row])[0]
        for row in rows
    ]


def test_the_shortest_loops_are_a_homology_basis(name):
    for surface in surfaces(name):
        found = loops.shortest_loops(surface)
        assert len(found) == sum(genus + max(b - 1, 0) for genus, b in model.shapes(surface))
        homology = model.HomologyMod2(surface)
        assert all(homology.add(model.edge_indices(surface, loop)) for loop in found)
        cycle = loops.shortest_cycle(surface)
        assert (cycle is None) == (not found)
        if found:
            model.edge_indices(surface, cycle)
            assert cycle.length <= found[0].length * (1 + 1e-12)
            assert not loops.classify_walk(surface, cycle.vertices).contractible


def test_the_cut_is_a_disk_for_each_component(name):
    for surface in surfaces(name):
        result = loops.cut(surface)
        assert model.shapes(result.surface) == [(0, 1)] * len(model.shapes(surface))
        checks.check_faces_are_kept(surface, result)
        checks.check_exports(result.surface)
        factor = 2 / 3 if name in ("heat_block.obj", "vcg_fertility_quad.off") else 1
        assert result.length <= factor * loops.cut(surface, thorough=False).length


def test_removing_all_handles_leaves_spheres_with_the_same_holes(name):
    for surface in surfaces(name):
        repair = loops.remove_handles(surface, math.inf)
        assert model.shapes(repair.surface) == [(0, holes) for _, holes in model.shapes(surface)]
        checks.check_repair(surface, repair)
        checks.check_exports(repair.surface)
        if repair.removed:
            shortest = loops.shortest_cycle(surface, non_separating=True)
            assert repair.removed[0].length == pytest.approx(shortest.length)
