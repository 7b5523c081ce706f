"""Creating and opening the Zarr arrays of a cube, and reading and writing its coordinates.

Zarr's own functions for this look at every parent of an array, from another thread. On a small
sweep that took longer than all the computing, so the metadata is read and written here.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.buffer.cpu import Buffer
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore, StorePath

from storage.cubes.layout import Array, Variable
from storage.cubes.location import Location
from storage.cubes.store import CubeStore

LABEL_CHUNK = 16384  # fixed, so that longer labels still suit a reader's older metadata
TIME = "datetime64[us]"
TIME_ATTRS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@lru_cache(maxsize=1024)
def _parsed(metadata: bytes) -> Any:
    return zarr.Array.from_dict(StorePath(MemoryStore()), dict(json.loads(metadata))).metadata


def _array(store: Any, path: str, metadata: bytes | None) -> "zarr.Array[Any]":
    """Return an array that writes even chunks of fill values, so that a lost chunk is noticed."""
    if metadata is None:
        raise FileNotFoundError(f"there is no array {path}")
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(_parsed(metadata), StorePath(store, path), config))


def open_array(
    location: Location, path: str, writable: bool = False, replaces: tuple[str, str] | None = None
) -> "zarr.Array[Any]":
    """Open the array at this path of a cube. `CubeStore` explains `replaces`."""
    store = CubeStore(location, not writable, replaces)
    return _array(store, path, location.read(f"{path}/zarr.json"))


@lru_cache(maxsize=256)
def _encoding(dtype: str, fill: Any, holds_weights: bool) -> dict[str, Any]:
    """Return the metadata that Zarr writes for an array of this kind, whatever its shape."""
    # LZ4 takes a third of the time and twice the room; weights are most of the room.
    codec: Any = ("zstd", 1) if holds_weights else ("lz4", 5)
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=(1,),
        dtype=dtype,
        fill_value=fill,
        compressors=[BloscCodec(cname=codec[0], clevel=codec[1], shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    return dict(json.loads(files["zarr.json"].to_bytes()))


def _metadata(variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...]) -> bytes:
    metadata = _encoding(variable.dtype, variable.fill, "observation" in variable.dims) | {
        "shape": list(map(int, shape)),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(map(int, chunks))}},
        "attributes": variable.attrs,
        "dimension_names": variable.dims,
    }
    return json.dumps(metadata).encode()


def create_array(
    location: Location,
    path: str,
    variable: Variable,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
) -> "zarr.Array[Any]":
    """Create an array that has no chunks yet, and return it for writing."""
    metadata = _metadata(variable, shape, chunks)
    location.write(f"{path}/zarr.json", metadata)
    return _array(CubeStore(location), path, metadata)


def label_keys(size: int) -> list[str]:
    """Return the names of the chunks that hold a coordinate's first `size` labels."""
    return [f"c.{k}" for k in range(-(-size // LABEL_CHUNK))]


def write_coordinate(location: Location, path: str, labels: Array) -> None:
    """Write the labels of the coordinate at `path`, over any that are there."""
    if labels.dtype.kind in "OT":
        labels = np.array(labels.tolist(), dtype=str)
    files = _encode_labels(path.rpartition("/")[2], labels.dtype.str, labels.tobytes())
    for name, content in files:
        location.write(f"{path}/{name}", content)


@lru_cache(maxsize=64)
def _encode_labels(dim: str, dtype: str, content: bytes) -> list[tuple[str, bytes]]:
    """Return the names and contents of a coordinate's files. Most groups share their labels."""
    labels = np.frombuffer(content, dtype)
    variable = Variable((dim,), labels.dtype.name, 0)
    if labels.dtype.kind == "M":
        labels = labels.astype(TIME).astype(np.int64)
        variable = Variable((dim,), "int64", 0, TIME_ATTRS)
    elif labels.dtype.kind == "U":
        variable = Variable((dim,), "str", "")
    metadata = _metadata(variable, labels.shape, (LABEL_CHUNK,))
    chunks: dict[str, Any] = {}
    _array(MemoryStore(chunks), "", metadata)[:] = labels
    return [("zarr.json", metadata), *((key, chunks[key].to_bytes()) for key in sorted(chunks))]


def read_labels(location: Location, path: str, size: int) -> Array:
    """Return the first `size` labels of the coordinate at `path`."""
    chunks = tuple((name, location.read(f"{path}/{name}")) for name in label_keys(size))
    return _decode_labels(location.read(f"{path}/zarr.json"), chunks, size).copy()


@lru_cache(maxsize=64)
def _decode_labels(
    metadata: bytes | None, chunks: tuple[tuple[str, bytes | None], ...], size: int
) -> Array:
    """Return the first `size` labels in a coordinate's chunks, given as names and contents.

    A run reads the same labels many times, and decoding a chunk is slow. The cache's key is the
    files' content, so a change or damage is always noticed.
    """
    objects = {name: Buffer.from_bytes(content) for name, content in chunks if content is not None}
    array = _array(MemoryStore(dict(objects), read_only=True), "", metadata)
    labels = np.asarray(array[:size])
    if "calendar" in array.attrs:
        return labels.astype(TIME)
    return np.array(labels.tolist(), dtype=str) if labels.dtype.kind in "OT" else labels
