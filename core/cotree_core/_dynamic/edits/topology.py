"""Whether a batch keeps the topology, and the words for what it would change. See `regions`."""

import itertools
from collections import Counter

import numpy as np

from cotree_core._dynamic.edits.patches.patch import vertices_at
from cotree_core._dynamic.edits.regions import Moment, Parts, differences, parts_of
from cotree_core._dynamic.gem import state
from cotree_core._dynamic.gem.journal import distinct, restore
from cotree_core._dynamic.gem.state import Gem
from cotree_core._jit.records import Records
from cotree_core._mesh.flags import DUAL
from cotree_core._resources.claims import claim
from cotree_core.model.arrays import Ids, Indices, Mask
from cotree_core.model.batch_result import BatchResult
from cotree_core.model.errors import RejectedBatchError
from cotree_core.model.surface import Surface
from cotree_core.model.values import Summary
from cotree_core.model.wording import counted

_BYTES_A_FLAG = 40
_MOST_PLACES_NAMED = 3
#: By the number of rims.
_NAMES = {0: "sphere", 1: "disk", 2: "tube"}


def _moments(gem: Gem, entries: Records) -> tuple[Ids, Moment, Moment]:
    """The cells that the first pass with this journal touched, and what it found and left."""
    what, places = entries["what"], entries["place"].astype(np.int64)
    flags = distinct(places[what == state.TIE])
    cells = distinct(places[(what == state.ANCHOR) | (what == state.HOLE)])

    def old(kind: int, array: np.ndarray, written: Ids) -> np.ndarray:
        values, is_own = array[written], what == kind
        restore(values, written.searchsorted(places[is_own]), entries["old"][is_own])
        return values

    # A commit frees the cells that died, but the journal has their sides.
    keys, deaths = gem.cells.ids[cells], what == state.CELL_DIED
    keys[cells.searchsorted(places[deaths])] = entries["old"][deaths]
    is_face = keys & 1 == DUAL
    after = Moment(flags, gem.ties[flags], is_face, gem.anchors[cells], gem.is_hole[cells])
    before = after._replace(
        ties=old(state.TIE, gem.ties, flags),
        anchors=old(state.ANCHOR, gem.anchors, cells),
        is_hole=old(state.HOLE, gem.is_hole, cells),
    )
    return cells, before, after


def kept_topology(gem: Gem, entries: Records) -> bool:
    """For a batch that may be committed. Nothing would restore its ties, so they are copied."""
    return not any(differences(*parts_of(gem.ties.copy(), *_moments(gem, entries)[1:])))


def change_of_topology(gem: Gem, entries: Records) -> str | None:
    """Say what the first pass with this journal has changed and where, or give None."""
    cells, before, after = _moments(gem, entries)
    if len(cells) == 0:
        return None
    old_parts, new_parts = parts_of(gem.ties, before, after)
    told = []
    for was, becomes in itertools.islice(differences(old_parts, new_parts), _MOST_PLACES_NAMED + 1):
        there = (before, old_parts, was[0]) if was else (after, new_parts, becomes[0])
        change = _change(old_parts.shapes[was], new_parts.shapes[becomes])
        told.append(f"{_place(gem, cells, *there)}, {change}")
    if len(told) > _MOST_PLACES_NAMED:
        told[-1] = "and more"
    return "; ".join(told) or None


