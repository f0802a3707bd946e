"""What servers use of their machines while they are under load."""

import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException

import psutil
from prometheus_client.parser import text_string_to_metric_families

from cotree_cli._terminal import CommandError

#: Gives a server's CPU seconds so far, and its resident bytes.
Meter = Callable[[], tuple[float, float]]

_SAMPLE_SECONDS, _SCRAPE_SECONDS = 0.25, 10.0


@dataclass
class Usage:
    """Of all servers together."""

    cpu_seconds: float = 0.0
    cores: float = 0.0
    peak_resident_bytes: int = 0


def process_meter(pid: int) -> Meter:
    process = psutil.Process(pid)
    return lambda: (sum(process.cpu_times()[:2]), process.memory_info().rss)


def metrics_meter(address: str) -> Meter:
    """For a server with this --metrics-listen."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def read() -> tuple[float, float]:
        try:
            with opener.open(f"http://{address}/metrics", timeout=_SCRAPE_SECONDS) as page:
                families = text_string_to_metric_families(page.read().decode())
            values = {one.name: one.value for family in families for one in family.samples}
            return values["process_cpu_seconds_total"], values["process_resident_memory_bytes"]
        except (OSError, ValueError, KeyError, HTTPException) as error:
            raise CommandError(f"{address} gives no metrics of its process: {error}") from None

    read()
    return read


@contextmanager
def metered(meters: Sequence[Meter]) -> Iterator[Usage | None]:
    """The usage is known after the block. Without meters there is none."""
    usage, over = Usage(), threading.Event()

    def sample() -> float:
        readings = [meter() for meter in meters]
        resident = int(sum(size for _, size in readings))
        usage.peak_resident_bytes = max(usage.peak_resident_bytes, resident)
        return sum(seconds for seconds, _ in readings)

    def watch() -> None:
        while not over.wait(_SAMPLE_SECONDS):
            sample()

    start, before = time.monotonic(), sample()
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            yield usage if meters else None
        finally:
            over.set()
    watching.result()
    usage.cpu_seconds = sample() - before
    usage.cores = usage.cpu_seconds / (time.monotonic() - start)
