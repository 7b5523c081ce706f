"""Lets one run at a time write to a cube, with a lock that does not outlive the run."""

import errno
import json
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from storage.cubes.bucket import Bucket
from storage.cubes.folder import Folder
from storage.cubes.location import HOUSEKEEPING, LEASE, Location, SupersededError
from storage.errors import InputError

HEARTBEAT = 20  # seconds between renewals of a lease in an object store
EXPIRY = 180  # seconds without renewal after which another host's lease lapses
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)
# This object outlasts the lease, so that a reader can tell that a run has come and gone.
LAST_TOKEN = f"{HOUSEKEEPING}/last-token"


def holder(location: Location) -> str | None:
    """Return a description of the live run that holds the cube, or None if the lease shows none."""
    lease = location.lease()
    if not lease:
        return None
    if lease["host"] == socket.gethostname():
        try:
            process = psutil.Process(lease["pid"])
            pid_was_reused = abs(process.create_time() - lease["born"]) > 2
            if pid_was_reused or process.status() == psutil.STATUS_ZOMBIE:
                return None
        except psutil.Error:
            return None
    elif time.time() - lease["renewed"] > EXPIRY:
        return None
    return f"process {lease['pid']} on {lease['host']}"


def _busy(location: Location) -> InputError:
    """Return the error to show when another run holds the cube."""
    return InputError(
        f"Another run ({holder(location) or 'just starting'}) is writing to {location}; "
        "wait for it to end, or choose another cube."
    )


@contextmanager
def exclusive(location: Location) -> Iterator[str]:
    """Hold the cube, and yield the run's token.

    In a folder the operating system's lock decides, and dies with the process. In an object
    store a lease decides: it lapses when its process is seen to be gone, or is not renewed.
    """
    token = uuid.uuid4().hex
    held = location.held_by(token)
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }

    def lease() -> bytes:
        return json.dumps({**owner, "token": token, "renewed": time.time()}).encode()

    def renew() -> None:
        while not stopped.wait(HEARTBEAT):
            with suppress(OSError, SupersededError):
                held.write(LEASE, lease())

    with ExitStack() as stack:
        try:
            if isinstance(location, Bucket):
                _take_lease(location, lease())
            else:
                assert isinstance(held, Folder)
                stack.enter_context(_file_lock(location))
                stack.enter_context(held.writing())
                location.write(LEASE, lease())
            stack.callback(_give_up_lease, held)
            held.write(LAST_TOKEN, token.encode())
        except OSError as error:
            raise InputError(
                f"Cannot write to {location} ({error}); choose a place that you can write to."
            ) from None
        stopped = threading.Event()
        heartbeat = threading.Thread(target=renew, daemon=True)
        heartbeat.start()
        try:
            yield token
        finally:
            stopped.set()
            heartbeat.join()


def _give_up_lease(held: Location) -> None:
    with suppress(OSError, SupersededError):
        held.delete(LEASE)


def _check_locks_work(location: Location, folder: Path) -> None:
    """Refuse a file system on which filelock would fall back on a mere marker file.

    A marker can outlive a killed run, and does not keep out a run on a host that has locks.
    """
    if os.name != "posix":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            raise InputError(
                f"The file system of {location} has no working locks ({error.strerror}), so two "
                "runs could write at once; mount it with locks (on Lustre, the option flock), or "
                "keep the cube on another disk or in S3."
            ) from None


@contextmanager
def _file_lock(location: Location) -> Iterator[None]:
    """Hold the operating system's lock on a cube's folder, or refuse if another run has it."""
    from filelock import FileLock, Timeout

    folder = Path(location.url, HOUSEKEEPING)
    folder.mkdir(parents=True, exist_ok=True)
    _check_locks_work(location, folder)
    lock = FileLock(folder / "lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(location) from None
    try:
        yield
    finally:
        lock.release()


def _take_lease(location: Bucket, lease: bytes) -> None:
    """Take the lease of a cube in an object store, or refuse if a live run has it."""
    if location.claim(LEASE, lease):
        return
    old_token = location.lease().get("token")
    if holder(location) is not None:
        raise _busy(location)
    # Of the runs that find the same lapsed lease in one window of EXPIRY seconds, only one may
    # take it over.
    if not location.claim(
        f"{HOUSEKEEPING}/takeover-{old_token}-{int(time.time() // EXPIRY)}", lease
    ):
        raise _busy(location)
    location.write(LEASE, lease)
