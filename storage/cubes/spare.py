"""Copies a cube's metadata and labels, so that losing one such file loses no cell.

The spare copy is removed before any of those files changes, and written again afterwards.
"""

import json

import numpy as np

from storage.cubes import cache
from storage.cubes.arrays import label_keys
from storage.cubes.groups import read_attrs
from storage.cubes.location import HOUSEKEEPING, Location

KEY = f"{HOUSEKEEPING}/spare"
CONTENT = "files"


def _small_files(location: Location, path: str) -> list[str]:
    """Return the keys of a group's metadata files and of the chunks of its labels."""
    record = (read_attrs(location, path) or {}).get("layout", {"sizes": {}, "variables": []})
    arrays = [*record["sizes"], *record["variables"]]
    sizes = record["sizes"].items()
    chunks = (f"{dim}/{key}" for dim, size in sizes for key in label_keys(size))
    metadata = (f"{array}/zarr.json" for array in arrays)
    return [f"{path}/{key}" for key in ("zarr.json", *metadata, *chunks)]


def keep(location: Location, paths: list[str]) -> None:
    """Write the spare copy of the root's metadata, and of these groups' metadata and labels."""
    keys = [
        "zarr.json",
        "methods/zarr.json",
        *(key for path in paths for key in _small_files(location, path)),
    ]
    files = {
        key: np.frombuffer(content, np.uint8) for key in keys if (content := location.read(key))
    }
    cache.save(location, KEY, CONTENT, files)


def _metadata(content: bytes | None) -> dict[str, object] | None:
    """Return the content of a metadata file as a dictionary, or None if it is unreadable."""
    try:
        return dict(json.loads(content or b""))
    except (ValueError, TypeError):
        return None


def root_attrs(location: Location) -> object:
    """Return the root's attributes as the spare copy has them, or None if it has none."""
    content = (cache.load(location, KEY, CONTENT) or {}).get("zarr.json")
    return None if content is None else (_metadata(content.tobytes()) or {}).get("attributes")


def restore(location: Location) -> list[str]:
    """Restore each lost or damaged file from the spare copy, and return the keys of those files."""
    restored = []
    for key, saved in (cache.load(location, KEY, CONTENT) or {}).items():
        if ".." not in key.split("/") and not key.startswith("/"):
            content = location.read(key)
            if not (_metadata(content) if key.endswith(".json") else content == saved.tobytes()):
                location.set_aside(key)
                location.write(key, saved.tobytes())
                restored.append(key)
    return restored
