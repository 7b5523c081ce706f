"""Reading a large file, and starting up."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.catalogue import KEYS, write_catalogue
from benchmarks.commands import WPFSWEEP
from benchmarks.harness import Row, check_equal, show, timed, within
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep

HOMES, DAYS = 125, 834
HEAVY = {"numpy", "pandas", "scipy", "numba", "prefect", "dask", "zarr", "pydantic", "matplotlib"}


def long_csv() -> Iterator[Row]:
    stamps = pd.date_range("2012-01-01", periods=48 * DAYS, freq="30min").astype(str)
    kwh = np.random.default_rng(0).gamma(2, 0.1, (HOMES, DAYS, 48)).round(3)
    homes = np.repeat([f"MAC{k:06d}" for k in range(HOMES)], len(stamps))
    sweep = {
        "data": {"series": "home", "period": "1D"},
        "problem": {"kind": "distribution"},
        "methods": {"wes": {"model": "wes"}},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        pd.DataFrame({"home": homes, "time": np.tile(stamps, HOMES), "kwh": kwh.ravel()}).to_csv(
            path, index=False
        )
        plain, _ = timed(lambda: pd.to_datetime(pd.read_csv(path)["time"]), 2)
        ours, dataset = timed(lambda: load_dataset(load_sweep(sweep), path), 2)
    check_equal([item.series.values for item in dataset.panel], np.sort(kwh), 0)
    yield within("5M-row CSV, read and pooled: multiple of pandas' read", ours, plain, 2)


def _read_apart(script: str, path: Path) -> tuple[float, float, float]:
    """Seconds, peak gigabytes and the sum of the sales, from a process of its own."""
    timing = f"""
import gc, sys, time
import pandas as pd
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep
import storage.tables.table
from flows.process.environment import GC_THRESHOLD
gc.set_threshold(GC_THRESHOLD)  # as the command does
path, started = sys.argv[1], time.perf_counter()
sweep = {{"problem": {{"kind": "newsvendor"}}, "methods": {{"saa": {{"model": "saa"}}}}}}
{script}
seconds = time.perf_counter() - started
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(seconds, int(peak) * 1024 / 1e9, total())
"""
    done = subprocess.run([sys.executable, "-c", timing, path], capture_output=True, check=True)
    seconds, peak, total = map(float, done.stdout.split())
    return seconds, peak, total


def catalogue() -> Iterator[Row]:
    """pandas only parses; ours also ends with every series on its calendar."""
    ours = """
found = load_dataset(load_sweep({**sweep, "data": %r}), path)
total = lambda: sum(member.series.values.sum() for member in found.panel)
"""
    cases = {
        "wide": ("pd.read_csv(path)", "frame.iloc[:, 6:].values", {}),
        "long": ("pd.read_csv(path, parse_dates=['date'])", "frame.sales", {"series": KEYS}),
    }
    for form, (read, sales, keys) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            path = write_catalogue(Path(folder, "sales.csv"), long=form == "long")
            theirs = f"frame = {read}\ntotal = lambda: {sales}.sum()"
            rounds = [(_read_apart(theirs, path), _read_apart(ours % keys, path)) for _ in range(2)]
        plain, our_reading = (min(times) for times in zip(*rounds, strict=True))
        check_equal(our_reading[2], plain[2], 0)
        yield within(f"M5's shape, {form}: multiple of pandas' read", our_reading[0], plain[0], 2)
        yield Row(f"M5's shape, {form}: GB", our_reading[1], 4, f"pandas: {plain[1]:.2g}", True)


def help_text() -> Iterator[Row]:
    command = [sys.executable, "-X", "importtime", str(WPFSWEEP), "--help"]
    seconds, done = timed(
        lambda: subprocess.run(command, capture_output=True, text=True, check=True), 3
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    yield Row("wpfsweep --help: heavy imports", len(imported & HEAVY), 0, show(seconds), True)


CASES = [long_csv, catalogue, help_text]
