"""What the pipeline adds to the mathematics, on sweeps of WPF with their report."""

import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.commands import PERIODS, WARM_UP, WPF, measure, run, write_sweep
from benchmarks.harness import Row, check_equal, faster, timed, within
from flows.orchestration.server import NO_ANALYTICS
from storage import open_cube
from tasks.prepare.loading import load_dataset
from tasks.sweep.file import load_sweep
from wpfmodels import rolling_wpf, solve_wpf
from wpfmodels.arrays import Floats

BARE_SECONDS, LONG_SECONDS = 30, 310
ROUNDS = 2  # the cases take turns and are averaged, since a shared machine's speed drifts
EMPTY_FLOW = "from prefect import flow; flow(name='empty')(lambda: None)()"


def bare_loop(sweep: Path) -> Floats:
    """The solves alone, with no decision, cost or storage. Returns the last origin's weights."""
    spec = load_sweep(sweep)
    last = []
    for item in load_dataset(spec).panel:
        for penalty in spec.method("wpf").grid["penalty"]:
            for solution in rolling_wpf(item.series.values, penalty, start=WARM_UP):
                weights = solution.weights
            last.append(weights)
    return np.array(last)


def one_round(sweep: Path, folder: Path) -> list[float]:
    """Seconds for the bare loop, one worker, two, two through Prefect, and an empty flow."""
    bare, weights = timed(lambda: bare_loop(sweep))
    times = [bare]
    folder.mkdir()
    for name, *flags in (("one", 1, "--direct"), ("two", 2, "--direct"), ("flow", 2)):
        times.append(run(sweep, folder / name, "--workers", *flags).seconds)
        stored = open_cube(folder / name)["methods/wpf"].weights.isel(origin=-1).values
        check_equal(stored.reshape(weights.shape), weights, 1e-9)
    private_settings = {
        "PREFECT_HOME": str(folder / "home"),
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "600",
    }
    plain = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    empty = measure(sys.executable, "-c", EMPTY_FLOW, env=plain | private_settings | NO_ANALYTICS)
    return [*times, empty.seconds]


def ratios(bare: float, one: float, two: float, flow: float, empty: float) -> list[Row]:
    return [
        within("--direct --workers 1: multiple of the bare model loop", one, bare, 1.3),
        within("Through Prefect: multiple of --direct plus an empty flow", flow, two + empty, 1.2),
    ]


def _seconds_per_series(folder: Path) -> float:
    run(write_sweep(folder / "first.toml", 1, WPF), folder / "first", "--direct")  # compiles
    solve_wpf([1, 2], 1)
    return timed(lambda: bare_loop(write_sweep(folder / "trial.toml", 4, WPF)), 2)[0] / 4


def pipeline() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, per_series = Path(name), _seconds_per_series(Path(name))
        sweep = write_sweep(folder / "sweep.toml", round(BARE_SECONDS / per_series), WPF)
        rounds = [one_round(sweep, folder / str(k)) for k in range(ROUNDS)]
    by_round = zip(*(ratios(*times) for times in rounds), strict=True)
    for row, each_round in zip(ratios(*np.mean(rounds, axis=0)), by_round, strict=True):
        figures = ", ".join(f"{each.figure:.2f}" for each in each_round)
        yield replace(row, detail=f"{row.detail}; by round {figures}")


def long_run() -> Iterator[Row]:
    """Five minutes on one worker; then one more period, and the same on two."""
    with tempfile.TemporaryDirectory() as name:
        folder, series = Path(name), round(LONG_SECONDS / _seconds_per_series(Path(name)))
        sweep = write_sweep(folder / "sweep.toml", series, WPF, weights=False)
        one, two = (run(sweep, folder / str(k), "--direct", "--workers", k) for k in (1, 2))
        check_equal(*(open_cube(folder / k)["summary"].cost.values for k in "12"), 0)
        write_sweep(sweep, series, WPF, PERIODS + 1, weights=False)
        night = run(sweep, folder / "1", "--direct", "--workers", 1)
    yield faster("Two workers: times faster than one", one.seconds, two.seconds, 1.7)
    yield within("WPF, one more period: share of the full run", night.seconds, one.seconds, 0.2)


CASES = [pipeline, long_run]
