"""What a new user waits for on the oil data, against the first release, each after its `init`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import measure
from benchmarks.environments import RELEASE, released
from benchmarks.harness import Row, within
from flows.studies.demo import DATA

ROUNDS = 2
COMMAND = sys.executable, "-P", "-c", "from flows.cli import main; main()"


def _waits(folder: Path, environment: dict[str, str]) -> list[float]:
    """The first run, with no compiled kernel; and what Prefect adds to a later one."""
    folder.mkdir()
    plain = {key: value for key, value in environment.items() if not key.startswith("PREFECT_")}
    env = plain | {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PREFECT_HOME": str(folder)}
    DATA["crude.csv"]().to_csv(folder / "crude.csv")
    subprocess.run(
        [*COMMAND, "init", "crude.csv"], cwd=folder, env=env, check=True, capture_output=True
    )
    first, direct, flow = (
        measure(
            *COMMAND, "run", folder / "sweep.toml", "--out", folder / name, *flags, env=env
        ).seconds
        for name, *flags in (("first", "--direct"), ("direct", "--direct"), ("flow",))
    )
    return [first, flow - direct]


def first_hour() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        rounds = [
            [
                _waits(Path(name, f"{k}-{j}"), env)
                for j, env in enumerate((dict(os.environ), released()))
            ]
            for k in range(ROUNDS)
        ]
    first, added = np.mean(rounds, axis=0).T
    yield within(f"The first run on the oil data: share of {RELEASE}'s", *first, 0.5)
    yield within(f"What Prefect adds to it: share of {RELEASE}'s", *added, 0.5)


CASES = [first_hour]
