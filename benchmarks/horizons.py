"""Takes a catalogue many steps ahead, from `init` to `forecast`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.catalogue import DAYS, SERIES, write_catalogue
from benchmarks.commands import WPFSWEEP, measure, run
from benchmarks.harness import Row, show, within
from flows.stages.run import Run


def _estimates(case: str, job: Run, seconds: float, size: float) -> Iterator[Row]:
    """Yield the factors by which the dry run is off."""
    job.prepare()
    for what, guess, real in (
        ("time", job.estimate.seconds, seconds),
        ("disk", job.estimate.disk, size),
    ):
        factor = max(guess / real, real / guess)
        yield Row(
            f"{case}: dry run's {what}, off by", factor, 3, f"{guess:.3g} for {real:.3g}", True
        )


def catalogue(series: int = SERIES) -> Iterator[Row]:
    """The sweep that `init` writes for M5's shape, 28 days ahead, on two workers."""
    with tempfile.TemporaryDirectory() as folder:
        data, sweep, cube = (Path(folder, name) for name in ("m5.csv", "m5.toml", "m5.zarr"))
        write_catalogue(data, False, series)
        started = measure(WPFSWEEP, "init", data, "--horizon", 28, "--out", sweep)
        full = run(sweep, cube, "--direct", "--workers", 2)
        size = sum(path.stat().st_size for path in cube.rglob("*") if path.is_file())
        yield Row(
            "M5's shape, 28 days: minutes",
            full.seconds / 60,
            60,
            f"init {show(started.seconds)}",
            True,
        )
        yield Row("M5's shape, 28 days: GB of disk", size / 1e9, 20, "", True)
        job = Run(sweep, Path(folder, "other"))
        yield from _estimates("M5's shape", job, 2 * full.seconds, size)
        del job
        write_catalogue(data, False, series, DAYS + 1)
        night = run(sweep, cube, "--direct", "--workers", 2)
        peak = max(full.total_bytes, night.total_bytes) / 1e9
        yield Row("M5's shape, 28 days: peak GB of all processes", peak, 8, "", True)
        yield within("One more day: share of the full run", night.seconds, full.seconds, 0.2)
        answer = measure(
            WPFSWEEP, "forecast", cube, "--recommended", "--out", Path(folder, "next.csv")
        )
        yield Row("Writing the recommendation: seconds", answer.seconds, None, "")


CASES = [catalogue]
