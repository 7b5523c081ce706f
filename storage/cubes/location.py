"""Where a cube lives. Every read and write of a run goes through here."""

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
    """The run that asked for this write no longer holds the cube."""


@dataclass(frozen=True)
class Location(ABC):
    """Keys are paths below the cube's root. None is ever read as a glob.

    What cannot be reached raises an OSError, and is never taken for missing. With a `token`,
    nothing is changed once the run that it names has lost the cube.
    """

    is_local: ClassVar[bool]

    url: str
    token: str = ""

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type["Location"], tuple[str, str]]:
        return type(self), (self.url, self.token)  # a file system may hold credentials

    def held_by(self, token: str) -> "Location":
        return replace(self, token=token)

    def superseded(self) -> SupersededError:
        return SupersededError(f"The run no longer holds {self}")

    def lease(self) -> dict[str, Any]:
        """Who holds the cube, or last did; empty if nothing says."""
        try:
            return dict(json.loads(self.read(LEASE) or b"{}"))
        except ValueError:
            return {}

    def check_lease(self) -> None:
        """Raise unless the run with this token holds the cube."""
        if self.lease().get("token") != self.token:
            raise self.superseded()

    def writable(self) -> bool:
        """Whether this process can add an object."""
        key = f"{HOUSEKEEPING}/{uuid.uuid4().hex}{PARTIAL}"
        try:
            self.write(key, b"1")
            self.delete(key)
        except OSError:
            return False
        return True

    def set_aside(self, prefix: str) -> None:
        """Move a damaged part out of the cube's way. A later one of that name replaces it."""
        self.move(prefix, f"{HOUSEKEEPING}/damaged/{prefix.replace('/', '--')}")

    def check_container(self) -> None:  # noqa: B027  (a folder's parents are made as needed)
        """Refuse a place in which no cube could be."""

    def check_new_group(self, path: str) -> None:  # noqa: B027  (an object store takes any name)
        """Refuse a group whose name this place cannot hold."""

    @abstractmethod
    def plain_store(self) -> Any:
        """One of Zarr's own stores, for reading."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """The object's content, or None if there is none."""

    @abstractmethod
    def heads(self, keys: list[str], size: int) -> list[bytes]:
        """The first bytes of each object."""

    @abstractmethod
    def tails(self, keys: list[str], size: int) -> list[bytes]:
        """The last bytes of each object; none of one that cannot be read."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """Write an object whole or not at all. It outlasts a power cut once this returns."""

    @abstractmethod
    def children(self, prefix: str = "") -> list[str]:
        """The names directly below a prefix."""

    @abstractmethod
    def sizes(self, prefix: str) -> dict[str, int]:
        """The size of every object below a prefix, by its key."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove one object, if it is there."""

    @abstractmethod
    def clear(self, prefix: str) -> None:
        """Remove everything below a prefix."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Give an object, or all below a prefix, another name, if it is there."""

    @abstractmethod
    def swap(self, source: str, target: str) -> None:
        """Put what is below `source` in the place of `target`. Safe to repeat after a crash."""
