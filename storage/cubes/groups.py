"""This module creates, reads and replaces Zarr groups, so that a crash at any time does no harm."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.buffer.cpu import Buffer
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from storage.cubes.layout import Array, Layout, Variable
from storage.cubes.location import HOUSEKEEPING, Location
from storage.cubes.store import CubeStore

STAGING = f"{HOUSEKEEPING}/staging"
JOURNAL = f"{HOUSEKEEPING}/staged.json"
LABEL_CHUNK = 16384  # fixed, so that longer labels still suit a reader's older metadata
TIME = "datetime64[us]"
TIME_ATTRS = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
# These errors mean damage: a failed checksum, or metadata that is missing or makes no sense.
# Any other OSError means only that the cube could not be reached.
UNREADABLE = (ValueError, KeyError, TypeError, FileNotFoundError)


class DamagedError(ValueError):
    """This error says that part of a cube is damaged and cannot be read."""

    def __str__(self) -> str:
        return f"{self.args[0]}; run `wpfsweep verify` on the cube, then run the sweep again."


def open_array(store: Any, path: str) -> "zarr.Array[Any]":
    """Open an array that writes even chunks of fill values, so that a lost chunk is noticed."""
    array = zarr.open_array(store, path=path, mode="r" if store.read_only else "r+", zarr_format=3)
    return array.with_config({"write_empty_chunks": True})


def read_attrs(location: Location, path: str) -> dict[str, Any] | None:
    """Return a group's attributes, or None if the group is missing or unreadable."""
    content = location.read(f"{path}/zarr.json".lstrip("/"))
    try:
        return dict(json.loads(content or b"")["attributes"])
    except UNREADABLE:
        return None


def write_attrs(location: Location, path: str, attrs: Mapping[str, Any]) -> None:
    """Create a group, or replace its attributes."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    location.write(f"{path}/zarr.json".lstrip("/"), json.dumps(metadata, allow_nan=False).encode())


def _create_array(
    store: Any, path: str, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...]
) -> "zarr.Array[Any]":
    # LZ4 takes a third of the time and twice the room; weights are most of the room.
    codec: Any = ("zstd", 1) if "observation" in variable.dims else ("lz4", 5)
    return zarr.create_array(
        store,
        name=path,
        shape=shape,
        chunks=chunks,
        dtype=variable.dtype,
        fill_value=variable.fill,
        attributes=variable.attrs,
        dimension_names=variable.dims,
        compressors=[BloscCodec(cname=codec[0], clevel=codec[1], shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
        overwrite=False,
    )


def write_labels(location: Location, path: str, layout: Layout) -> None:
    """Write a group's coordinates, over any that are there."""
    store = CubeStore(location)
    for dim, labels in layout.coords.items():
        kind = labels.dtype.kind
        values = labels.astype(TIME).astype(np.int64) if kind == "M" else labels
        if location.read(f"{path}/{dim}/zarr.json") is None:
            dtype, fill = ("str", "") if kind in "UOT" else (values.dtype.name, 0)
            variable = Variable((dim,), dtype, fill, TIME_ATTRS if kind == "M" else {})
            array = _create_array(store, f"{path}/{dim}", variable, labels.shape, (LABEL_CHUNK,))
        else:
            array = open_array(store, f"{path}/{dim}")
            array.resize(labels.shape)
        array[:] = values


def seal(location: Location, path: str, layout: Layout) -> None:
    """Record the layout in the group's attributes, which commits any change to that layout."""
    record = {
        "sizes": {dim: len(labels) for dim, labels in layout.coords.items()},
        "variables": list(layout.variables),
        "labels": layout.digest(),
    }
    write_attrs(location, path, {**layout.attrs, "layout": record})


