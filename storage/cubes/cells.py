"""Reads and writes a method's cells, a block at a time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from storage.cubes.arrays import open_array
from storage.cubes.chunks import Chunks
from storage.cubes.groups import STAGING, UNREADABLE, DamagedError
from storage.cubes.layout import Array, Layout, Region, as_slice
from storage.cubes.location import Location


def observations_stored(layout: Layout, last_origin: int) -> int:
    """Return how far along `observation` a block's chunks reach, given its last origin's index.

    Beyond that length every value is the fill value, and no chunk is written.
    """
    if "observation" not in layout.coords:
        return 0
    labels, chunk = layout.coords["observation"], layout.chunk("observation")
    position = int(np.searchsorted(labels, layout.coords["origin"][last_origin]))
    return min((position // chunk + 1) * chunk, len(labels))


class Cells:
    """Reads and writes the arrays of one group, and opens each on first use."""

    def __init__(
        self, location: Location, path: str, writable: bool = False, arrays: Any = None
    ) -> None:
        self._location = location
        self._path = path
        self._writable = writable
        self._arrays: dict[str, Any] = arrays or {}
        self._chunks: dict[str, Chunks | None] = {}

    @classmethod
    def staged(cls, location: Location, path: str, names: Iterable[str]) -> "Cells":
        """Open some arrays of the staged group that will replace the group at `path`, to write.

        A chunk that comes out as it was in that group is not written again.
        """
        arrays = {n: open_array(location, f"{STAGING}/{n}", True, (STAGING, path)) for n in names}
        return cls(location, STAGING, True, arrays)

    def __getitem__(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = open_array(self._location, f"{self._path}/{name}", self._writable)
        return self._arrays[name]

    def _direct(self, name: str, selection: tuple[Any, ...]) -> Chunks | None:
        """Return the direct access to an array, if it can serve this selection."""
        if name not in self._chunks:
            self._chunks[name] = Chunks.of(self[name])
        are_runs = all(isinstance(index, slice) and index.step is None for index in selection)
        return self._chunks[name] if are_runs else None

    def _whole(self, name: str, selection: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a selection of the first dimensions, with all of each other dimension."""
        return (*map(as_slice, selection), *[slice(None)] * (self[name].ndim - len(selection)))

    def dims(self, name: str) -> tuple[str, ...]:
        """Return the names of an array's dimensions."""
        return tuple(self[name].metadata.dimension_names)

    def read(self, name: str, selection: tuple[Any, ...] = ()) -> Array:
        """Return part of an array, reading only the chunks that hold that part.

        `selection` has a slice or an index array for each of the first dimensions. The other
        dimensions are read whole.
        """
        try:
            array, selection = self[name], self._whole(name, selection)
            if chunks := self._direct(name, selection):
                return chunks.read(selection)
            if all(isinstance(index, slice) for index in selection):
                return np.asarray(array[selection])
            return np.asarray(array.get_orthogonal_selection(selection))
        except UNREADABLE as error:
            raise DamagedError(
                f"{self._path}/{name} in {self._location} is damaged ({error})"
            ) from None

    def write(self, name: str, region: Region, values: Array) -> None:
        """Write part of an array. `region` has a slice for each of the first dimensions."""
        region = self._whole(name, region)
        if chunks := self._direct(name, region):
            chunks.write(region, values)
        else:
            self[name][region] = values

    def _span(self, name: str, region: Region, observations: int) -> Region:
        """Extend a block's region over all of an array's dimensions.

        Along `observation` it covers the first `observations` entries, and along the others all.
        """
        array = self[name]
        dims, sizes = self.dims(name)[len(region) :], array.shape[len(region) :]
        ends = [
            observations if dim == "observation" else size
            for dim, size in zip(dims, sizes, strict=True)
        ]
        return (*region, *(slice(0, end) for end in ends))

    def read_block(self, name: str, region: Region, observations: int, blank: bool) -> Array:
        """Return an array's values in one block. If `blank`, return fill values without reading."""
        span = self._span(name, region, observations)
        if not blank:
            return self.read(name, span)
        shape = [part.stop - part.start for part in span]
        return np.full(shape, self[name].fill_value, self[name].dtype)

    def write_block(self, region: Region, observations: int, values: Mapping[str, Array]) -> None:
        """Write a block's arrays, the status last, so that no cell is done before its values."""
        for name in sorted(values, key=lambda name: name == "status"):
            self.write(name, self._span(name, region, observations), values[name])
