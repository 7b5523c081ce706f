"""Reads and writes slices of a local cube's numeric arrays, a chunk at a time.

Zarr hands each chunk from one thread to another several times, which takes longer than to
decompress it. So the one encoding that cubes use is applied here, with Zarr's own libraries. The
files are those that Zarr would write, and any other array or selection is left to Zarr.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc

from storage.cubes.layout import Array, Region
from storage.cubes.store import CubeStore

CHECKSUM = 4  # bytes of the CRC32C that follows the Blosc frame


@dataclass(frozen=True)
class Chunks:
    """Gives direct access to the chunks of one Zarr array."""

    array: Any
    store: CubeStore
    codec: Blosc

    @classmethod
    def of(cls, array: Any) -> "Chunks | None":
        """Return the access to an array, or None if Zarr must do the work.

        Zarr is also the quicker on an object store, where it fetches several chunks at once.
        """
        metadata, store = array.metadata.to_dict(), array.store
        codecs = metadata["codecs"]
        if not (
            isinstance(store, CubeStore)
            and store.location.is_local
            and array.dtype.kind in "biuf"
            and np.little_endian
            and [codec["name"] for codec in codecs] == ["bytes", "blosc", "crc32c"]
            and codecs[0].get("configuration", {}).get("endian", "little") == "little"
            and codecs[1]["configuration"]["shuffle"] == "shuffle"
            and array.metadata.encode_chunk_key((0, 0)) == "c.0.0"
        ):
            return None
        options = codecs[1]["configuration"]
        return cls(array, store, Blosc(options["cname"], options["clevel"], Blosc.SHUFFLE))

    def _bounds(self, region: Region) -> list[tuple[int, int]]:
        """Return a region's start and stop along each dimension, within the array."""
        spans = (range(size)[part] for part, size in zip(region, self.array.shape, strict=True))
        return [(span.start, span.start + len(span)) for span in spans]

    def _pieces(self, bounds: list[tuple[int, int]]) -> Iterator[tuple[str, Region, Region, bool]]:
        """Yield the key of each chunk that a region meets, and what the two have in common.

        That is the slices in the chunk, those in the region, and whether it is all of the chunk.
        """
        by_dim = []
        for (start, stop), length, size in zip(
            bounds, self.array.chunks, self.array.shape, strict=True
        ):
            pieces = []
            for first in range(start - start % length, stop if stop > start else 0, length):
                low, high = max(start, first), min(stop, first + length)
                is_whole = (low, high) == (first, min(first + length, size))
                inner, outer = slice(low - first, high - first), slice(low - start, high - start)
                pieces.append((str(first // length), inner, outer, is_whole))
            by_dim.append(pieces)
        for piece in itertools.product(*by_dim):
            numbers, in_chunk, in_region, are_whole = zip(*piece, strict=True)
            yield f"{self.array.path}/c.{'.'.join(numbers)}", in_chunk, in_region, all(are_whole)

    def _load(self, key: str, chunk: Array) -> None:
        """Fill `chunk` from its file, or with the fill value if it has none."""
        content = self.store.location.read(key)
        if content is None:
            chunk[...] = self.array.fill_value
            return
        frame = content[:-CHECKSUM]
        if google_crc32c.value(frame) != int.from_bytes(content[-CHECKSUM:], "little"):
            raise ValueError("the stored checksum does not match")
        if int.from_bytes(frame[4:8], "little") != chunk.nbytes:  # Blosc's header has the size
            raise ValueError("a chunk has another size than the array's chunks")
        self.codec.decode(frame, out=chunk)

    def read(self, region: Region) -> Array:
        """Return a region, which has a slice of step 1 for each dimension."""
        bounds = self._bounds(region)
        values = np.empty([stop - start for start, stop in bounds], self.array.dtype)
        chunk = np.empty(self.array.chunks, self.array.dtype)
        for key, in_chunk, in_region, _ in self._pieces(bounds):
            self._load(key, chunk)
            values[in_region] = chunk[in_chunk]
        return values

    def write(self, region: Region, values: Array) -> None:
        """Write a region, which has a slice of step 1 for each dimension."""
        bounds = self._bounds(region)
        values = np.broadcast_to(values, [stop - start for start, stop in bounds])
        chunk = np.empty(self.array.chunks, self.array.dtype)
        for key, in_chunk, in_region, is_whole in self._pieces(bounds):
            if not is_whole:
                self._load(key, chunk)
            elif chunk[in_chunk].size < chunk.size:
                chunk[...] = self.array.fill_value
            chunk[in_chunk] = values[in_region]
            frame = self.codec.encode(chunk)
            self.store.put(key, frame + google_crc32c.value(frame).to_bytes(CHECKSUM, "little"))
