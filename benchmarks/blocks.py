"""What a block costs beyond its mathematics, which decides how large blocks should be."""

import io
import tempfile
import time
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stderr
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.commands import WPF, write_sweep
from benchmarks.harness import Row, check_equal, show, timed, within
from flows import run_sweep
from flows.stages.run import Run
from tasks.compute import layouts

CORES, WORKERS, BLOCKS, SERIES = 1000, 2, 1000, 8192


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
                run.on_progress = lambda _: stamps.append(
                    (time.process_time(), time.perf_counter())
                )
                run.do(run.compute)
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


def reductions() -> Iterator[Row]:
    """What a portion costs the process that merges it, beside what it costs a worker."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        grid = '[methods.windowing]\nmodel = "window"\nsize = { start = 5, stop = 100, step = 5 }'
        run = Run(
            write_sweep(Path(folder, "sweep.toml"), SERIES, grid, weights=False),
            Path(folder, "cube"),
            workers=WORKERS,
        )
        run.prepare()
        with run.holding():
            for stage in (run.plan, run.compute, run.tune):
                stage()
            central = time.process_time()
            wall, _ = timed(run.compare)
            central = time.process_time() - central
    elsewhere = WORKERS * wall - central
    detail = f"{show(central / SERIES)} a series here, {show(elsewhere / SERIES)} on workers"
    yield Row(
        "The reductions: share that stays in one process", central / (WORKERS * wall), None, detail
    )


def syncing() -> Iterator[Row]:
    """Whole runs in this process, with and without fsync, in turns."""
    for case, series, methods in (("WPF", 4, WPF), ("SAA alone, weights stored", 1000, "")):
        times = {True: [], False: []}
        with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
            sweep = write_sweep(Path(folder, "sweep.toml"), series, methods)
            for k, synced in enumerate([True, False] * 3):
                with nullcontext() if synced else patch("os.fsync", lambda descriptor: None):
                    night = partial(run_sweep, sweep, Path(folder, str(k)), direct=True, workers=1)
                    times[synced].append(timed(night)[0])
        ours, plain = min(times[True]), min(times[False])
        detail = f"{show(ours)} against {show(plain)}"
        yield Row(f"Syncing, {case}: multiple of no syncing", ours / plain, None, detail)


CASES = [overheads, reductions, syncing]
