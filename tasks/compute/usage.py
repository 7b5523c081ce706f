"""The seconds and the peak memory that a piece of work takes."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import psutil

SAMPLE_SECONDS = 0.1


@dataclass
class Usage:
    """Seconds on the clock, and the most memory that the process held meanwhile."""

    seconds: float = 0.0
    peak_bytes: int = 0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(self.seconds + other.seconds, max(self.peak_bytes, other.peak_bytes))


def _most_bytes_ever() -> int:
    """Return the most memory that this process has ever held, as the system counts it."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@contextmanager
def measuring() -> Iterator[Usage]:
    """Yield a usage, which is filled in when the body ends.

    A peak that is the highest in the process's life is exact. A lower one is found by sampling.
    """
    usage, process, ended = Usage(), psutil.Process(), threading.Event()
    started, record = time.monotonic(), _most_bytes_ever()

    def sample() -> None:
        usage.peak_bytes = max(usage.peak_bytes, process.memory_info().rss)

    def keep_sampling() -> None:
        while not ended.wait(SAMPLE_SECONDS):
            sample()

    threading.Thread(target=keep_sampling, daemon=True).start()
    try:
        yield usage
    finally:
        ended.set()
        sample()
        if (latest_record := _most_bytes_ever()) > record:
            usage.peak_bytes = latest_record
        usage.seconds = time.monotonic() - started
