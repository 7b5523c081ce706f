"""Faults that strike a run at its n-th step. Each is for a process that ends with the run."""

import builtins
import errno
import io
import itertools
import os
import socket
import struct
import threading
from contextlib import suppress
from pathlib import Path

KILLED = 137


def _hook(owner, name, before):
    real = getattr(owner, name)

    def hooked(*arguments, **options):
        before(*arguments)
        return real(*arguments, **options)

    setattr(owner, name, hooked)


def at_changes(action):
    """Call `action` with a count before each change to a file, a folder or an object."""
    from storage.cubes.bucket import Bucket

    count = itertools.count()
    for name in ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync"):
        _hook(os, name, lambda *_: action(next(count)))
    _hook(Bucket, "_fence", lambda *_: action(next(count)))


def kill(step, chance):
    at_changes(lambda count: count == step and os._exit(KILLED))


def power_cut(step, chance, syncs=True):
    """A kill, after which unsynced content is empty and an unsynced name may have its old file."""
    synced, unnamed, empty = set(), {}, set()
    replace, unlink = os.replace, os.unlink

    def remember(path):
        path = Path(path).absolute()
        unnamed.setdefault(path, path.read_bytes() if path.is_file() else None)
        return path

    def syncing(descriptor):
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        synced.add(path)
        for entry in [entry for entry in unnamed if entry.parent == path]:
            del unnamed[entry]

    def renaming(source, target):
        (empty.discard if Path(source) in synced else empty.add)(remember(target))

    def cut(count):
        if count != step:
            return
        os.replace, os.unlink = replace, unlink
        for path in sorted({*unnamed, *empty}):
            with suppress(OSError):
                if path in unnamed and chance.random() < 0.7:
                    path.unlink() if unnamed[path] is None else path.write_bytes(unnamed[path])
                elif path in empty and path.exists():
                    path.write_bytes(b"")
        os._exit(KILLED)

    _hook(os, "fsync", syncing if syncs else lambda _: None)
    _hook(os, "replace", renaming)
    _hook(os, "unlink", lambda path: os.path.isabs(path) and remember(path))
    at_changes(cut)


def io_error(step, chance):
    """A few reads, listings and changes in a row fail."""
    count, spell = itertools.count(), range(3 * step, 3 * step + chance.choice([1, 1, 2, 8]))

    def fail(path=0, *_):
        if (isinstance(path, int) or "/cube" in str(path)) and next(count) in spell:
            raise OSError(errno.EIO, "Input/output error")

    for name in ("replace", "rename", "unlink", "mkdir", "fsync", "scandir", "listdir"):
        _hook(os, name, fail)
    for owner in (io, builtins):
        _hook(owner, "open", fail)


def full_disk(step, chance):
    """From then on nothing that needs room succeeds."""
    full = []

    def refuse(*_):
        if full:
            raise OSError(errno.ENOSPC, "No space left on device")

    for name in ("fsync", "mkdir"):
        _hook(os, name, refuse)
    at_changes(lambda count: count == step and full.append(True))


def dropped_connections(step, chance):
    """A proxy before the object store resets connections, before or after their request lands."""
    port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
    listener, count = socket.create_server(("127.0.0.1", 0)), itertools.count()
    spell = range(4 * step, 4 * step + chance.choice([1, 5, 30, 10**9]))
    os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ["AWS_MAX_ATTEMPTS"] = "1"

    def pump(source, target):
        with suppress(OSError):
            while (data := source.recv(1 << 16)) and next(count) not in spell:
                target.sendall(data)
        for end in (source, target):
            with suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                end.shutdown(socket.SHUT_RDWR)

    def accept():
        while True:
            ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
            for pair in (ends, ends[::-1]):
                threading.Thread(target=pump, args=pair, daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
