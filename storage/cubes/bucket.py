"""Keeps a cube in an object store, such as S3."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from storage.cubes.location import Location
from storage.errors import InputError, redact


class Bucket(Location):
    """Reaches a cube in an object store through fsspec.

    With a token, it reads the lease before each change, to check that its run still holds the cube.
    """

    is_local = False

    @cached_property
    def _remote(self) -> tuple[Any, str]:
        """Return the fsspec file system, and the path of the cube's root within it."""
        import fsspec

        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self.url}: {error}. For S3, install wpfsweep with its s3 extra."
            ) from None

    def _path(self, key: str) -> str:
        return f"{self._remote[1]}/{key}".rstrip("/")

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of the file system, and let only an OSError escape.

        Each client library has its own errors for a lost connection or a bad credential. They
        become a ConnectionError, with any credential removed from the message.
        """
        function = getattr(self._remote[0], method)
        try:
            return function(*arguments, **options)
        except OSError:
            raise
        except Exception as error:
            raise ConnectionError(redact(f"{type(error).__name__}: {error}")) from None

    def _fence(self) -> None:
        """Raise SupersededError if this location's run no longer holds the cube."""
        if self.token:
            self.check_lease()

    def check_container(self) -> None:
        """Refuse only a bucket that S3 says is missing: the user's rights may end at a prefix."""
        try:
            with suppress(PermissionError):
                self._is_empty_on_s3("")
        except FileNotFoundError:
            name = self._remote[1].partition("/")[0]
            raise InputError(
                f"Cannot find the bucket {name!r}; create it, or correct its name."
            ) from None

    def _is_empty_on_s3(self, prefix: str) -> bool:
        """Return whether this is S3 and nothing is below the prefix, asking about nothing else.

        A missing bucket raises FileNotFoundError.
        """
        if not self.url.startswith("s3"):
            return False
        name, _, start = f"{self._path(prefix)}/".partition("/")
        listed = self._call("call_s3", "list_objects_v2", Bucket=name, Prefix=start, MaxKeys=1)
        return not listed.get("Contents")

    def plain_store(self) -> Any:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        fs, root = self._remote  # wrapped, so that Zarr shares its connections and their clean-up
        return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), True, root)

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._call("cat_file", self._path(key)))
        except FileNotFoundError:
            return None

    def _ranges(self, keys: list[str], start: int, stop: int | None) -> list[Any]:
        """Return a range of bytes from each object, or the exception that reading it raised."""
        return list(
            self._call("cat_ranges", [*map(self._path, keys)], start, stop, on_error="return")
        )

    def heads(self, keys: list[str], size: int) -> list[bytes]:
        heads = self._ranges(keys, 0, size)
        for head in heads:
            if isinstance(head, BaseException):
                raise ConnectionError(redact(f"{type(head).__name__}: {head}"))
        return heads

    def tails(self, keys: list[str], size: int) -> list[bytes]:
        tails = self._ranges(keys, -size, None)
        return [tail if isinstance(tail, bytes) else b"" for tail in tails]

    def write(self, key: str, content: bytes) -> None:
        self._fence()
        self._call("pipe_file", self._path(key), content)

    def claim(self, key: str, content: bytes) -> bool:
        """Create an object unless it exists, and return whether this call's content is stored.

        Of several rivals with different content, only one gets True. Servers report a conflict in
        different ways, and a request may land though its answer is lost. So after any failure the
        stored object decides.
        """
        for is_last_try in (False, True):
            try:
                self._call("pipe_file", self._path(key), content, mode="create")
                break
            except OSError:
                if (stored := self.read(key)) is not None:
                    return stored == content
                if is_last_try:  # the first try may have met an object that is now deleted
                    raise
        return True

    def children(self, prefix: str = "") -> list[str]:
        try:
            paths = self._call("ls", self._path(prefix), detail=False)
        except FileNotFoundError:
            return []
        except PermissionError:  # on finding nothing, s3fs lists the parent too
            if self._is_empty_on_s3(prefix):
                return []
            raise
        return sorted(name for path in paths if (name := path.rpartition("/")[2]))

    def sizes(self, prefix: str) -> dict[str, int]:
        objects = self._call("find", self._path(prefix), detail=True)
        return {path[len(self._remote[1]) + 1 :]: info["size"] for path, info in objects.items()}

    def delete(self, key: str) -> None:
        self._fence()
        self._call("rm_file", self._path(key))

    def clear(self, prefix: str) -> None:
        # The status is deleted first, and `swap` copies it last, so no cell is falsely done.
        for key in sorted(self.sizes(prefix), key=lambda key: "/status/" not in key):
            self.delete(key)

    def swap(self, source: str, target: str) -> None:
        self.clear(target)
        for key in sorted(self.sizes(source), key=lambda key: "/status/" in key):
            self._fence()
            self._call("cp_file", self._path(key), self._path(f"{target}{key[len(source) :]}"))

    def move(self, source: str, target: str) -> None:
        if self.sizes(source):
            self.swap(source, target)
            self.clear(source)
