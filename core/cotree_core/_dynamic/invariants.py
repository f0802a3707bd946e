"""The invariants of all modules here, checked against the gem's ties. The checks work on copies."""

import numpy as np

from cotree_core._dynamic.engine import Engine
from cotree_core._dynamic.forests import MEMBERS, set_rank
from cotree_core._dynamic.gem.state import cell_of, enters
from cotree_core._dynamic.gem.windings import count_clashes
from cotree_core._dynamic.nodes import NODES_PER_SIDE, side_of, slot_of
from cotree_core._jit.jit import entry, kernel, signed
from cotree_core._jit.records import Records
from cotree_core._mesh import flags
from cotree_core._mesh.flags import DUAL, NODES_PER_EDGE
from cotree_core._resources.claims import claim
from cotree_core._static.reader import SurfaceReader
from cotree_core._structures import link_cut, skeleton
from cotree_core._structures.registry import Registry, lookup
from cotree_core.model.arrays import Ids, Indices
from cotree_core.model.cutset import CutsetDelta
from cotree_core.model.errors import InvariantError
from cotree_core.model.values import Role


def require(holds: object, invariant: str) -> None:
    claim(0)  # A long check may pause here for edits.
    if not holds:
        raise InvariantError(f"this does not hold: {invariant}")


def check_engine(engine: Engine) -> None:
    gem, forests = engine.gem, engine.maintainer.forests
    keys, nodes, cycles = forests.keys, forests.nodes.copy(), gem.cycles.copy()
    live = gem.edges.ids >= 0
    require(_finds_all(gem.edges) and _finds_all(gem.cells), "each id leads to its slot")
    require(np.array_equal(live, gem.ties[::4] != 0), "the edges with ids are those with ties")
    require(np.array_equal(gem.cells.ids >= 0, gem.anchors != 0), "each cell has an anchor")
    require(np.array_equal(keys["id"][live], gem.edges.ids[live]), "keys hold their edges' ids")
    members = MEMBERS[keys["role"]] * live
    require(np.array_equal(keys["member"], members), "each edge is where its role says")
    require(count_clashes(gem) == gem.counts[0].clashes, "the clashes of windings are counted")
    slots = engine.maintainer.leftover_slots()
    places = keys["place"][slots]
    require(
        np.array_equal(np.sort(slots), np.flatnonzero(keys["role"] == Role.LEFTOVER))
        and np.array_equal(forests.leftovers["slot"][places], slots),
        "X lists the leftover edges",
    )
    require(_cycles_hold(gem.ties, cycles, gem.anchors, gem.cells.ids), "cycles follow the ties")
    require(
        _maxima_hold(nodes, keys, forests.status[0].settings.weighted),
        "paths know their heaviest edges",
    )
    require(
        _links_hold(gem.ties, gem.anchors, gem.cells.ids, nodes, keys), "forests have their links"
    )
    ends = nodes["parent"].reshape(-1, DUAL + 1, NODES_PER_SIDE)[live]
    held = (keys["member"][live, None] >> np.arange(DUAL + 1) & 1).astype(np.bool_)
    roots = np.count_nonzero(ends[:, :, :2] == 0) + np.count_nonzero(ends[:, :, 2][held] == 0)
    with_edges = np.count_nonzero(gem.anchors > 0)
    require(roots == with_edges - np.count_nonzero(held), "forests have no other links")

    has_skeleton = engine.maintainer.listing.has_skeleton
    paths = _skeleton_paths(engine, slots) if has_skeleton else _loop_paths(slots, places)
    require(_unmark(nodes, keys, paths), "skeleton edges know their parity")
    require(not nodes["total"].any(), "the marks are those of the loops or the skeleton")


def check_against(engine: Engine, recomputed: SurfaceReader) -> None:
    counted = engine.maintainer.totals.one_sided_components
    require(counted == recomputed.one_sided_components(), "one-sided components are counted")
    if engine.cutset_keeper:
        kept, fresh = _sorted(engine.cutset_keeper.whole(engine.gem)), _sorted(recomputed.cutset())
        require(all(map(np.array_equal, kept, fresh)), "the cutset is current")


def _sorted(cutset: CutsetDelta) -> list[Records]:
    tables = (
        (cutset.edges, cutset.ends, cutset.is_leftover, cutset.is_odd),
        (cutset.rim_flags, cutset.rim_ends, cutset.rim_ties),
        (cutset.holes, cutset.is_generator),
    )
    return [np.column_stack(table)[np.argsort(table[0])] for table in tables]


def _nodes_of(slots: Ids) -> Ids:
    """A row for each edge and side: the two end nodes, then the middle."""
    return (NODES_PER_EDGE * slots[:, None] + np.arange(NODES_PER_EDGE)).reshape(-1, NODES_PER_SIDE)


