"""Where a cube lives: a folder, or a prefix in an object store."""

import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from storage.errors import InputError, redact

# The cube's own folder for locks, staging and the record of the last run.
HOUSEKEEPING = "_run"
PARTIAL = ".partial"


@dataclass(frozen=True)
class Location:
    """Keys are paths below the cube's root. None is ever read as a glob."""

    url: str

    @classmethod
    def of(cls, path: "str | os.PathLike[str]") -> "Location":
        """From what the user typed."""
        text = os.fspath(path).removeprefix("file://")
        if "://" not in text:
            return cls(str(Path(text).expanduser().resolve()))
        if redact(text) != text:
            raise InputError(
                f"The address of {redact(text)} holds a credential; put it in the environment."
            )
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type["Location"], tuple[str]]:
        return Location, (self.url,)  # without the file system, which may hold credentials

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def writable(self) -> bool:
        """Whether this process can add an object."""
        key = f"{HOUSEKEEPING}/{uuid.uuid4().hex}{PARTIAL}"
        try:
            self.write(key, b"1")
            self.delete(key)
        except OSError:
            return False
        return True

    @cached_property
    def _remote(self) -> tuple[Any, str]:
        import fsspec

        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self.url}: {error}. For S3, install wpfsweep with its s3 extra."
            ) from None

    def store(self, read_only: bool = False) -> Any:
        """The Zarr store."""
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        fs, root = self._remote  # wrapped, so that Zarr shares its connections and their clean-up
        return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), read_only, root)

    def read(self, key: str) -> bytes | None:
        """The object's content, or None if there is none."""
        try:
            if self.is_local:
                return Path(self.url, key).read_bytes()
            fs, root = self._remote
            return bytes(fs.cat_file(f"{root}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def heads(self, keys: list[str], size: int) -> list[bytes]:
        """The first bytes of each object."""
        if not self.is_local:
            fs, root = self._remote
            return list(fs.cat_ranges([f"{root}/{key}" for key in keys], 0, size, on_error="raise"))
        heads = []
        for key in keys:
            with open(os.path.join(self.url, key), "rb") as file:
                heads.append(file.read(size))
        return heads

    def tails(self, keys: list[str], size: int) -> list[bytes]:
        """The last bytes of each object; none of one that cannot be read."""
        if not self.is_local:
            fs, root = self._remote
            found = fs.cat_ranges([f"{root}/{key}" for key in keys], -size, None, on_error="return")
            return [own if isinstance(own, bytes) else b"" for own in found]
        tails = dict.fromkeys(keys, b"")
        for key in keys:
            with suppress(OSError), open(os.path.join(self.url, key), "rb") as file:
                file.seek(-size, os.SEEK_END)
                tails[key] = file.read()
        return list(tails.values())

    def write(self, key: str, content: bytes) -> None:
        """Write an object whole or not at all."""
        if not self.is_local:
            fs, root = self._remote
            fs.pipe_file(f"{root}/{key}", content)
            return
        path = Path(self.url, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def claim(self, key: str, content: bytes) -> bool:
        """Create a remote object unless it exists. Of two rivals, one gets True."""
        fs, root = self._remote
        try:
            fs.pipe_file(f"{root}/{key}", content, mode="create")
        except FileExistsError:
            return False
        return True

    def children(self, prefix: str = "") -> list[str]:
        """The names directly below a prefix."""
        try:
            if self.is_local:
                return sorted(os.listdir(Path(self.url, prefix)))
            fs, root = self._remote
            paths = fs.ls(f"{root}/{prefix}".rstrip("/"), detail=False)
        except FileNotFoundError:
            return []
        return sorted(name for path in paths if (name := path.rpartition("/")[2]))

    def sizes(self, prefix: str) -> dict[str, int]:
        """The size of every object below a prefix, by its key."""
        if self.is_local:
            return {
                Path(folder, name).relative_to(self.url).as_posix(): _size(Path(folder, name))
                for folder, _, names in os.walk(Path(self.url, prefix))
                for name in names
            }
        fs, root = self._remote
        found = fs.find(f"{root}/{prefix}".rstrip("/"), detail=True)
        return {path[len(root) + 1 :]: info["size"] for path, info in found.items()}

    def delete(self, key: str) -> None:
        """Remove one object, if it is there."""
        if self.is_local:
            Path(self.url, key).unlink(missing_ok=True)
        else:
            fs, root = self._remote
            fs.rm_file(f"{root}/{key}")

    def clear(self, prefix: str) -> None:
        """Remove everything below a prefix."""
        if not self.is_local:
            for key in self.sizes(prefix):
                self.delete(key)
        elif Path(self.url, prefix).exists():
            shutil.rmtree(Path(self.url, prefix))

    def swap(self, source: str, target: str) -> None:
        """Put what is below `source` in the place of `target`. Safe to repeat after a crash."""
        if self.is_local:
            new, old = Path(self.url, source), Path(self.url, target)
            if new.exists():
                self.clear(f"{source}.old")
                if old.exists():
                    old.rename(f"{new}.old")
                old.parent.mkdir(exist_ok=True)
                new.rename(old)
            self.clear(f"{source}.old")
            return
        fs, root = self._remote
        for key in sorted(self.sizes(target), key=lambda key: "/status/" not in key):
            self.delete(key)  # status goes first and comes last, so no cell is falsely done
        for key in sorted(self.sizes(source), key=lambda key: "/status/" in key):
            fs.cp_file(f"{root}/{key}", f"{root}/{target}{key[len(source) :]}")


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:  # a writer has just renamed it
        return 0
