"""Every public update and query of a `Map` at two sizes, against the cost that its docstring gives.

The maps are built of blocks of 8 by 8 vertices, 256 or 4,096 of them, in five shapes that tempt an
implementation to look at everything:

* `tori`: each block is a component, by turns a torus and a Klein bottle.
* `disks`: each block is a component with one hole.
* `holes`: one torus, with a hole in each block.
* `rim`: one strip, a block wide, whose rim passes every block.
* `once-high`: one torus that had 25 cross-caps for each block, and has kept the last 40.

Queries run before the first edit, and then each after an edit. Updates run alone, and then as
batches that keep the cutset and ask for the delta. Each call has a block of its own, and is made
next to that block's hole, if it has one. A figure is the median CPU time of seven calls, divided by
the size that the docstring allows: 1, the length of the answer or of a rim, or the whole map. Its
*growth* is the figure on the large map over that on the small one. A hidden linear cost tends to
16, and logarithms and caches stay under 4. Name shapes to run only those.
"""

import contextlib
import inspect
import itertools
import statistics
import sys
import time

import numpy as np

import cotree_core
from cotree_core import Batch, Map, Op, RejectedBatchError, Role, Update
from tests.bench.report import Report
from tests.surfaces import grid_triangles

SIDE, SIZES, CALLS, MOST_GROWTH = 8, (256, 4096), 7, 4
CAPS_A_BLOCK, CAPS_KEPT = 25, 40
SLOW_SECONDS = 0.05


def open_grid(rows, columns):
    triangles = grid_triangles(rows, columns)
    row, column = np.divmod(triangles[:, 0], columns)
    return triangles[(row < rows - 1) & (column < columns - 1)]


def build(shape, blocks):
    """A map, the first vertex of each block, and the step from one of its rows to the next."""
    across = round(blocks**0.5)
    if shape in ("tori", "disks"):
        pair = [grid_triangles(SIDE, SIDE, klein) for klein in (False, True)]
        pair = pair if shape == "tori" else [open_grid(SIDE, SIDE)] * 2
        origins, width = SIDE**2 * np.arange(blocks), SIDE
        triangles = np.concatenate([pair[i % 2] + origin for i, origin in enumerate(origins)])
    elif shape == "rim":
        origins, width = SIDE * np.arange(blocks), SIDE * blocks
        triangles = open_grid(SIDE, width)
    else:
        width, starts = SIDE * across, SIDE * np.arange(across)
        origins, triangles = (
            (width * starts[:, None] + starts).ravel(),
            grid_triangles(width, width),
        )
        if shape == "holes":
            triangles = np.delete(triangles, 2 * origins, axis=0)
    positions = np.random.default_rng(1).random((triangles.max() + 1, 3))
    subject = Map.from_polygons(triangles, positions)
    if shape == "once-high":
        count, first = CAPS_A_BLOCK * blocks, subject.next_ids[0]
        # The caps that stay are in the last row of the grid but one, which no call touches.
        faces = range(len(triangles) - 2 * width)[-count:]
        flags = [subject.face_flags(face)[0] for face in faces]
        caps = Batch.from_columns([Op.INSERT] * count, np.repeat(flags, 2), np.ones(count))
        gone = np.arange(first, first + count - CAPS_KEPT)
        subject.apply(caps)
        subject.apply(Batch.from_columns([Op.DELETE] * len(gone), gone, []))
    return subject, np.random.default_rng(2).permutation(origins).tolist(), width


class Block:
    """Names the items of one block. `block[row, column]` is a vertex."""

    def __init__(self, subject, origin, width, options):
        self.map, self._origin, self._width, self._options = subject, origin, width, options

    def __getitem__(self, place):
        return self._origin + place[0] * self._width + place[1]

    def apply(self, updates):
        return self.map.apply(updates, **self._options)

    def edges_at(self, place):
        return [self.map.edge(flag >> 2) for flag in self.map.vertex_flags(self[place])[::2]]

    def edge(self, start=(0, 1), end=(1, 1)):
        return next(edge.id for edge in self.edges_at(start) if self[end] in edge.ends)

    def corners(self, row=0, column=1):
        return [self[row, column], self[row, column + 1], self[row + 1, column + 1]]

    def face(self, row=0, column=1):
        sides = (
            self.edge((row, column), (row, column + 1)),
            self.edge((row, column), (row + 1, column + 1)),
        )
        (face,) = set.intersection(*(set(self.map.edge(side).faces) for side in sides))
        return face

    def longest_face(self):
        sides = self.map.edge(self.edge((0, 1), (0, 2))).faces
        return max(len(self.map.face_vertices(face)) for face in sides)

    def after(self, update, following):
        """Apply an update off the clock, and make the next one from its result."""
        return following(self.apply(update)[0])


