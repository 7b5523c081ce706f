"""Creating, reading and replacing Zarr groups, so that a crash at any time does no harm."""

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import zarr

from storage.cubes.arrays import create_array, open_array, read_labels, write_coordinate
from storage.cubes.layout import Layout, Variable
from storage.cubes.location import HOUSEKEEPING, Location

STAGING = f"{HOUSEKEEPING}/staging"
JOURNAL = f"{HOUSEKEEPING}/staged.json"
READS_AT_ONCE = 10  # from an object store
CONSOLIDATED = {"kind": "inline", "must_understand": False}
# These errors mean damage: a failed checksum, or metadata that is missing or makes no sense.
# Any other OSError means only that the cube could not be reached.
UNREADABLE = (ValueError, KeyError, TypeError, FileNotFoundError)


class DamagedError(ValueError):
    """That part of a cube is damaged and cannot be read."""

    def __str__(self) -> str:
        return f"{self.args[0]}; run `wpfsweep verify` on the cube, then run the sweep again."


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


def write_labels(location: Location, path: str, layout: Layout) -> None:
    """Write a group's coordinates, over any that are there."""
    for dim, labels in layout.coords.items():
        write_coordinate(location, f"{path}/{dim}", labels)


def seal(location: Location, path: str, layout: Layout) -> None:
    """Record the layout in the group's attributes, which commits any change to that layout."""
    record = {
        "sizes": {dim: len(labels) for dim, labels in layout.coords.items()},
        "variables": list(layout.variables),
        "labels": layout.labels_digest(),
    }
    write_attrs(location, path, {**layout.attrs, "layout": record})


def read_layout(location: Location, path: str) -> Layout | None:
    """Return a group's layout as it was last sealed, or None if there is no such group."""
    attrs = read_attrs(location, path)
    if attrs is None or "layout" not in attrs:
        return None
    record = attrs.pop("layout")
    layout = Layout({}, {}, {}, attrs)
    try:
        for dim, size in record["sizes"].items():
            layout.coords[dim] = read_labels(location, f"{path}/{dim}", size)
        for name in record["variables"]:
            array = open_array(location, f"{path}/{name}")
            dims: Any = array.metadata.dimension_names  # type: ignore[union-attr]
            dtype = "str" if array.dtype.kind in "OT" else array.dtype.name
            layout.variables[name] = Variable(dims, dtype, array.fill_value, dict(array.attrs))
            layout.chunks.update(zip(dims, array.chunks, strict=True))
    except UNREADABLE as error:
        raise DamagedError(f"{path} in {location} is damaged ({error})") from None
    if layout.labels_digest() != record["labels"]:
        raise DamagedError(f"the labels of {path} in {location} are damaged")
    return layout


def add_variable(
    location: Location, layout: Layout, name: str, variable: Variable
) -> "zarr.Array[Any]":
    """Add a variable to the layout, and return its empty array in the staged group."""
    chunks = tuple(layout.chunk(dim) for dim in variable.dims)
    layout.variables[name] = variable
    return create_array(location, f"{STAGING}/{name}", variable, layout.shape(name), chunks)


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
    location.delete(f"{HOUSEKEEPING}/zarr.json")  # a stopped run of an earlier release left it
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


def _node_metadata(location: Location) -> dict[str, Any]:
    """Return the metadata of every group and array below the root, by path, a level at a time."""
    nodes: dict[str, Any] = {}
    groups = [""]
    with ThreadPoolExecutor(READS_AT_ONCE) as threads:
        each: Any = map if location.is_local else threads.map
        for parent in groups:
            names = sorted(set(location.children(parent)) - {"zarr.json", HOUSEKEEPING})
            paths = [f"{parent}/{name}".lstrip("/") for name in sorted(names, key=str.casefold)]
            contents = each(location.read, [f"{path}/zarr.json" for path in paths])
            for path, content in zip(paths, contents, strict=True):
                if content:
                    nodes[path] = json.loads(content)
                if content and nodes[path]["node_type"] == "group":
                    nodes[path]["consolidated_metadata"] = CONSOLIDATED | {"metadata": {}}
                    groups.append(path)
    return nodes


def publish(location: Location) -> None:
    """Consolidate the present metadata of the whole cube in its root, where xarray reads it.

    Zarr's own function for this parses every array, which takes ten times as long.
    """
    root = json.loads(location.read("zarr.json") or b"")
    root["consolidated_metadata"] = CONSOLIDATED | {"metadata": _node_metadata(location)}
    location.write("zarr.json", json.dumps(root).encode())
