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

STAGES = ("plan", "compute", "compute", "compute", "summary")


def await_moment(process, cube, seed):
    """Moments follow the run's progress, since most of its time goes to starting workers."""
    chance, stage = random.Random(seed), STAGES[seed // 2 % len(STAGES)]
    if stage == "plan":
        wait_for((cube / "_run/lease.json").exists)
        time.sleep(chance.uniform(0, 0.4))
    elif stage == "compute":
        wait_for(lambda: "to compute" in process.output())
        planned, blocks = time.time(), chance.randint(1, 7)
        costs = "methods/*/cost/c.*"
        wait_for(lambda: sum(c.stat().st_mtime > planned for c in cube.glob(costs)) >= blocks)
    else:
        wait_for(lambda: "Computed" in process.output())
        time.sleep(chance.uniform(0, 0.2))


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
    with started(
        "wpfsweep", "run", sweep, "--out", cube, "--direct", "--workers", 2, cwd=folder
    ) as process:
        await_moment(process, cube, seed)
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
