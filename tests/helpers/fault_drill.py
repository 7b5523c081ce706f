"""Mix faults over fresh, appending and widening runs, and check what a rerun makes of the cube.

    python tests/helpers/fault_drill.py FIRST_SEED LAST_SEED [--no-sync]

A case has up to three disturbed runs. The rerun must equal an undisturbed cube, and compute no
cell that the cube had, beyond the block of each file that was emptied. After each fault the
orders file and the publication must be whole, and last night's or tonight's. Every fiftieth case
is on a moto S3 server. With --no-sync every fault is a power cut that no sync holds against.
"""

import os
import random
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import ExitStack, redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import faults
from flows import read_forecast
from flows.clusters import execute
from flows.stages import publishing
from processes import object_store
from storage import InputError
from storage.cubes import publications
from storage.cubes.address import location_of
from support import assert_same_cube, drifting, run, sweep_of
from tasks.compute import block

STOPPED, CRASHED = 1, 99
STEPS = 650  # about as many changes as a run makes
PUBLISHING_STEPS = 22
BLOCK_CELLS = 32


def night(powers, periods):
    slow = {"model": "faulty:Slow", "power": powers, "pause": 0}
    return sweep_of(methods={"saa": {"model": "saa"}, "own": slow}), drifting(periods)


EARLIER = night([1, 3], 33)
NIGHTS = {
    "fresh": night([1, 3], 33),
    "appending": night([1, 3], 37),
    "widening": night([1, 2, 3], 35),
}


def run_night(kind, cube, orders):
    sweep, frame = EARLIER if kind == "earlier" else NIGHTS[kind]
    return run({**sweep, "output": {"report": False, "forecast": str(orders)}}, cube, frame)


def check_orders(kind, cube, folder, emptied):
    """The delivered file and the published record are each whole, and last night's or tonight's."""
    nights = [kind] if kind == "fresh" else ["earlier", kind]
    allowed = [pd.read_csv(folder / f"{night}.csv").round(8).to_csv() for night in nights]
    if kind != "fresh" or (folder / "orders.csv").exists():
        assert pd.read_csv(folder / "orders.csv").round(8).to_csv() in allowed, (
            "the orders are wrong"
        )
    if not emptied and (kind != "fresh" or publications.numbers(location_of(cube))):
        assert read_forecast(cube, recommended=True).round({"forecast": 8}).to_csv() in allowed


def when_publishing(strike):
    """Hold a fault back until the run is about to publish."""
    publish = publishing.publish

    def struck(*arguments):
        strike()
        return publish(*arguments)

    publishing.publish = struck


def disturbed(kind, cube, strike, log):
    """In a child process, which logs the cells of each block that it finishes."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    code, done, run_block = CRASHED, os.open(log, os.O_WRONLY | os.O_APPEND), execute.run_block

    def logged(job, block):
        result = run_block(job, block)
        os.write(done, b"." * result.computed)
        return result

    try:
        execute.run_block, block.PAUSES = logged, (0, 0, 0)
        strike()
        code = int(bool(run_night(kind, cube, log.with_name("orders.csv")).failed))
    except (OSError, InputError):
        code = STOPPED
    except BaseException:
        traceback.print_exc(file=sys.stdout)
        sys.stdout.flush()
    finally:
        os._exit(code)


def empty_a_file(cube, chance):
    """Any file, unless a plan was cut short: the spare copy is away while metadata changes."""
    if not (cube / "_run/spare").exists() or not (cube / "_run/spare").stat().st_size:
        return 0
    file = chance.choice(sorted(path for path in cube.rglob("*") if path.is_file()))
    file.write_bytes(b"")
    return BLOCK_CELLS * ("methods" in file.parts and file.name.count(".") > 1)


def case(seed, folder, due, store, tally, syncs):
    chance, kind = random.Random(seed), list(NIGHTS)[seed % 3]
    cube, log, lost = folder / "cube", folder / "log", 0
    shutil.rmtree(cube, ignore_errors=True)
    log.write_bytes(b"")
    (folder / "orders.csv").unlink(missing_ok=True)
    (folder / ".orders.csv.wpfsweep").unlink(missing_ok=True)  # an earlier case had another cube
    emptied = False
    if kind != "fresh":
        shutil.copy(folder / "earlier.csv", folder / "orders.csv")
        shutil.copytree(folder / "earlier", cube)
    if store is not None:
        if cube.exists():
            store.put(f"{cube}/", f"cubes/{seed}", recursive=True)
        cube, kinds = f"s3://cubes/{seed}", ["dropped_connections"] * 3 + ["kill"]
    else:
        kinds = ["kill", "power_cut", "io_error", "full_disk", "emptied"]
    for name in chance.choices(kinds if syncs else ["power_cut"], k=chance.randint(1, 3)):
        if name == "emptied":
            lost, code, emptied = lost + empty_a_file(cube, chance), 0, True
        else:
            is_late = syncs and store is None and chance.random() < 0.3
            steps = PUBLISHING_STEPS if is_late else STEPS // (1 if store is None else 4)
            step = chance.randrange(steps)
            strike = partial(getattr(faults, name), step, chance, *[False] * (not syncs))
            if is_late:
                strike, name = partial(when_publishing, strike), f"{name} in publishing"
            code = disturbed(kind, cube, strike, log)
        assert code != CRASHED, f"{name} ended in a traceback"
        tally[name, "stopped" if code else "went on"] += 1
        check_orders(kind, cube, folder, emptied)
    result = run_night(kind, cube, folder / "orders.csv")
    delivered, right = (pd.read_csv(folder / f"{name}.csv") for name in ("orders", kind))
    pd.testing.assert_frame_equal(delivered, right)
    assert np.allclose(read_forecast(cube, recommended=True).forecast, right.forecast)
    assert_same_cube(cube, folder / kind)
    computed = result.computed + log.stat().st_size
    assert computed <= due[kind] + lost, f"{computed} cells computed, {due[kind]} due"


def main(first, last, syncs):
    tally, due, failed = Counter(), {}, []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(redirect_stderr(stack.enter_context(open(os.devnull, "w"))))
        run_night("earlier", folder / "earlier", folder / "earlier.csv")
        for kind, (sweep, frame) in NIGHTS.items():
            if kind != "fresh":
                shutil.copytree(folder / "earlier", folder / "trial")
            due[kind] = run(sweep, folder / "trial", frame).computed
            shutil.rmtree(folder / "trial")
            run_night(kind, folder / kind, folder / f"{kind}.csv")
        seeds = range(first, last + 1)
        remote = [seed for seed in seeds if seed % 50 == 0 and syncs]
        store = stack.enter_context(object_store(folder)) if remote else None
        for seed in seeds:
            try:
                case(seed, folder, due, store if seed in remote else None, tally, syncs)
            except Exception as error:
                failed.append(seed)
                print(f"Seed {seed}: {type(error).__name__}: {str(error)[:300]}", flush=True)
    for (name, effect), count in sorted(tally.items()):
        print(f"{name}, {effect}: {count}")
    print(f"{len(seeds) - len(failed)} of {len(seeds)} cases passed.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), "--no-sync" not in sys.argv))
