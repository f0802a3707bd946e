"""What every benchmark shares: timing, and rows that set a figure against its target."""

import json
import statistics
import time
from pathlib import Path

RESULTS = Path("build/bench")


def median_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


class Report:
    """Prints Markdown rows as they come, and saves them under build/bench."""

    def __init__(self, name):
        self.name = name
        self.rows = []
        print(f"\n## {name}\n\n| Measure | Value | Target | |\n|---|---|---|---|", flush=True)

    def add(self, measure, value, unit="", *, at_least=None, at_most=None):
        target, verdict = "", ""
        if at_least is not None:
            target, verdict = f"at least {at_least:,}", "met" if value >= at_least else "MISSED"
        if at_most is not None:
            target, verdict = f"at most {at_most:,}", "met" if value <= at_most else "MISSED"
        shown = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        print(f"| {measure} | {shown} {unit} | {target} | {verdict} |", flush=True)
        self.rows.append(
            {"measure": measure, "value": float(value), "unit": unit, "verdict": verdict}
        )
        RESULTS.mkdir(parents=True, exist_ok=True)
        (RESULTS / f"{self.name}.json").write_text(json.dumps(self.rows, indent=1))