def weld(block):
    ring = block.corners(2, 2)
    return block.after(Update.cut_loop(ring), lambda cut: weld_to_twin(block, ring[0], cut))


def weld_to_twin(block, vertex, cut):
    position = block.map.position(vertex)
    twin = next(v for v in cut.new_vertices if (block.map.position(v) == position).all())
    return Update.weld_vertices(vertex, twin)


def surgery(block):
    """A batch that asks the forests a question midway, and then outgrows its buffers' estimate."""
    return [
        Update.set_weight(block.edge(), 0.5),
        Update.add_handle(block.face(1, 1), block.face(1, 5)),
        Update.cut_loop(block.corners(4, 3)),
    ]


NO_EDGE = Update.delete(2**40)
UPDATES = {
    "set_weight": lambda b: Update.set_weight(b.edge(), 9.0),
    "insert": lambda b: Update.insert(*[int(b.map.vertex_flags(b[0, 1])[0])] * 2),
    "insert, to the first block": lambda b: Update.insert(4 * b.edge(), b.map.vertex_flags(7)[0]),
    "delete": lambda b: Update.delete(b.edge((0, 1), (0, 2))),
    "expand": lambda b: Update.expand(*b.map.vertex_flags(b[0, 1])[[0, 3]]),
    "contract": lambda b: Update.contract(b.edge()),
    "add_vertex": lambda b: Update.add_vertex([0, 0, 0]),
    "remove_vertex": lambda b: b.after(
        Update.add_vertex([0, 0, 0]), lambda added: Update.remove_vertex(*added.new_vertices)
    ),
    "split_face": lambda b: b.after(
        Update.delete(b.edge((0, 1), (1, 2))), lambda _: Update.split_face(b[0, 1], b[1, 2])
    ),
    "split_edge": lambda b: Update.split_edge(b[0, 1], b[0, 2]),
    "flip_edge": lambda b: Update.flip_edge(b[0, 1], b[1, 2]),
    "collapse_edge": lambda b: Update.collapse_edge(b[0, 2], b[0, 3]),
    "split_vertex": lambda b: Update.split_vertex(b[1, 2], b[0, 2], b[2, 2], moved=b[1, 3]),
    "remove_face": lambda b: Update.remove_face(b.face()),
    "fill_hole": lambda b: b.after(
        Update.remove_face(hole := b.face(3, 3)), lambda _: Update.fill_hole(hole)
    ),
    "add_face": lambda b: b.after(
        Update.remove_face(b.face()), lambda _: Update.add_face(b.corners())
    ),
    "add_handle": lambda b: Update.add_handle(b.face(), b.face(4, 4)),
    "add_cross_cap": lambda b: Update.add_cross_cap(b.face()),
    "cut_loop": lambda b: Update.cut_loop(b.corners(2, 2)),
    "move_vertex": lambda b: Update.move_vertex(b[0, 1], [0.5, 0.5, 0.5]),
    "replace_faces": lambda b: Update.replace_faces([b.face()], [b.corners()]),
    "replace_faces, making a pinch": lambda b: Update.replace_faces([b.face(), b.face(1, 2)], []),
    "weld_vertices": weld,
    "a batch of surgery": surgery,
    "a refused batch": lambda b: [Update.split_edge(b[0, 1], b[0, 2]), NO_EDGE],
    "a refused batch of surgery": lambda b: [*surgery(b), NO_EDGE],
}


def one(subject, answer):
    return 1


def whole_map(subject, answer):
    return subject.summary().edges


def length(subject, answer):
    return 1 + len(answer)


def edges_of(subject, loops):
    return 1 + sum(len(loop.edges) for loop in loops)


def edges_and_holes(subject, loops):
    return edges_of(subject, loops) + subject.summary().boundaries


def edges_and_near_holes(subject, loops):
    """With many components, that of the base is one block."""
    return (edges_of if subject.summary().components > 1 else edges_and_holes)(subject, loops)


def witness(subject, loop):
    return edges_of(subject, [loop] if loop else [])


def cutset_rows(subject, cutset):
    return 1 + len(cutset.as_delta().edges) + len(cutset.as_delta().rim_flags)


def first_leftover(block):
    return {"which": block.map.edges(Role.LEFTOVER)[:1]}


