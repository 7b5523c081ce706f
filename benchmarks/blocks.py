"""What a block costs beyond its mathematics, which decides how large blocks should be."""

import io
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.commands import write_sweep
from benchmarks.harness import Row, check_equal, show, within
from flows.stages import Run
from tasks.compute import layouts

CORES, WORKERS, BLOCKS = 1000, 2, 1000


def overheads() -> Iterator[Row]:
    """Each block is SAA at 200 origins of one series, weights stored: next to no mathematics."""
    stamps = []
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        cube = Path(folder, "cube")
        run = Run(write_sweep(Path(folder, "sweep.toml"), BLOCKS, ""), cube, workers=WORKERS)
        with patch.object(layouts, "BLOCK_BYTES", 600_000):
            run.prepare()
            with run.holding():
                run.plan()
                run.compute(lambda _: stamps.append((time.process_time(), time.perf_counter())))
        objects = len(list(cube.glob("methods/saa/*/c.*.*")))
    check_equal(len(stamps), BLOCKS, 0)
    # This process holds the client and the scheduler. The first blocks wait for imports.
    central, wall = np.diff(stamps[BLOCKS // 10 :], axis=0).mean(axis=0)
    yield Row(
        f"Client and scheduler: cores fed with blocks of {layouts.LONG_BLOCK_SECONDS:g} s",
        layouts.LONG_BLOCK_SECONDS / central,
        CORES,
        f"{show(central)} a block, in {objects / BLOCKS:g} objects",
    )
    case = "A worker's time for a near-empty block: share of a short one"
    yield within(case, WORKERS * wall, layouts.BLOCK_SECONDS, 0.05)


CASES = [overheads]
