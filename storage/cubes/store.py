"""Shows a location to Zarr, so that Zarr's writes are synced and fenced too."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Any

from zarr.abc.store import Store

from storage.cubes.location import Location


class CubeStore(Store):
    """A Zarr store on a `Location`.

    It reads and writes whole objects only, since a cube has no shards. `replaces` holds the path of
    a staged group and that of the group which it will replace; a chunk that is the same in both is
    not written again.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self, location: Location, read_only: bool = False, replaces: tuple[str, str] | None = None
    ) -> None:
        super().__init__(read_only=read_only)
        self.location, self._replaces = location, replaces

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CubeStore) and other.location == self.location

    def with_read_only(self, read_only: bool = False) -> "CubeStore":
        return CubeStore(self.location, read_only, self._replaces)

    async def _do(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Call `action` in a thread, or directly for a local file, where that is faster."""
        if self.location.is_local:
            return action(*arguments)
        return await asyncio.to_thread(action, *arguments)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is not None:
            raise NotImplementedError
        content = await self._do(self.location.read, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._do(self.location.read, key) is not None

    def put(self, key: str, content: bytes) -> None:
        """Write an object, from any thread."""
        self._check_writable()
        if self._replaces is None:
            self.location.write(key, content)
        else:
            self.location.write_unless_same(key, content, key.replace(*self._replaces, 1))

    async def set(self, key: str, value: Any) -> None:
        await self._do(self.put, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await self._do(self.location.delete, key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await self._do(self.location.sizes, prefix):
            yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._do(self.location.children, prefix):
            yield name
