"""Times what a new user waits for, on the README's first run."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import WPFSWEEP, measure
from benchmarks.environments import ROOT
from benchmarks.harness import Row, show


def first_hour() -> Iterator[Row]:
    """Time the first run, which has no compiled kernel, beside a later one and one in Prefect."""
    with tempfile.TemporaryDirectory() as name:
        folder, sweep = Path(name), Path(name, "sweep.toml")
        env = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        env |= {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PREFECT_HOME": name}
        init = [WPFSWEEP, "init", ROOT / "examples/sales.csv", "--horizon", "7", "--out", sweep]
        subprocess.run(init, env=env, check=True, capture_output=True)
        first, later, flow = (
            measure(WPFSWEEP, "run", sweep, "--out", folder / cube, *flags, env=env).seconds
            for cube, *flags in (("first", "--direct"), ("later", "--direct"), ("flow",))
        )
    for case, seconds in (("The first run", first), ("A run through Prefect", flow)):
        detail = f"{show(seconds)} against {show(later)}"
        yield Row(f"{case}, over a later direct one", seconds / later, None, detail)


CASES = [first_hour]
