"""Keeps a cube in a folder of a file system."""

import errno
import os
import re
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from storage.cubes.location import HOUSEKEEPING, PARTIAL, Location
from storage.errors import InputError

# A run writes each file in a folder below WRITES that is named by its token, and then renames the
# file into place. The next run removes that folder, so even a write that had stalled cannot land.
WRITES = f"{HOUSEKEEPING}/writes"
ABSENT = (FileNotFoundError, NotADirectoryError)
NO_SYNC = (errno.EINVAL, errno.ENOTSUP)
ON_WINDOWS = os.name == "nt"
DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9])(\..*)?", re.IGNORECASE)


def _file_type(path: Path) -> int | None:
    """Return `stat.S_IFDIR` or the like, or None if nothing is there.

    From Python 3.14, `Path.exists` and `Path.is_dir` take any I/O error for absence.
    """
    try:
        return stat.S_IFMT(os.stat(path).st_mode)
    except ABSENT:
        return None


def _flush_drive(descriptor: int) -> bool:
    """Empty the drive's cache on macOS, whose fsync does not. Return whether that was done."""
    if os.name != "posix":
        return False
    import fcntl

    command = getattr(fcntl, "F_FULLFSYNC", None)
    if command is None:
        return False
    try:
        fcntl.fcntl(descriptor, command)
    except OSError as error:
        if error.errno not in (*NO_SYNC, errno.ENOTTY, errno.EOPNOTSUPP):
            raise
        return False
    return True


def _sync(descriptor: int) -> None:
    """Force an open file or folder to disk, if its file system can do so."""
    if _flush_drive(descriptor):
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NO_SYNC:
            raise


def _sync_folder(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _make_folder(path: Path) -> None:
    """Create a folder and any missing parents, and sync each new entry to disk."""
    if _file_type(path) != stat.S_IFDIR:
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _raise_unless_absent(error: OSError) -> None:
    if not isinstance(error, ABSENT):
        raise error


class Folder(Location):
    """Reaches a cube on a file system.

    Each change is synced before the next, so a power cut keeps their order.
    """

    is_local = True

    def _fence(self) -> None:
        """Raise SupersededError if this location's run no longer holds the cube."""
        if self.token and _file_type(Path(self.url, WRITES, self.token)) != stat.S_IFDIR:
            raise self.superseded()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Let this run's writes land until the context ends, and shut out those of earlier runs."""
        self._end_writes()
        Path(self.url, WRITES, self.token).mkdir(parents=True)
        try:
            yield
        finally:
            self._end_writes()

    def _end_writes(self) -> None:
        """Shut out the writes of every run, by removing the folders in which runs write.

        The parent is renamed first, since a late writer could add to a folder that is being
        emptied.
        """
        ended = Path(self.url, f"{WRITES}-ended")
        shutil.rmtree(ended, ignore_errors=True)
        with suppress(FileNotFoundError):
            Path(self.url, WRITES).rename(ended)
        shutil.rmtree(ended, ignore_errors=True)

    def check_new_group(self, path: str) -> None:
        name = path.rpartition("/")[2]
        if ON_WINDOWS and DEVICE_NAME.fullmatch(name):
            raise InputError(
                f"Windows keeps the name {name!r} for a device, so {self} cannot have a folder "
                "of that name; rename the method in the sweep file."
            )

    def plain_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=True)

    def read(self, key: str) -> bytes | None:
        try:
            return Path(self.url, key).read_bytes()
        except ABSENT:
            return None

    def heads(self, keys: list[str], size: int) -> list[bytes]:
        heads = []
        for key in keys:
            with open(os.path.join(self.url, key), "rb") as file:
                heads.append(file.read(size))
        return heads

    def tails(self, keys: list[str], size: int) -> list[bytes]:
        tails = dict.fromkeys(keys, b"")
        for key in keys:
            with suppress(OSError), open(os.path.join(self.url, key), "rb") as file:
                file.seek(-size, os.SEEK_END)
                tails[key] = file.read()
        return list(tails.values())

    def write(self, key: str, content: bytes, share: Callable[[Path], None] | None = None) -> None:
        """Write a file whole or not at all. It outlasts a power cut once this returns.

        With `share`, the temporary file starts private, and that function sets its permissions.
        """
        self._fence()
        path = Path(self.url, key)
        _make_folder(path.parent)
        folder = Path(self.url, WRITES, self.token) if self.token else path.parent
        partial = folder / f"{path.name}.{uuid.uuid4().hex}{PARTIAL}"
        try:
            if share is not None:
                partial.touch(0o600)
            with partial.open("wb") as file:
                if share is not None:
                    share(partial)
                file.write(content)
                file.flush()
                _sync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            self._fence()
            raise
        _sync_folder(path.parent)

    def write_unless_same(self, key: str, content: bytes, earlier: str) -> None:
        """Link to `earlier` if it has this content and the file system has hard links."""
        if self.token and self.read(earlier) == content:
            path = Path(self.url, key)
            partial = Path(self.url, WRITES, self.token, f"{uuid.uuid4().hex}{PARTIAL}")
            with suppress(OSError):  # `write` then says what is wrong, if anything is
                os.link(Path(self.url, earlier), partial)
                with partial.open("r+b") as file:  # its count of links has changed
                    _sync(file.fileno())
                partial.replace(path)
                _sync_folder(path.parent)
                return
        self.write(key, content)

    def children(self, prefix: str = "") -> list[str]:
        try:
            return sorted(os.listdir(Path(self.url, prefix)))
        except FileNotFoundError:
            return []

    def sizes(self, prefix: str) -> dict[str, int]:
        sizes = {}
        for folder, _, names in os.walk(Path(self.url, prefix), onerror=_raise_unless_absent):
            prefix_of_folder = Path(folder).relative_to(self.url)
            for name in names:
                with suppress(FileNotFoundError):  # a writer has just renamed it
                    sizes[(prefix_of_folder / name).as_posix()] = os.stat(
                        os.path.join(folder, name)
                    ).st_size
        return sizes

    def delete(self, key: str) -> None:
        self._fence()
        with suppress(*ABSENT):
            Path(self.url, key).unlink()
            _sync_folder(Path(self.url, key).parent)

    def clear(self, prefix: str) -> None:
        path = Path(self.url, prefix)
        if _file_type(path) != stat.S_IFDIR:
            self.delete(prefix)
            return
        self._fence()
        shutil.rmtree(path)
        _sync_folder(path.parent)

    def move(self, source: str, target: str) -> None:
        old, new = Path(self.url, source), Path(self.url, target)
        if _file_type(old) is not None:
            self.clear(target)
            _make_folder(new.parent)
            old.rename(new)
            _sync_folder(new.parent)
            _sync_folder(old.parent)

    def swap(self, source: str, target: str) -> None:
        if _file_type(Path(self.url, source)) is not None:
            self.move(target, f"{source}.old")
            self.move(source, target)
        self.clear(f"{source}.old")
