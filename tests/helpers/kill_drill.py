"""SIGKILL a run at seeded moments, and check that a rerun gives the undisturbed cube.

    python tests/helpers/kill_drill.py [MOMENTS]

Odd seeds kill a first run; even ones kill a run that adds rows, revises one and widens a grid.
"""

import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

from processes import faulty_sweep, started, wait_for
from support import assert_same_cube, drifting, run

WINDOW = 4.5  # seconds from taking the lock; a whole run takes about that long


def drill(folder, seed):
    """Returns the rerun's result."""
    cube, slow = folder / "cube", {"model": "faulty:Slow", "power": [1, 3]}
    if seed % 2 == 0:
        earlier = drifting(33)
        earlier.iloc[29] += 1
        run(faulty_sweep(folder, slow, wpf={"model": "wpf", "penalty": 5}), cube, earlier)
    sweep = faulty_sweep(
        folder, {**slow, "power": [1, 2, 3]}, wpf={"model": "wpf", "penalty": [2, 5]}
    )
    moment = WINDOW * random.Random(seed).random() ** 2
    with started(
        "wpfsweep", "run", sweep, "--out", cube, "--direct", "--workers", 2, cwd=folder
    ) as process:
        wait_for((cube / "_run/lease.json").exists)
        time.sleep(moment)
        process.kill()
        wait_for(lambda: not process.family(), 60)
    result = run(sweep, cube)
    run(sweep, folder / "undisturbed")
    assert_same_cube(cube, folder / "undisturbed")
    assert not list(cube.rglob("*.partial"))
    return result


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20):
        folder = Path(tempfile.mkdtemp())
        result = drill(folder, seed)
        shutil.rmtree(folder)
        print(f"Moment {seed}: equal; the rerun reused {result.reused} of {result.cells} cells.")
