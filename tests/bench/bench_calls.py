"""Every public call through the library, the client and the command, to find the worst gap.

    python -m tests.bench.bench_calls [--no-commands] [WIDTH ...]

The meshes are of Schwarz's P surface, closed at its sides, to which nothing was tuned. The default
widths give about 10,000 and 300,000 edges. The client calls a durable server in a process of its
own. A command reads a PLY file or a map on that server, and its time includes starting Python, with
compiled bytecode as after an install. Times are wall-clock, after the same calls on a smaller mesh.
"""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cotree
from cotree import Map, Update, formats, loops, separators
from cotree_cli import _app
from cotree_cli._every_call import run_every_kernel
from cotree_cli.load.scan import mesh_of
from tests.bench.report import Report
from tests.server.harness import server_process

PERIOD = 11
#: They run until they are stopped, time themselves, need PostgreSQL, or do not depend on a mesh.
UNTIMED = {"serve", "view", "demo", "load", "copy-store", "compile", "close"}
#: A line has a call, and after a colon its commands. A call that is not in ARGUMENTS takes none.
QUERIES = """
    summary: show map:NAME; list; watch NAME -t summary --until 0; --help
    generators: analyze FILE; analyze map:NAME
    face_vertices: show map:NAME --face 0
    snapshot: export map:NAME out.ply
    check: check NAME
    presentations: loops group FILE
    shortest_loops: loops shortest FILE
    shortest_cycle: loops cycle FILE
    homology_basis: loops basis FILE
    classify_walk: loops classify FILE --vertices RING
    dual_generators: loops dual FILE
    cocycles: loops cocycles FILE
    intersection_form: loops intersections FILE
    dual: dual FILE -o out.ply
    list_holes: holes FILE
    list_pieces: pieces FILE
    handles: handles FILE
    cut: cut FILE -o out.ply
    repair: repair FILE --below 30 -o out.ply
    planarizing_set: planarize FILE
    separator: separator FILE
    implicit_decomposition: treedecomp FILE --implicit -o out.json
    tree_decomposition: treedecomp FILE -o out.td
    remove_handles pace_graph_text components holes connected one_sided_loop cutset to_mesh capture
    edge edges describe_edges face_flags vertex_flags is_hole is_orientable position info export
    euler_genus genus orientable mst_weight has_positions weighted next_ids revision nbytes
"""
#: Then all is asked again of the edited map, which has its dynamic structures.
AGAIN = """
    summary generators components cutset snapshot to_mesh edges check shortest_loops
    tracked_handles crossings tighten_handles
"""


def lattice(width):
    x, y, z = np.cos(2 * np.pi / PERIOD * (np.indices((width,) * 3) + 0.3))
    return mesh_of(x + y + z + 0.4)


def arguments_of(faces):
    ring = [*faces[0].tolist(), int(faces[0, 0])]
    of_one = "face_vertices edge face_flags vertex_flags is_hole is_orientable position"
    return dict.fromkeys(of_one.split(), (0,)) | {
        "connected": (0, 1),
        "edges": (cotree.Role.TREE,),
        "describe_edges": (range(1000),),
        "export": ("ply",),
        "classify_walk": (ring,),
        "crossings": ([ring],),
        "remove_handles": (30,),
        "repair": {"below": 30},
    }


