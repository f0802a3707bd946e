"""Handles that stay current through a durable server, under 300 moves a second on the large scan.

Two servers each have the scan, and only one tracks its handles. They take turns, in rounds
of five seconds. Times run from when a move was due until a `Mirror` in another process shows its
revision. The figures are over all rounds, since a p99 of one round rests on 15 moves.
"""

import tempfile
import time
from contextlib import ExitStack

import numpy as np
import psutil

from cotree_client import Client
from cotree_core import warm_up
from tests.bench.bench_cutset_service import SECONDS, Editor, ask, mirror_of, ready
from tests.bench.report import Report, median_seconds
from tests.scans import LARGE, scan
from tests.server.harness import server_process

RATE, ROUNDS = 300, 4


def main():
    report, topics = Report("handles_service"), {"summary": (), "handles": ("handles",)}
    warm_up()
    with ExitStack() as stack:
        editors, mirrors, delays = {}, {}, {name: [] for name in topics}
        for name, followed in topics.items():
            flags = "--data", stack.enter_context(tempfile.TemporaryDirectory())
            process, address = stack.enter_context(server_process(*flags, "--log-level", "warning"))
            remote = stack.enter_context(Client(address)).create("m", scan(LARGE))
            editor = editors[name] = Editor(address, "scan", remote, scan(LARGE)[0])
            remote.apply(editor.moves(5000))
            mirrors[name] = stack.enter_context(ready(mirror_of, address, *followed))
            start = time.monotonic()
            ask(mirrors[name], "join")
            report.add(f"the first snapshot of the {name}", time.monotonic() - start, "s")
            while psutil.Process(process.pid).cpu_percent(0.3) > 10:
                pass
            editor.run(RATE, 1)
        for name in [*topics] * ROUNDS:
            revisions, due, _, _ = editors[name].run(RATE, SECONDS)
            arrivals = ask(mirrors[name], int(revisions[-1]))
            delays[name].extend(1e3 * ([arrivals[revision] for revision in revisions] - due))
        for name, own in delays.items():
            for share in 50, 99:
                report.add(f"p{share} to a mirror of the {name}", np.percentile(own, share), "ms")
        ratio = np.percentile(delays["handles"], 99) / np.percentile(delays["summary"], 99)
        report.add("p99 of the handles against the summary", ratio, "x", at_most=2)

        handles = remote.tracked_handles()
        loops = [loop for handle in handles for loop in handle.loops]
        assert len(loops) == remote.euler_genus
        seconds = median_seconds(remote.tracked_handles)
        report.add(f"listing {len(handles)} handles", 1e3 * seconds, "ms")
        seconds = median_seconds(lambda: remote.crossings(loops))
        report.add(f"the crossings of {len(loops):,} walks, in one call", 1e3 * seconds, "ms")


if __name__ == "__main__":
    main()