#: The arguments of each query, and the size that its cost may follow.
QUERIES = {
    **dict.fromkeys(("summary", "genus", "euler_genus", "orientable", "mst_weight"), (None, one)),
    **dict.fromkeys(("weighted", "has_positions", "next_ids", "nbytes", "revision"), (None, one)),
    "connected": (lambda b: {"u": b[0, 1], "v": 0}, one),
    "is_orientable": (lambda b: {"vertex": b[0, 1]}, one),
    "edge": (lambda b: {"edge": b.edge((0, 1), (0, 2))}, one),
    "vertex_flags": (lambda b: {"vertex": b[0, 1]}, one),
    "face_flags": (lambda b: {"face": b.face()}, one),
    "face_vertices": (lambda b: {"face": b.face()}, one),
    "is_hole": (lambda b: {"face": b.face()}, one),
    "position": (lambda b: {"vertex": b[0, 1]}, one),
    "holes": (None, length),
    "edges, of X": (lambda b: {"role": Role.LEFTOVER}, length),
    "edges, of T": (lambda b: {"role": Role.TREE}, whole_map),
    "generators": (None, edges_and_holes),
    "generators, based": (lambda b: {"base": b[0, 1]}, edges_and_near_holes),
    "generators, of one edge": (first_leftover, edges_of),
    "dual_generators": (None, edges_and_holes),
    "dual_generators, of one edge": (first_leftover, edges_of),
    "one_sided_loop": (None, witness),
    "one_sided_loop, at a vertex": (lambda b: {"vertex": b[0, 1]}, witness),
    "cutset": (None, cutset_rows),
    **dict.fromkeys(("components", "snapshot"), (None, whole_map)),
}
#: These take the whole map, or are `apply`, which runs every batch here.
NOT_MEASURED = {"apply", "set_weights", "sync", "prepare", "check", "capture", "to_mesh"}
#: These would add the tracking to every later update. The benchmark `handles` has them.
NOT_MEASURED |= {"tracked_handles", "tighten_handles", "crossings"}


def check_coverage():
    public = {name for name in dir(Map) if not name.startswith(("_", "from_"))}
    missing = public - {name.split(",")[0] for name in UPDATES | QUERIES} - NOT_MEASURED
    assert not missing, f"no case for {sorted(missing)}"


def timed(work, *arguments, **named):
    start = time.process_time()
    answer = work(*arguments, **named)
    return time.process_time() - start, answer


def query_cost(blocks, name, edited):
    """The figure and the seconds of the median call."""
    arguments_of, size_of = QUERIES[name]
    size_of = whole_map if name == "cutset" and not edited else size_of
    method, figures = inspect.getattr_static(Map, name.split(",")[0]), []
    # The first call may build what later ones use. Slow calls are not repeated.
    for block in itertools.islice(blocks, 1 + CALLS):
        if edited:
            face = block.face(3, 3)
            block.apply([Update.remove_face(face), Update.fill_hole(face)])
        arguments = arguments_of(block) if arguments_of else {}
        seconds, answer = timed(getattr(method, "fget", method), block.map, **arguments)
        figures.append((seconds / size_of(block.map, answer), seconds))
        if seconds > SLOW_SECONDS and len(figures) > 1:
            break
    return statistics.median_low(figures[1:])


def update_cost(blocks, name, alone):
    def run(block, update):
        if alone and isinstance(update, Update):
            return block.map._apply_one(update)
        with contextlib.suppress(RejectedBatchError if NO_EDGE in update else ()):
            return block.apply(update)

    chosen = list(itertools.islice(blocks, CALLS))
    seconds = statistics.median(timed(run, block, UPDATES[name](block))[0] for block in chosen)
    # Taking a batch back walks round the faces that it touched, and one may be a long rim.
    return seconds / (chosen[0].longest_face() if name == "a refused batch" else 1), seconds


def costs_of(shape, size):
    """Measure a case at each step, so that the two sizes can take turns."""
    built, origins, width = build(shape, size)
    origins.remove(0)
    copy = Map.from_surface(built)

    def blocks(subject, **options):
        return (Block(subject, origin, width, options) for origin in origins)

    for name in QUERIES:
        yield f"{name}, before an edit", query_cost(blocks(copy), name, edited=False)
        yield f"{name}, after an edit", query_cost(blocks(built), name, edited=True)
    alone, followed = blocks(built), blocks(copy, cutset=True, delta=True)
    for name in UPDATES:
        yield f"{name}, alone", update_cost(alone, name, alone=True)
        yield f"{name}, with the cutset", update_cost(followed, name, alone=False)


def main(shapes):
    check_coverage()
    cotree_core.warm_up()
    report = Report("costs")
    for shape in shapes or ("tori", "disks", "holes", "rim", "once-high"):
        rows = [
            (large[0] / small[0], f"{case} ({1e6 * small[1]:,.0f} to {1e6 * large[1]:,.0f} µs)")
            for (case, small), (_, large) in zip(
                *(costs_of(shape, size) for size in SIZES), strict=True
            )
        ]
        # The worst three stand for all that keep their bounds.
        for rank, (growth, case) in enumerate(sorted(rows, reverse=True)):
            if rank < 3 or growth > MOST_GROWTH:
                report.add(f"{shape}: {case}", growth, "×", at_most=MOST_GROWTH)


if __name__ == "__main__":
    main(sys.argv[1:])