def edits(local, points, faces):
    """Each edit with its arguments, far from the others."""
    places = iter(range(0, len(faces), len(faces) // 20))

    def face():
        return next(places)

    def corners():
        return faces[face()].tolist()

    yield "prepare", ()
    yield "set_weight", (0, 1.0)
    yield "set_weights", (np.arange(1000), np.ones(1000))
    yield "apply", ([Update.move_vertex(v, points[v] + 0.01) for v in range(100)],)
    yield "move_vertex", (0, points[0])
    yield "add_vertex", (points[0],)
    yield "remove_vertex", (local.next_ids[1] - 1,)
    for edit, undo in ("insert", "delete"), ("expand", "contract"):
        flags = local.face_flags(face()) if edit == "insert" else local.vertex_flags(corners()[0])
        yield edit, (int(flags[0]), int(flags[2]), 1.0)
        yield undo, (local.next_ids[0] - 1,)
    for edit in "flip_edge", "split_edge", "collapse_edge":
        yield edit, tuple(corners()[:2])
    yield "split_vertex", tuple(corners())
    yield "replace_faces", ([chosen := face()], [faces[chosen]])
    yield "remove_face", (chosen := face(),)
    yield "add_face", (faces[chosen].tolist(),)
    yield "remove_face", (face(),)
    yield "fill_hole", (int(local.holes()[0]),)
    yield "add_handle", (face(), face())
    yield "add_cross_cap", (face(),)
    yield "cut_loop", (corners(),)
    first = local.next_ids[1]
    yield "replace_faces", ([], first + np.array([[0, 1, 2, 3], [4, 5, 6, 7]]), points[:8])
    yield "split_face", (first, first + 2)
    yield "weld_vertices", (first, first + 4)


def timed(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return 1000 * (time.perf_counter() - start)


def time_of(subject, name, arguments=()):
    """None where this interface has no such call."""
    if not hasattr(type(subject), name):
        modules = [one for one in (loops, separators) if isinstance(subject, Map)]
        work = next((getattr(one, name) for one in modules if hasattr(one, name)), None)
        work = work and functools.partial(work, subject)
    elif callable(getattr(type(subject), name)):
        work = getattr(subject, name)
    else:
        work = functools.partial(getattr, subject, name)
    if isinstance(arguments, dict):
        return work and timed(work, **arguments)
    return work and timed(work, *arguments)


def measure(client, width, folder):
    """Give each call with its milliseconds in the library and the client, or a command line."""
    name, (points, faces) = f"lattice-{width}", lattice(width)
    yield "load", timed(cotree.load, (points, faces)), None
    yield "create", None, timed(client.create, name, (points, faces))
    local, remote = Map.from_polygons(faces, points), client.open(name)
    surface, given = local.snapshot(), arguments_of(faces)
    turns = [[flag >> 2 for flag in local.vertex_flags(one)[::2]] for one in range(len(points))]
    for call, *arguments in [
        (Map.from_polygons, faces, points),
        (Map.from_gem, surface.se, surface.weights),
        (Map.from_surface, surface),
        (Map.from_rotation_system, turns),
        (formats.from_mesh, (points, faces)),
        (formats.write_loops_obj, surface, local.generators()),
    ]:
        yield call.__name__, timed(call, *arguments), None
    for format in "obj", "off", "stl", "gem", "ply":
        yield f"write {format}", timed(formats.write, surface, format), None
        (file := Path(folder, f"in.{format}")).write_bytes(formats.write(surface, format))
        yield f"read {format}", timed(formats.read, file), timed(client.create, name + format, file)
        yield f"delete {format}", None, timed(client.delete, name + format)
    lines = "".join(f'{{"op":"set_weight","edge":{edge},"weight":1}}\n' for edge in range(1000))
    (updates := Path(folder, "updates.jsonl")).write_text(lines)
    yield "read_updates", timed(formats.read_updates, updates), None
    yield "open", None, timed(client.open, name)
    yield "list_maps", None, timed(client.list_maps)

    def both(call, arguments=None):
        return (time_of(one, call, arguments or given.get(call, ())) for one in (local, remote))

    for line in QUERIES.strip().splitlines():
        calls, _, commands = line.partition(":")
        for call in calls.split():
            if call != "tree_decomposition" or len(faces) < 50_000:  # Its bags grow far faster.
                yield call, *both(call)
                ring = ",".join(map(str, given["classify_walk"][0]))
                yield from filter(None, commands.replace("RING", ring).split(";"))
    yield "sync, all moved", *both("sync", (points + 0.01, faces))
    yield "sync, one moved", *both("sync", (np.vstack([points[:1], points[1:] + 0.01]), faces))
    for call, arguments in edits(local, points, faces):
        yield call, *both(call, arguments)
    for call in AGAIN.split():
        yield f"{call}, edited", *both(call)
    for call in "watch", "mirror", "edit":
        start = time.perf_counter()
        with getattr(remote, call)() as stream:
            first = {"watch": next, "mirror": lambda one: one.wait(remote.revision)}
            first.get(call, lambda one: one.submit(Update.set_weight(0, 2)).result())(stream)
        yield call, None, 1000 * (time.perf_counter() - start)
    yield from ["create NAME-2 FILE", "sync NAME-2 FILE", "edit NAME-2 set_weight edge=2 weight=1"]
    yield from ["apply NAME-2 updates.jsonl", "replay FILE updates.jsonl", "delete NAME-2"]
    yield from ["create own FILE --data a-WIDTH", "list --data a-WIDTH"]
    yield from ["backup WIDTH.db --data a-WIDTH", "restore WIDTH.db --data b-WIDTH"]


def run_command(line, address, width, folder):
    line = line.replace("FILE", "in.ply").replace("WIDTH", str(width))
    flags = ["--server", address] if "NAME" in line or line.strip() == "list" else []
    words = line.replace("NAME", f"lattice-{width}").split()
    own = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode"))}
    command = [sys.executable, "-m", "cotree_cli", *words, *flags]
    subprocess.run(command, cwd=folder, env=os.environ | own, check=True, stdout=subprocess.DEVNULL)


def public_names():
    holders = Map, cotree.RemoteMap, cotree.Client
    names = {name for one in holders for name in dir(one)}
    names |= {name for one in (loops, separators, formats) for name in one.__all__}
    commands = [*itertools.chain(*_app._COMMANDS.values()), *_app._LOOP_COMMANDS]
    return {name for name in names if name[0].islower()} | set(map(_app._name, commands))


def main(words):
    run_every_kernel()
    report, timed_names = Report("calls"), set(UNTIMED)
    widths = [int(word) for word in words if word != "--no-commands"] or [20, 66]
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process("--data", f"{folder}/store", "--log-level", "error") as (_, address),
        cotree.Client(address) as client,
    ):
        for width in 14, *widths:
            size = f"{len(lattice(width)[1]) * 3 // 2:,} edges"
            for row in measure(client, width, folder):
                label = row.strip() if isinstance(row, str) else row[0]
                timed_names.update(label.replace(",", " ").split()[:2])
                if not isinstance(row, str):
                    times = dict(zip(("library", "client"), row[1:], strict=True))
                elif "--no-commands" in words or (width == 14 and "analyze" not in row):
                    continue
                else:
                    times = {"command": timed(run_command, row, address, width, folder)}
                for way, taken in times.items():
                    if taken is not None and width != 14:
                        report.add(f"{size}: {label}, {way}", taken, "ms")
    missing = sorted(public_names() - timed_names)
    report.add(f"public calls that are not timed {' '.join(missing)}", len(missing), at_most=0)


if __name__ == "__main__":
    main(sys.argv[1:])
