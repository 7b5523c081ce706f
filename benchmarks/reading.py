"""Reading a large file, and starting up."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import WPFSWEEP
from benchmarks.harness import Row, check_equal, show, timed, within
from tasks.prepare.stage import load_dataset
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
    check_equal([member.series.values for member in dataset.members], np.sort(kwh), 0)
    yield within("5M-row CSV, read and pooled: multiple of pandas' read", ours, plain, 2)


def help_text() -> Iterator[Row]:
    command = [sys.executable, "-X", "importtime", str(WPFSWEEP), "--help"]
    seconds, done = timed(
        lambda: subprocess.run(command, capture_output=True, text=True, check=True), 3
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    yield Row("wpfsweep --help: heavy imports", len(imported & HEAVY), 0, show(seconds), True)


CASES = [long_csv, help_text]
