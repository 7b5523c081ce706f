"""Real processes on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from support import ROOT, drifting, sweep_of, write_sweep

MARK = "WPFSWEEP_TEST_FAMILY"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.02)
    raise TimeoutError(f"{condition} did not come true")


def wait_for_port(port):
    wait_for(lambda: socket.create_connection(("127.0.0.1", port), 1).close() is None)


class Started(subprocess.Popen):
    """A process whose descendants can be found, even as orphans, by a mark that they inherit."""

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(MARK) == self.mark and process.status() != "zombie":
                    found.append(process)
        return found

    def output(self):
        return self.log.read_text()


@contextmanager
def started(program, *arguments, cwd, env=()):
    """Run a program of this environment, and end it and all that it started afterwards."""
    mark = uuid.uuid4().hex
    log = Path(cwd, f"{program}-{mark}.log")
    with log.open("w") as file:
        process = Started(
            [Path(sys.executable).with_name(program), *map(str, arguments)],
            cwd=cwd,
            env={**os.environ, **dict(env), MARK: mark},
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    process.mark, process.log = mark, log
    try:
        yield process
    finally:
        for member in process.family():
            with suppress(psutil.Error):
                member.kill()
        process.wait()
        print(process.output()[-3000:])


def faulty_sweep(folder, method, periods=40, **others):
    shutil.copy(ROOT / "tests/helpers/faulty.py", folder)
    methods = {"saa": {"model": "saa"}, "own": method, **others}
    return write_sweep(folder / "sweep.toml", sweep_of(methods=methods), drifting(periods))


def blocks_done(cube):
    return len(list(Path(cube).glob("methods/own/cost/c.*")))
