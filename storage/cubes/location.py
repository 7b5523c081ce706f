"""Where a cube lives. Every read and write of a run goes through it."""

import json
import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

# The cube's own folder for locks, staging and the record of the last run.
HOUSEKEEPING = "_run"
LEASE = f"{HOUSEKEEPING}/lease.json"
PARTIAL = ".partial"


class SupersededError(RuntimeError):
    """That the run that asked for a write no longer holds the cube."""


@dataclass(frozen=True)
class Location(ABC):
    """Reads and writes the objects of one cube, by their keys.

    A key is a path below the cube's root, and is never read as a glob. An object that cannot be
    reached raises an OSError, and is never taken for missing. With a `token`, nothing is changed
    once the run that has this token has lost the cube.

    To add a kind of storage, set `is_local` and write the abstract methods. Before each change,
    raise `self.superseded()` if there is a token and its run has lost the cube. Then teach
    `address.location_of` to choose the class, and `lock.exclusive` to lock it.

    Example:
        location = location_of("oil.zarr")
        location.read("zarr.json")  # the root's metadata as bytes, or None
    """

    is_local: ClassVar[bool]

    url: str
    token: str = ""

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type["Location"], tuple[str, str]]:
        # Pickle only the fields: a cached file system may hold credentials.
        return type(self), (self.url, self.token)

    def held_by(self, token: str) -> "Location":
        """Return a copy that can change the cube only while the run with this token holds it."""
        return replace(self, token=token)

    def superseded(self) -> SupersededError:
        """Return the error to raise when the run has lost the cube."""
        return SupersededError(f"The run no longer holds {self}")

    def lease(self) -> dict[str, Any]:
        """Return the record of the run that holds or last held the cube, or {} if there is none."""
        try:
            return dict(json.loads(self.read(LEASE) or b"{}"))
        except ValueError:
            return {}

    def check_lease(self) -> None:
        """Raise SupersededError unless the run with this location's token holds the cube."""
        if self.lease().get("token") != self.token:
            raise self.superseded()

    def writable(self) -> bool:
        """Return whether this process can add an object to the cube."""
        key = f"{HOUSEKEEPING}/{uuid.uuid4().hex}{PARTIAL}"
        try:
            self.write(key, b"1")
            self.delete(key)
        except OSError:
            return False
        return True

    def set_aside(self, prefix: str) -> None:
        """Move a damaged part to the housekeeping folder, over any earlier part of that name."""
        self.move(prefix, f"{HOUSEKEEPING}/damaged/{prefix.replace('/', '--')}")

    def write_unless_same(self, key: str, content: bytes, earlier: str) -> None:
        """Write an object. If the object `earlier` has this content, the two may share storage."""
        self.write(key, content)

    def check_container(self) -> None:  # noqa: B027  (a folder's parents are made as needed)
        """Refuse a place that cannot hold a cube, such as a bucket that does not exist."""

    def check_new_group(self, path: str) -> None:  # noqa: B027  (an object store takes any name)
        """Refuse a group whose name this place cannot hold."""

    @abstractmethod
    def plain_store(self) -> Any:
        """Return one of Zarr's own stores on the cube, for reading."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """Return an object's content, or None if there is no such object."""

    @abstractmethod
    def heads(self, keys: list[str], size: int) -> list[bytes]:
        """Return the first `size` bytes of each object."""

    @abstractmethod
    def tails(self, keys: list[str], size: int) -> list[bytes]:
        """Return the last `size` bytes of each object, or no bytes if it cannot be read."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write an object whole or not at all. It outlasts a power cut once this returns."""

    @abstractmethod
    def children(self, prefix: str = "") -> list[str]:
        """Return the names directly below a prefix, sorted."""

    @abstractmethod
    def sizes(self, prefix: str) -> dict[str, int]:
        """Return the size in bytes of every object below a prefix, by its key."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove one object, if it is there."""

    @abstractmethod
    def clear(self, prefix: str) -> None:
        """Remove everything below a prefix."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Rename an object, or everything below a prefix. Do nothing if `source` is missing."""

    @abstractmethod
    def swap(self, source: str, target: str) -> None:
        """Replace `target` by what is below `source`. This is safe to repeat after a crash."""
