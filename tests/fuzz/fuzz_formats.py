"""Fuzz our file readers, the repairs and the writers.

Only `InvalidInputError` may escape. What is read must be valid, must be saved with its topology,
and must take the weld that its notes suggest.

    python -m tests.fuzz.fuzz_formats -max_total_time=120

Takes libFuzzer's flags, and stops after a minute without one that bounds it. The seeds are the
tests' own samples. Kernels run compiled, with bounds checks; with NUMBA_DISABLE_JIT=1 they run
slowly as Python, and their branches guide the fuzzer too.
"""

import gzip
import inspect
import os
import re
import sys
import warnings
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import atheris
import numpy as np

from cotree_core import Batch, InvalidInputError, Map, formats
from cotree_core.formats.reading import polygons_in
from cotree_core.formats.sources.foreign import FOREIGN_FORMATS, detect_foreign
from cotree_core.formats.writing import _SINGLE, Origin, encode
from cotree_core.model.kernels.validation import validate_surface
from tests.core.formats import samples

CASES = Path(samples.__file__).parent / "cases"
READERS = (None, *(name for name in formats.READ_FORMATS if name not in FOREIGN_FORMATS))
READERS += ("updates", "polygons")
OPTIONS = [
    {},
    {"mend": True},
    {"cut_non_manifold": True},
    {"weld": 0.8, "mend": True},
    {"weld": 0.8, "cut_non_manifold": True},
]
WRITERS = [name for name in formats.WRITE_FORMATS if name != "glb"]
#: The corners of a cube; then the same, but for rounding.
POINTS = np.argwhere(np.ones((2, 2, 2))) + np.array([0, 1e-9])[:, None, None]


def check(data):
    """The first two bytes choose the reader, its options and the writer."""
    if len(data) < 2 or detect_foreign(data[2:], ""):
        return
    reader, content = READERS[data[0] % len(READERS)], data[2:]
    writer, choice = divmod(data[1], len(OPTIONS))
    options = OPTIONS[choice] | {"max_edges": 10_000}
    if reader == "polygons":
        reader, content = "obj", polygons_file(content)
    try:
        if reader == "updates":
            updates = formats.read_updates(content)
        else:
            readings = formats.read(content, format=reader, **options)
    except InvalidInputError:
        return
    if reader == "updates":
        Batch.of(updates)
        return
    source = polygons_in(content, reader)
    for _, surface, notes in readings[:3]:
        validate_surface(surface)
        check_round_trip(surface, source, WRITERS[writer % len(WRITERS)])
        if notes and (tolerance := notes[-1].tolerance) is not None:
            formats.read(content, format=reader, **options | {"weld": tolerance})


def polygons_file(content):
    """Faces on few vertices, so that they repeat and crowd. A high byte ends a face."""
    faces = [[byte % 16 for byte in face] for face in re.split(rb"[\xc0-\xff]", content)]
    return samples.obj(POINTS.reshape(-1, 3).tolist(), faces).encode()


def topology(surface):
    found = Map.from_surface(surface, weighted=False).summary()
    return found.components, found.boundaries, found.euler_genus, found.orientable


def check_round_trip(surface, source, format):
    """Whatever was made of polygons can be saved, and reads back as the same surface."""
    try:
        written = encode(surface, format, source and Origin(source, None)).data
    except InvalidInputError:
        assert format != "gem"
        assert source is None or source.positions is None or format in _SINGLE
        return
    assert topology(formats.read(written)[0].surface) == topology(surface)


def instrument():
    """numba cannot compile instrumented bytecode, so only plain functions guide the fuzzer."""
    packages = ("cotree_core.formats", "cotree_core._mesh", "cotree_core.model")
    for name, module in list(sys.modules.items()):
        for owner in (module, *vars(module).values()) if name.startswith(packages) else ():
            for member in vars(owner).values() if owner is module or inspect.isclass(owner) else ():
                if inspect.isfunction(member) and member.__module__ == name:
                    atheris.instrument_func(member)


def seeds():
    mesh = formats.from_mesh((samples.POINTS, samples.FACES[1:])).surface
    files = [
        *samples.FILES.values(),
        formats.write(mesh, "gem"),
        gzip.compress(samples.FILES["a.off"]),
        samples.TEXTS["a.obj"].encode("utf-16"),
        samples.FILES["a.obj"] + b"v 1e-7 .12345678901234567890 3\\\n 1\nf -1/1/1 -2//2 \\\n-3\n",
        samples.FILES["a.off"].replace(b"OFF", b"4nOFF 2"),
        samples.FILES["a.ply"].replace(b"face", b"tristrips"),
        b">>planar_code<<" + bytes([3, 2, 3, 2, 0, 1, 3, 1, 0, 1, 3, 3, 2, 0]),
        b">>planar_code le<<" + bytes([0, 2, 0, 2, 0, 0, 0, 1, 0, 0, 0]),
    ]
    files += [path.read_bytes() for path in sorted(CASES.iterdir())]
    yield bytes([READERS.index("updates"), 0]) + samples.UPDATES.encode()
    for options in range(len(OPTIONS) * len(WRITERS)):
        yield bytes([READERS.index("polygons"), options, 0, 1, 2, 255, 1, 0, 3, 255, 8, 9, 4, 5])
        for content in files[options % 6 :: 6]:
            yield bytes([0, options]) + content


def main():
    flags = sys.argv[1:]
    if not any(flag.startswith(("-runs=", "-max_total_time=")) for flag in flags):
        flags.append("-max_total_time=60")
    # libFuzzer ends the process without clean-up, so the corpus lies where builds do.
    findings = Path("build/fuzz")
    corpus = findings / "formats"
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds()):
        check(seed)  # Compile now, outside libFuzzer's clock.
        (corpus / f"seed-{index}").write_bytes(seed)
    instrument()
    warnings.simplefilter("error")
    defaults = ["-max_len=2048", "-timeout=20", f"-artifact_prefix={findings}/"]
    atheris.Setup([sys.argv[0], *defaults, *flags, str(corpus)], check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