def _loop_paths(slots: Ids, places: Indices) -> Ids:
    tails, heads, _ = _nodes_of(slots).T
    return np.stack([tails, heads, np.repeat(1 << places, 2), np.full(len(tails), -1)], axis=1)


def _skeleton_paths(engine: Engine, slots: Ids) -> Ids:
    forests = engine.maintainer.forests
    vertices, edges = forests.skeleton.vertices, forests.skeleton.edges
    spare, paths = (
        edges[edges["kind"] == skeleton.SPARE],
        np.flatnonzero(edges["kind"] == skeleton.PATH),
    )
    rows = [vertices["node"][spare["first"]], vertices["node"][spare["second"]], spare["owner"]]
    require(
        np.array_equal(np.stack(rows, 1)[np.argsort(spare["owner"])], _nodes_of(np.sort(slots))),
        "the spare skeleton edges are the edges of X",
    )
    ends = np.stack([edges["first"][paths], edges["second"][paths]], axis=1)
    degrees = np.bincount(ends.ravel(), minlength=len(vertices))
    pins = np.bincount(np.concatenate([spare["first"], spare["second"]]), minlength=len(vertices))
    used = np.flatnonzero(degrees + pins)
    require(np.array_equal(pins, vertices["pins"]), "only the ends of X are pinned")
    require(
        ((pins > 0) | (degrees > 2))[used].all(), "each skeleton vertex is pinned or a branch point"
    )
    tags = forests.nodes["bits"][vertices["node"][used]] >> link_cut.TAG_SHIFT
    require(np.array_equal(tags, used), "nodes know their skeleton vertices")
    return np.column_stack([vertices["node"][ends], paths, edges["odd"][paths]]).astype(np.int64)


@entry
def _finds_all(registry: Registry) -> bool:
    for slot in range(len(registry.ids)):
        if registry.ids[slot] >= 0 and lookup(registry, registry.ids[slot]) != slot:
            return False
    return True


@entry
def _cycles_hold(ties: Indices, cycles: Records, anchors: Indices, cell_keys: Ids) -> bool:
    for cell in range(len(anchors)):
        flag, side, previous = signed(anchors[cell]), cell_keys[cell] & 1, 0
        while flag > 0 and (previous == 0 or flag != anchors[cell]):
            item = flags.cycle_item(flag, side)
            if cell_of(cycles, flag, side) != cell or not enters(cycles, flag, side):
                return False
            # Splaying items in their order leaves each the left child of the next.
            if cycles[item].left != previous:
                return False
            previous, flag = item, signed(ties[flags.turned(flag, side)])
        if cycles[previous].right:
            return False
    return True


@entry
def _maxima_hold(nodes: Records, keys: Records, weighted: bool) -> bool:
    for index in range(NODES_PER_EDGE, len(nodes)):
        slot, side = slot_of(index), side_of(index)
        heaviest, rank = nodes[index].heaviest, nodes[index].rank
        if index == flags.middle_node(slot, side):
            if not keys[slot].member >> side & 1:
                continue
            set_rank(nodes, keys, weighted, slot, side)
        link_cut.refresh(nodes, keys, index)
        # Between equal ranks an unweighted map may know either edge.
        if (nodes[index].heaviest ^ heaviest) >> (0 if weighted else 32) or nodes[
            index
        ].rank != rank:
            return False
    return True


@kernel
def _is_link(nodes: Records, keys: Records, first: int, second: int, odd: bool) -> bool:
    top, rising, falling = link_cut.expose(nodes, keys, first, second)
    lower = nodes[rising | falling]
    adjacent = (
        top != 0 and top + rising + falling == first + second and lower.left + lower.right == 0
    )
    return adjacent and link_cut.toggle(nodes, keys, first, second, 0) == odd


@entry
def _links_hold(
    ties: Indices, anchors: Indices, cell_keys: Ids, nodes: Records, keys: Records
) -> bool:
    for cell in range(len(anchors)):
        flag, side = signed(anchors[cell]), cell_keys[cell] & 1
        while flag > 0:
            node, middle = flags.forest_node(flag, side), flags.middle_node(flag >> 2, side)
            if keys[flag >> 2].member >> side & 1 and not _is_link(
                nodes, keys, node, middle, False
            ):
                return False
            leaving = flags.turned(flag, side)
            flag = signed(ties[leaving])
            if flag == anchors[cell]:
                break
            odd = flags.tie_is_odd(leaving, flag)
            if not _is_link(nodes, keys, node, flags.forest_node(flag, side), odd):
                return False
    return True


@entry
def _unmark(nodes: Records, keys: Records, paths: Ids) -> bool:
    """Each row has two nodes, a mark, and the path's parity or -1."""
    for row in range(len(paths)):
        odd = link_cut.toggle(nodes, keys, paths[row, 0], paths[row, 1], paths[row, 2])
        if paths[row, 3] >= 0 and odd != paths[row, 3]:
            return False
    return True
