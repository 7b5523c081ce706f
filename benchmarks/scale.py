"""Whole commands on a catalogue of M5's shape, with its summary and report."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.catalogue import DAYS, SERIES, write_catalogue
from benchmarks.commands import Usage, run
from benchmarks.environments import peer
from benchmarks.harness import Row, check_equal, faster, show, timed, within
from storage import open_cube
from wpfmodels.stats import cosine

SIZES = [7, 14, 28, 56, 112, 224, 365, 730]
DECAYS = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]
ORIGINS, SAMPLE = 365, 60
ONE = "--direct", "--workers", 1


def write_one_step(sweep: Path, data: Path, days: int, sizes: list[int] = SIZES) -> Path:
    """The test is the same share of any history."""
    sweep.write_text(f"""
data.path = "{data.name}"
problem.kind = "newsvendor"
backtest = {{ train = {days - ORIGINS * days // DAYS}, tuning_window = 50 }}
output.weights = false
methods.windowing = {{ model = "window", size = {sizes} }}
methods.smoothing = {{ model = "smoothing", decay = {DECAYS} }}
""")
    return sweep


def _run(cube: Path, series: int, days: int, new: int = 0, sizes: list[int] = SIZES) -> Usage:
    """A night adds `new` days."""
    data = write_catalogue(cube.with_suffix(".csv"), False, series, days + new)
    return run(write_one_step(cube.with_suffix(".toml"), data, days, sizes), cube, *ONE)


def catalogue() -> Iterator[Row]:
    """Our time is divided by the test's cells alone, though we also compute a warm-up."""
    with tempfile.TemporaryDirectory() as name:
        _run(Path(name, "first"), 3, DAYS)  # compiles
        sample = write_catalogue(Path(name, "sample.csv"), True, SAMPLE)
        theirs = peer("speed", sample, ORIGINS, SIZES, DECAYS)
        full, night = (_run(Path(name, "m5"), SERIES, DAYS, new) for new in (0, 1))
        fresh = Path(name, "fresh")
        _run(fresh, SERIES, DAYS, 1)
        for path in ("methods/smoothing", "summary"):
            pair = (open_cube(cube)[path].cost[::1000].values for cube in (Path(name, "m5"), fresh))
            check_equal(*pair, 1e-9)
        shutil.rmtree(fresh)
        tenth, long = (_run(Path(name, str(k)), SERIES // 10, k * DAYS) for k in (1, 10))
    cells = SERIES * ORIGINS * len(SIZES + DECAYS)
    ours = full.seconds / cells
    against = " to ".join(map(show, theirs))
    detail = f"{show(ours)} a cell, {show(full.seconds)} in all, against {against}"
    yield Row("M5's shape: times faster than statsforecast", theirs[0] / ours, 10, detail)
    peak = max(full.peak_bytes, night.peak_bytes) / 1e9
    yield Row("M5's shape: peak GB", peak, 4, f"{full.peak_bytes / 1e9:.2f} in the full run", True)
    yield within(
        "M5's shape, one more day: share of the full run", night.seconds, full.seconds, 0.2
    )
    yield within("Ten times the series: time per cell", full.seconds / 10, tenth.seconds, 1.2)
    memory = f"{tenth.peak_bytes / 1e9:.2f} GB at a tenth"
    yield Row("Ten times the series: memory", full.peak_bytes / tenth.peak_bytes, 1.2, memory, True)
    yield within("Ten times the history: time per cell", long.seconds / 10, tenth.seconds, 1.2)


def confidence_sets() -> Iterator[Row]:
    """They are different tests of one hypothesis, so only their clear findings must agree."""
    from arch.bootstrap import MCS

    losses = np.random.default_rng(0).normal([[0], [0], [1]], size=(1000, 3, ORIGINS))

    def one_by_one() -> np.ndarray:
        tests = [MCS(series_losses.T, 0.1, 1000, 7, "R", seed=0) for series_losses in losses]
        return np.array([test.compute() or test.pvalues.Pvalue.sort_index() for test in tests])

    slow, theirs = timed(one_by_one)
    fast, ours = timed(
        lambda: cosine.confidence_set(losses, cosine.term_count(ORIGINS), 1000, 0), 3
    )
    check_equal((ours > 0.1).mean(axis=0), (theirs > 0.1).mean(axis=0), 0.03)
    yield faster("The MCS of 1,000 series: times faster than arch", slow, fast, 30)


def billion() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        cube, sizes = Path(name, "cube"), list(range(7, 7 * 73, 7))
        usage = _run(cube, SERIES, DAYS, sizes=sizes)
        files = [path.stat().st_size for path in cube.rglob("*") if path.is_file()]
        cells = sum(group.status.size for group in open_cube(cube)["methods"].values())
    disk = f"{sum(files) / 1e9:.2f} GB in {len(files):,} files"
    detail = f"{usage.peak_bytes / 1e9:.1f} GB of memory, {disk}"
    yield Row(f"{cells:,} cells to their summary: seconds", usage.seconds, None, detail)


CASES = [catalogue, confidence_sets, billion]
