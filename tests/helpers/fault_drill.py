"""Mix faults over fresh, appending and widening runs, and check what a rerun makes of the cube.

    python tests/helpers/fault_drill.py FIRST_SEED LAST_SEED [--no-sync]

A case has up to three disturbed runs. The rerun must equal an undisturbed cube, and compute no
cell that the cube had, beyond the block of each file that was emptied. Every fiftieth case is on
a moto S3 server. With --no-sync every fault is a power cut that no sync holds against.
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

import faults
from flows.clusters import execute
from processes import object_store
from storage import InputError
from support import assert_same_cube, drifting, run, sweep_of
from tasks.compute import block

STOPPED, CRASHED = 1, 99
STEPS = 650  # about as many changes as a run makes
BLOCK_CELLS = 32


def night(powers, periods):
    own = {"model": "faulty:Slow", "power": powers, "pause": 0}
    return sweep_of(methods={"saa": {"model": "saa"}, "own": own}), drifting(periods)


EARLIER = night([1, 3], 33)
NIGHTS = {
    "fresh": night([1, 3], 33),
    "appending": night([1, 3], 37),
    "widening": night([1, 2, 3], 35),
}


def disturbed(kind, cube, strike, log):
    """In a child process, which logs the cells of each block that it finishes."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    code, done, run_block = CRASHED, os.open(log, os.O_WRONLY | os.O_APPEND), execute.run_block

    def logged(job, own):
        result = run_block(job, own)
        os.write(done, b"." * result.computed)
        return result

    try:
        execute.run_block, block.PAUSES = logged, (0, 0, 0)
        strike()
        code = int(bool(run(NIGHTS[kind][0], cube, NIGHTS[kind][1]).failed))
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
    if kind != "fresh":
        shutil.copytree(folder / "earlier", cube)
    if store is not None:
        if cube.exists():
            store.put(f"{cube}/", f"cubes/{seed}", recursive=True)
        cube, kinds = f"s3://cubes/{seed}", ["dropped_connections"] * 3 + ["kill"]
    else:
        kinds = ["kill", "power_cut", "io_error", "full_disk", "emptied"]
    for name in chance.choices(kinds if syncs else ["power_cut"], k=chance.randint(1, 3)):
        if name == "emptied":
            lost, code = lost + empty_a_file(cube, chance), 0
        else:
            step = chance.randrange(STEPS // (1 if store is None else 4))
            strike = partial(getattr(faults, name), step, chance, *[False] * (not syncs))
            code = disturbed(kind, cube, strike, log)
        assert code != CRASHED, f"{name} ended in a traceback"
        tally[name, "stopped" if code else "went on"] += 1
    result = run(NIGHTS[kind][0], cube, NIGHTS[kind][1])
    assert_same_cube(cube, folder / kind)
    computed = result.computed + log.stat().st_size
    assert computed <= due[kind] + lost, f"{computed} cells computed, {due[kind]} due"


def main(first, last, syncs):
    tally, due, failed = Counter(), {}, []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(redirect_stderr(stack.enter_context(open(os.devnull, "w"))))
        run(EARLIER[0], folder / "earlier", EARLIER[1])
        for kind, (sweep, frame) in NIGHTS.items():
            if kind != "fresh":
                shutil.copytree(folder / "earlier", folder / "trial")
            due[kind] = run(sweep, folder / "trial", frame).computed
            shutil.rmtree(folder / "trial")
            run(sweep, folder / kind, frame)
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