def label_keys(size: int) -> list[str]:
    """Return the names of the chunks that hold a coordinate's first `size` labels."""
    return [f"c.{k}" for k in range(-(-size // LABEL_CHUNK))]


def read_labels(location: Location, path: str, size: int) -> Array:
    """Return the first `size` labels of the coordinate at `path`."""
    names = "zarr.json", *label_keys(size)
    files = tuple((name, location.read(f"{path}/{name}")) for name in names)
    return _decode_labels(files, size).copy()


@lru_cache(maxsize=64)
def _decode_labels(files: tuple[tuple[str, bytes | None], ...], size: int) -> Array:
    """Return the first `size` labels in a coordinate's files, given as names and contents.

    A run reads the same labels many times, and decoding a chunk is slow. The cache's key is the
    files' content, so a change or damage is always noticed.
    """
    objects = {name: Buffer.from_bytes(content) for name, content in files if content is not None}
    array = open_array(MemoryStore(dict(objects), read_only=True), "")
    labels = np.asarray(array[:size])
    if "calendar" in array.attrs:
        return labels.astype(TIME)
    return np.array(labels.tolist(), dtype=str) if labels.dtype.kind in "OT" else labels


def read_layout(location: Location, path: str) -> Layout | None:
    """Return a group's layout as it was last sealed, or None if there is no such group."""
    attrs = read_attrs(location, path)
    if attrs is None or "layout" not in attrs:
        return None
    record = attrs.pop("layout")
    store = CubeStore(location, read_only=True)
    layout = Layout({}, {}, {}, attrs)
    try:
        for dim, size in record["sizes"].items():
            layout.coords[dim] = read_labels(location, f"{path}/{dim}", size)
        for name in record["variables"]:
            array = open_array(store, f"{path}/{name}")
            dims: Any = tuple(array.metadata.to_dict()["dimension_names"])  # type: ignore[arg-type]
            dtype = "str" if array.dtype.kind in "OT" else array.dtype.name
            layout.variables[name] = Variable(dims, dtype, array.fill_value, dict(array.attrs))
            layout.chunks.update(zip(dims, array.chunks, strict=True))
    except UNREADABLE as error:
        raise DamagedError(f"{path} in {location} is damaged ({error})") from None
    if layout.digest() != record["labels"]:
        raise DamagedError(f"the labels of {path} in {location} are damaged")
    return layout


def add_variable(
    location: Location, layout: Layout, name: str, variable: Variable
) -> "zarr.Array[Any]":
    """Add a variable to the layout, and return its empty array in the staged group."""
    chunks = tuple(layout.chunk(dim) for dim in variable.dims)
    layout.variables[name] = variable
    return _create_array(
        CubeStore(location), f"{STAGING}/{name}", variable, layout.shape(name), chunks
    )


@contextmanager
def replacing(location: Location, path: str, layout: Layout) -> Iterator[dict[str, Any]]:
    """Yield the empty arrays of a staged group, which replaces the group at `path` on exit.

    A journal is written before the swap, so that `finish_replacing` can complete it after a crash.
    """
    visible = read_attrs(location, path) is not None
    if not visible:
        location.check_new_group(path)
    location.clear(STAGING)
    write_labels(location, STAGING, layout)
    yield {
        name: add_variable(location, layout, name, variable)
        for name, variable in layout.variables.items()
    }
    seal(location, STAGING, layout)
    location.write(JOURNAL, json.dumps({"path": path, "visible": visible}).encode())
    finish_replacing(location)


def finish_replacing(location: Location) -> None:
    """Complete a replacement whose journal was written, and discard any other staged group."""
    location.delete(f"{HOUSEKEEPING}/zarr.json")  # Zarr makes a group of every parent
    try:
        journal = json.loads(location.read(JOURNAL) or b"null")
    except ValueError:
        journal = None
    if journal is not None:
        parent, _, name = journal["path"].rpartition("/")
        if parent not in ("", "methods") or not name.strip("."):
            raise DamagedError(f"{JOURNAL} in {location} points outside the cube; delete it")
        location.swap(STAGING, journal["path"])
        if journal["visible"]:
            publish(location)
    location.delete(JOURNAL)
    location.clear(STAGING)


def publish(location: Location) -> None:
    """Consolidate the present metadata of the whole cube in its root, where xarray reads it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the housekeeping folder, and Zarr's specification
        zarr.consolidate_metadata(CubeStore(location), zarr_format=3)
