"""What a first run and one more day cost, in processor time, beside earlier releases.

Each release runs the sweep that its own `init` writes, with its report. Two runs go at a time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.catalogue import DAYS, SERIES, write_catalogue, write_parquet
from benchmarks.environments import ROOT, release
from benchmarks.harness import Row, show, within
from benchmarks.scale import write_one_step

LAST, BEFORE_LAST = "dbba08b", "a43db69"
COMMAND = "-c", "from flows.cli import main; main()"
STAGES = str(Path(__file__).with_name("stages.py"))
DIRECT = "--direct", "--workers", "1"
SAMPLE, FEW, MANY = 1000, 15, 300_000  # series
# The sweep that `init` writes would take days on this many series and two cores. This lighter one
# leaves the workers less to do, so the run's own share of the time is higher.
LIGHT = """
data = { path = "sales.parquet", series = "item", frequency = "1D", wild = "set_aside", floor = 0 }
problem.kind = "newsvendor"
backtest = { train = 372, tuning_window = 14 }
output.weights = false
guard = {}
methods.naive = { model = "naive", season = 7 }
methods.windowing = { model = "window", size = [28, 112] }
"""


@dataclass
class Cost:
    """The processor seconds of all a run's processes, and what else is known of the run."""

    seconds: float
    written_share: float
    stages: dict[str, float] = field(default_factory=dict)  # of its own process, as is the next
    peak_bytes: int = 0

    def by_stage(self) -> str:
        return ", ".join(f"{name} {seconds:.1f}" for name, seconds in self.stages.items())


def python_on(source: Path, folder: Path, *arguments: str) -> tuple[float, str]:
    """Run Python on a release's source. Return the processor seconds, and what it printed."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as told:
        process = subprocess.Popen(
            [sys.executable, "-P", *arguments],
            cwd=folder,
            env=env | {"PYTHONPATH": str(source)},
            stdout=printed,
            stderr=told,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        printed.seek(0), told.seek(0)
        if process.returncode:
            raise SystemExit(f"This failed: {arguments}\n{told.read()}")
        return usage.ru_utime + usage.ru_stime, printed.read()


def run_in(source: Path, folder: Path, flags: tuple[str, ...] | None, workers: int = 1) -> Cost:
    """Run the folder's sweep: by the command with these flags, or else stage by stage."""
    by_command = (*COMMAND, "run", "sweep.toml", "--out", "cube", *(flags or ()))
    arguments = (STAGES, "sweep.toml", "cube", str(workers)) if flags is None else by_command
    started = time.time()
    seconds, printed = python_on(source, folder, *arguments)
    files = [path.stat() for path in (folder / "cube").rglob("*") if path.is_file()]
    written = sum(file.st_size for file in files if file.st_mtime >= started)
    more = json.loads(printed) if flags is None else {}
    return Cost(seconds, written / sum(file.st_size for file in files), **more)


def _two_nights(
    source: Path,
    series: int,
    days: int = DAYS,
    flags: tuple[str, ...] | None = None,
    one_step: bool = False,
) -> tuple[Cost, Cost]:
    """A first run and one more day, on M5's shape."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = write_catalogue(folder / "sales.csv", False, series, days)
        if one_step:
            write_one_step(folder / "sweep.toml", data, days)
        else:
            python_on(source, folder, *COMMAND, "init", data.name, "--horizon", "28")
        first = run_in(source, folder, flags)
        write_catalogue(data, False, series, days + 1)
        return first, run_in(source, folder, flags)


def _side_by_side(*cases: tuple) -> list[tuple[Cost, Cost]]:
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(lambda case: _two_nights(*case), cases))


def many_steps() -> Iterator[Row]:
    """The run on a few series comes first, so it also compiles each release's kernels."""
    old = release(LAST)
    for flags, how in ((DIRECT, "direct"), ((), "through Prefect")):
        (_, theirs), (_, ours) = _side_by_side((old, FEW, DAYS, flags), (ROOT, FEW, DAYS, flags))
        yield within(f"{FEW} series, a night {how}", ours.seconds, theirs.seconds, 0.33)
    before, now, long = _side_by_side((old, SAMPLE), (ROOT, SAMPLE), (ROOT, SAMPLE, 4 * DAYS))
    yield within(f"{SAMPLE:,} series, a night", now[1].seconds, before[1].seconds, 0.2)
    yield within(f"{SAMPLE:,} series, the first run", now[0].seconds, before[0].seconds, 0.5)
    was = f"{before[1].written_share:.2f} at {LAST}"
    yield Row("The share of the cube that a night writes", now[1].written_share, 0.1, was, True)
    yield within("A night with four times the history", long[1].seconds, now[1].seconds, 1.3)
    for who, costs in ((LAST, before), ("Now", now), ("Four times the history", long)):
        for which, cost in zip(("first run", "night"), costs, strict=True):
            yield Row(f"{who}, {which}: seconds", cost.seconds, None, cost.by_stage())


def one_step() -> Iterator[Row]:
    sources = release(BEFORE_LAST), ROOT
    _side_by_side(*((source, 3, DAYS, DIRECT, True) for source in sources))  # compiles
    before, now = _side_by_side(
        (sources[0], SERIES, DAYS, DIRECT, True), (ROOT, SERIES, DAYS, None, True)
    )
    yield within(
        f"One step, the first run: over {BEFORE_LAST}'s", now[0].seconds, before[0].seconds, 1
    )
    yield within("One step, a night: over that first run", now[1].seconds, before[0].seconds, 0.33)
    for which, cost in zip(("first run", "night"), now, strict=True):
        yield Row(f"One step, {which}: seconds", cost.seconds, None, cost.by_stage())


def in_shares() -> Iterator[Row]:
    """Earlier releases refuse this many series."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sweep.toml").write_text(LIGHT)
        for which, days in (("first run", 400), ("night", 401)):
            write_parquet(folder / "sales.parquet", MANY, days)
            cost = run_in(ROOT, folder, None, workers=2)
            own, case = sum(cost.stages.values()), f"{MANY:,} series, {which}"
            yield Row(f"{case}: GB of the run's own process", cost.peak_bytes / 1e9, 1, "", True)
            detail = f"{show(own)} of {show(cost.seconds)}; {cost.by_stage()}"
            yield Row(f"{case}: its share of the time", own / cost.seconds, 0.05, detail, True)


CASES = [many_steps, one_step, in_shares]
