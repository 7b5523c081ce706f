"""A second copy of a cube's metadata and labels, so that losing one such file loses no cell.

It is removed before any of them changes, and written again afterwards.
"""

import json

import numpy as np

from storage.cubes import cache
from storage.cubes.groups import LABEL_CHUNK, read_attrs
from storage.cubes.location import HOUSEKEEPING, Location

KEY = f"{HOUSEKEEPING}/spare"
CONTENT = "files"


def _small_files(location: Location, path: str) -> list[str]:
    record = (read_attrs(location, path) or {}).get("layout", {"sizes": {}, "variables": []})
    arrays, sizes = [*record["sizes"], *record["variables"]], record["sizes"].items()
    chunks = (f"{dim}/c.{k}" for dim, size in sizes for k in range(-(-size // LABEL_CHUNK)))
    return [f"{path}/{key}" for key in ("zarr.json", *(f"{a}/zarr.json" for a in arrays), *chunks)]


def keep(location: Location, paths: list[str]) -> None:
    """Copy those of the root and these groups."""
    keys = [
        "zarr.json",
        "methods/zarr.json",
        *(k for p in paths for k in _small_files(location, p)),
    ]
    files = {key: np.frombuffer(own, np.uint8) for key in keys if (own := location.read(key))}
    cache.save(location, KEY, CONTENT, files)


def _metadata(content: bytes | None) -> dict[str, object] | None:
    try:
        return dict(json.loads(content or b""))
    except (ValueError, TypeError):
        return None


def root_attrs(location: Location) -> object:
    """As the copy has them, or None."""
    content = (cache.load(location, KEY, CONTENT) or {}).get("zarr.json")
    return None if content is None else (_metadata(content.tobytes()) or {}).get("attributes")


def restore(location: Location) -> list[str]:
    """Write again each file that is lost or unreadable. Returns their keys."""
    restored = []
    for key, saved in (cache.load(location, KEY, CONTENT) or {}).items():
        if ".." not in key.split("/") and not key.startswith("/"):
            content = location.read(key)
            if not (_metadata(content) if key.endswith(".json") else content == saved.tobytes()):
                location.set_aside(key)
                location.write(key, saved.tobytes())
                restored.append(key)
    return restored
