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
from unittest.mock import patch

import psutil

from support import ROOT, drifting, sweep_of, write_sweep

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
MARK = "WPFSWEEP_TEST_FAMILY"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if outcome := condition():
                return outcome
        time.sleep(0.02)
    raise TimeoutError(f"{condition} did not come true")


def wait_for_port(port):
    wait_for(lambda: socket.create_connection(("127.0.0.1", port), 1).close() is None)


class Started(subprocess.Popen):
    """A process whose descendants can be found, even as orphans, by a mark that they inherit."""

    def family(self):
        processes = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(MARK) == self.mark and process.status() != "zombie":
                    processes.append(process)
        return processes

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
        for item in process.family():
            with suppress(psutil.Error):
                item.kill()
        process.wait()
        print(process.output()[-3000:], file=sys.stderr)


@contextmanager
def object_store(folder):
    """A moto S3 server with the bucket "cubes", and an environment that points to it alone."""
    import s3fs

    port = free_port()
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "FSSPEC_"))} | {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test-key-id",
        "AWS_SECRET_ACCESS_KEY": "test-secret-key",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
    }
    with (
        patch.dict(os.environ, settings, clear=True),
        started("moto_server", "-H", "127.0.0.1", "-p", port, cwd=folder),
    ):
        wait_for_port(port)
        s3fs.S3FileSystem.clear_instance_cache()
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("cubes")
        yield files


def faulty_sweep(folder, method, periods=40, **others):
    shutil.copy(ROOT / "tests/helpers/faulty.py", folder)
    methods = {"saa": {"model": "saa"}, "own": method, **others}
    return write_sweep(folder / "sweep.toml", sweep_of(methods=methods), drifting(periods))


def blocks_done(cube):
    return len(list(Path(cube).glob("methods/own/cost/c.*")))