def keeps_topology(before: Surface, after: Surface) -> bool:
    """For a batch that was computed in bulk, in near-linear time.

    Its region is at most that of the journal, so `change_of_topology` accepts what this does.
    """
    if before.se is after.se and before.is_hole is after.is_hole:
        return True
    claim(_BYTES_A_FLAG * (len(before.se) + len(after.se)))
    # Both get the flags of one gem, in which each edge has a slot.
    edge_ids, laid = distinct(before.edge_ids, after.edge_ids), []
    for surface in before, after:
        slots = edge_ids.searchsorted(surface.edge_ids).astype(np.int32) + 1
        flags = (4 * slots[:, None] + np.arange(4)).astype(np.int32).ravel()
        ties, faces = np.zeros((2, 4 * len(edge_ids) + 4), np.int32)
        ties[flags], faces[flags] = flags[surface.se], np.tile(surface.sides, 2).ravel() + 1
        laid.append((ties, faces, np.append(False, surface.is_hole)[faces]))
    (old_ties, old_faces, was_hole), (ties, faces, is_hole) = laid
    changed = np.flatnonzero((old_ties != ties) | (was_hole != is_hole))
    moments = _moment(before, old_ties, old_faces, changed), _moment(after, ties, faces, changed)
    return not any(differences(*parts_of(ties, *moments)))


def _moment(surface: Surface, ties: Indices, faces: Indices, changed: Ids) -> Moment:
    """`faces` has the index of each flag's face plus 1, or 0 for an edge that is not there."""
    anchors = np.zeros(len(surface.face_ids) + 1, np.int32)
    anchors[faces[changed]], anchors[surface.isolated[:, 1] + 1] = changed, -1
    is_touched: Mask = anchors[1:] != 0
    is_face = np.ones(np.count_nonzero(is_touched), np.bool_)
    return Moment(
        changed, ties[changed], is_face, anchors[1:][is_touched], surface.is_hole[is_touched]
    )


def rejection(change: str, before: Summary, result: BatchResult) -> RejectedBatchError:
    """It blames the first update that changes a count, or else the last."""
    names = "components", "boundaries", "euler_genus", "orientable"
    differs = np.any([getattr(result, name) != getattr(before, name) for name in names], axis=0)
    position, after = int(differs.argmax()) if differs.any() else len(result) - 1, result.summary
    if before.orientable and after.orientable:
        names = "components", "boundaries", "genus", "orientable"
    counts = [
        f"{name} from {getattr(before, name)} to {getattr(after, name)}"
        for name in names
        if getattr(before, name) != getattr(after, name)
    ]
    totals = ", ".join(counts) or "though not its counts"
    return RejectedBatchError(position, f"the topology would change ({totals}): {change}")


def _change(old_shapes: Ids, new_shapes: Ids) -> str:
    before, after = _named(old_shapes), _named(new_shapes)
    if not (before and after):
        return f"{before} would vanish" if before else f"{after} would appear"
    if before == after:
        return f"{before} would join the rest of the surface in another way"
    return f"{before} would become {after}"


def _named(shapes: Ids) -> str:
    names = []
    for shape, count in sorted(Counter(map(tuple, shapes.tolist())).items()):
        euler_genus, one_sided, rims, holes = shape
        features = {
            "cross-cap" if one_sided else "handle": euler_genus // (2 - one_sided),
            "hole": holes,
        }
        noun = _NAMES.get(rims, "piece")
        features["rim"] = rims if noun == "piece" else 0
        listed = " and ".join(counted(number, word) for word, number in features.items() if number)
        names.append(counted(count, noun) + (f" with {listed}" if listed else ""))
    return " and ".join(names)


def _place(gem: Gem, touched: Ids, moment: Moment, parts: Parts, part: int) -> str:
    """The vertex that is nearest to the middle of a part."""
    is_own = parts.cell_parts == part
    lone = -moment.anchors[is_own & (moment.anchors < 0)]
    cells = np.append(touched[is_own & ~moment.is_face], lone)
    if len(cells) == 0:  # Then its vertices are as they were.
        cells = vertices_at(gem.cycles, parts.vertex_flags[parts.vertex_parts == part])
    ids = gem.cells.ids[cells] >> 1
    if len(gem.positions) == 0:
        return f"near vertex {ids.min()}"
    points = gem.positions.reshape(-1, 3)[cells]
    nearest = np.abs(points - (points / len(points)).sum(axis=0)).max(axis=1).argmin()
    x, y, z = points[nearest].tolist()
    return f"near vertex {ids[nearest]} at ({x:.8g}, {y:.8g}, {z:.8g})"
